"""The table of results: one row for each fitted or derived quantity, in the user's units.

The method of fitting supplies each estimate and interval. This file adds what is the same for both methods: on which
sides the likelihood bounds the quantity, and how much its prior matters. A quantity is "determined by the data", or
`identified`, if it has a profile limit on both sides. The exception is one of two exchangeable quantities that may be equal
(see `estimation/ties.py`): the data then determine neither of them separately.

If a parameter that varies by a factor lacks a limit in some group, the table also gives its value in every group.
"""

from dataclasses import dataclass, field

import numpy as np

from infer.checks.identify import determined_products
from infer.checks.record import Bounded, Row
from infer.estimation.estimate import Estimate, Summaries
from infer.estimation.levels import by_group
from infer.estimation.quantities import Quantities, Quantity
from infer.estimation.ties import Tie
from infer.problem.derived import sds_between_groups
from infer.problem.problem import Problem
from infer.responses.likelihood import DECLARED

_PRIOR_DRAWS = 600  # enough to give the width of a prior to about 5%
_ONE_SD = [0.1587, 0.5, 0.8413]  # the quantiles of a normal distribution at its mean and one sd to each side
_MOSTLY_PRIOR = 0.5  # of a quantity's variance
# The remaining thresholds are judgements.
# A prior is in conflict with the data if they pull the estimate this many standard deviations from what it expected; or
# the smaller number, if the estimate is also sensitive to the prior by the threshold of Kallioinen et al. (2024).
_SURPRISE = 4
_SURPRISE_IF_SENSITIVE = 3
_SENSITIVE = 0.05
_LEAST_EXPECTED_MOVE = 0.15  # of the prior variance, so that a quantity which the data hardly narrow cannot surprise
_HIGHEST_AT_ZERO = ("HalfNormal", "HalfCauchy", "HalfStudentT", "Exponential")
_SAME_VALUE = 1e-9  # on an unbounded scale, two quantities that are this close differ only by rounding


@dataclass(frozen=True)
class Indistinct:
    """Two exchangeable parameters that may be equal, by name, with the further quantities that belong to one or the other."""

    parameters: list[str]
    derived: list[str]


@dataclass(frozen=True)
class Summary:
    """The table's `rows` by name, the draws of the derived quantities, and the names of the rows that need a warning.

    `owed_to_priors` are determined, but owe their interval to the priors. `unfinished` lack a limit only because the search
    for it did not finish.
    """

    rows: dict[str, Row]
    derived_draws: dict[str, np.ndarray]
    owed_to_priors: list[str]
    unfinished: list[str] = field(default_factory=list)
    indistinct: list[Indistinct] = field(default_factory=list)


def summarise(estimate: Estimate, prior_draws: np.ndarray, ask_likelihood: bool) -> Summary:
    """Return the table. `prior_draws` are of u. Without `ask_likelihood`, `bounded` is None and nothing is `identified`."""
    problem = estimate.problem
    if ask_likelihood:
        quantities = _quantities_to_report(estimate)
        limits, unfinished = estimate.exploration.ends_of(quantities)
        indistinct = [_indistinct(tie, estimate.exploration.quantities) for tie in estimate.exploration.ties]
    else:
        quantities = Quantities(problem)
        limits = np.full((len(quantities.all), 2), np.nan)
        unfinished = np.zeros(limits.shape, bool)
        indistinct = []
    not_separate = {name for pair in indistinct for name in pair.parameters + pair.derived}
    numbers = estimate.summaries(quantities, limits)
    contraction, is_in_conflict = _against_prior(numbers, quantities, prior_draws)
    values = quantities(estimate.u)
    summary = Summary({}, {}, [], indistinct=indistinct)
    for index, quantity in enumerate(quantities.all):
        lower, upper = (None if np.isnan(end) else float(quantity.back(np.asarray(end))) for end in limits[index])
        bounded = _bounded(lower, upper)
        if upper is not None and _is_spread_of_groups(problem, quantity):
            # With few groups, the likelihood's limit of their spread is too low. The posterior allows for their number.
            upper = max(upper, float(numbers.spread.upper[index]))
        is_hidden = quantity.slot is not None and quantity.slot.role == "internal"
        if is_hidden or (quantity.kind == "combination" and bounded != "both"):
            continue
        is_examined = ask_likelihood and not unfinished[index].any()
        if unfinished[index].any():
            summary.unfinished.append(quantity.name)
        prior = _prior_text(problem, index) if quantity.slot and estimate.uses_priors else None
        summary.rows[quantity.name] = Row(
            estimate=float(numbers.spread.estimate[index]),
            sd=_number(numbers.spread.sd[index]),
            lower=_number(numbers.spread.lower[index]),
            upper=_number(numbers.spread.upper[index]),
            ess=_number(numbers.ess[index]),
            r_hat=_number(numbers.r_hat[index]),
            identified=bounded == "both" and quantity.name not in not_separate,
            contraction=_number(contraction[index]),
            prior_sensitivity=_number(numbers.prior_sensitivity[index]),
            conflict=bool(prior and is_in_conflict[index]),
            unit=problem.display.unit(quantity.unit),
            prior=prior,
            role=quantity.kind,
            bounded=bounded if is_examined else None,
            limit={"above": upper, "below": lower}.get(bounded) if is_examined else None,
            declared_role=quantity.slot.role if quantity.slot else None,
        )
        if quantity.kind == "derived" and not quantity.is_group_value:
            summary.derived_draws[quantity.name] = np.asarray(quantity.back(values[..., index]))
        if estimate.uses_priors and bounded == "both" and _is_owed_to_priors(quantity, numbers.prior_share[index]):
            summary.owed_to_priors.append(quantity.name)
    return summary


def _quantities_to_report(estimate: Estimate) -> Quantities:
    """Return the usual quantities and, where some of them lack a limit, the groups' values and products that may have one."""
    exploration = estimate.exploration
    plain = Quantities(estimate.problem)
    is_vague = np.isnan(exploration.ends).any(axis=1) & [quantity.kind == "parameter" for quantity in plain.all]
    to_reported = estimate.problem.coding.matrix
    products = determined_products(estimate.problem, to_reported @ estimate.joint_covariance @ to_reported.T, is_vague)
    group_values = [
        value
        for parameter in by_group(estimate.problem)
        if is_vague[parameter.slots].any()
        for value in parameter.values
    ]
    return Quantities(estimate.problem, products, group_values)


def _indistinct(tie: Tie, quantities: Quantities) -> Indistinct:
    """Name a pair that may be equal, and the derived quantities, such as two half-times, that trade places when they do."""
    slots = [tie.pair.first, tie.pair.second]
    swapped = tie.pair.crossed(tie.u)  # A tie holds the two slightly apart, so this is another point.
    is_derived = np.array([quantity.kind == "derived" for quantity in quantities.all])
    before, after = quantities(np.array([tie.u, swapped]))[:, is_derived]
    takes_value_of = np.isclose(after[:, None], before, rtol=0, atol=_SAME_VALUE)
    has_traded = takes_value_of.any(axis=1) & ~takes_value_of.diagonal()
    names = np.array(quantities.names)
    return Indistinct(names[slots].tolist(), names[is_derived][has_traded].tolist())


def _against_prior(
    numbers: Summaries, quantities: Quantities, prior_draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each quantity's prior variance that the data removed, and whether they contradict the prior.

    If the prior were right, the posterior mean would vary around the prior's by the variance that the data remove.
    """
    prior_values = quantities(prior_draws[:_PRIOR_DRAWS])
    # Some draws may be infinite, so the quantiles are not interpolated.
    low, middle, high = np.nanquantile(prior_values, _ONE_SD, axis=0, method="inverted_cdf")
    variance = np.where(numbers.variance > 0, numbers.variance, np.nan)
    with np.errstate(invalid="ignore"):  # a quantity that does not vary has neither
        prior_variance = (np.where(high > low, high - low, np.inf) / 2) ** 2
        expected_move = np.sqrt(np.maximum(prior_variance - variance, _LEAST_EXPECTED_MOVE * prior_variance))
        surprise = np.abs(numbers.mean - middle) / expected_move
        surprise[(numbers.mean < middle) & [_peaks_at_zero(quantity) for quantity in quantities.all]] = 0
    is_sensitive = numbers.prior_sensitivity > _SENSITIVE
    return 1 - variance / prior_variance, surprise > np.where(is_sensitive, _SURPRISE_IF_SENSITIVE, _SURPRISE)


def _peaks_at_zero(quantity: Quantity) -> bool:
    """Return whether a parameter's prior is highest at zero, so that no estimate can be too small for it."""
    return quantity.slot is not None and quantity.slot.prior.family in _HIGHEST_AT_ZERO


def _is_spread_of_groups(problem: Problem, quantity: Quantity) -> bool:
    if quantity.slot is None:
        return quantity.name in sds_between_groups(problem)
    return any(quantity.slot.leaves[0].path[:2] == (DECLARED, term.spread_name) for term in problem.pooled_terms)


def _is_owed_to_priors(quantity: Quantity, prior_share: float) -> bool:
    return quantity.kind != "nuisance" and prior_share > _MOSTLY_PRIOR


def _bounded(lower: float | None, upper: float | None) -> Bounded:
    if lower is None:
        return "neither" if upper is None else "above"
    return "below" if upper is None else "both"


def _prior_text(problem: Problem, index: int) -> str:
    """Return the prior of a parameter as it is reported, which for a balanced formula is not that of its slot."""
    slot = problem.slots[index]
    for recoding in problem.coding.recodings:
        if index in recoding.effects:
            sds = [dict(problem.slots[effect].prior.arguments)["sigma"] for effect in recoding.effects]
            sd = np.linalg.norm(recoding.matrix[recoding.effects.index(index)] * sds)
            return f"Normal(mu=0, sigma={sd:.3g})"
        if index in recoding.bases and not np.allclose(recoding.reference, 0):
            return f"{slot.prior} for its average"
    return str(slot.prior)


def _number(value: np.ndarray) -> float | None:
    return None if np.isnan(value) else float(value)
