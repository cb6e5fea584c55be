"""The table of results: one row for each fitted or derived quantity, in the user's units.

The method of fitting supplies each estimate and interval. This file adds what is the same for both methods: on which
sides the likelihood bounds the quantity, and how much its prior matters. A quantity is "determined by the data", or
`identified`, if it has a profile limit on both sides.
"""

from dataclasses import dataclass

import numpy as np

from infer.checks.identify import determined_products
from infer.checks.record import Bounded, Row
from infer.estimation.estimate import Estimate, Summaries
from infer.estimation.quantities import Quantities, Quantity
from infer.problem.problem import Problem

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


@dataclass(frozen=True)
class Summary:
    """`rows` by name; the draws of the derived quantities; and the determined ones that owe their interval to the priors."""

    rows: dict[str, Row]
    derived_draws: dict[str, np.ndarray]
    owed_to_priors: list[str]


def summarise(estimate: Estimate, prior_draws: np.ndarray, ask_likelihood: bool) -> Summary:
    """Return the table. `prior_draws` are of u. Without `ask_likelihood`, `bounded` is None and nothing is `identified`."""
    problem = estimate.problem
    quantities, ends = _with_profile_limits(estimate) if ask_likelihood else (Quantities(problem), None)
    limits = np.full((len(quantities.all), 2), np.nan) if ends is None else ends
    numbers = estimate.summaries(quantities, limits)
    contraction, is_in_conflict = _against_prior(numbers, quantities(prior_draws[:_PRIOR_DRAWS]))
    values = quantities(estimate.u)
    summary = Summary({}, {}, [])
    for index, quantity in enumerate(quantities.all):
        lower, upper = (None if np.isnan(end) else float(quantity.back(np.asarray(end))) for end in limits[index])
        bounded = _bounded(lower, upper)
        is_hidden = quantity.slot is not None and quantity.slot.role == "internal"
        if is_hidden or (quantity.kind == "combination" and bounded != "both"):
            continue
        prior = _prior_text(problem, index) if quantity.slot and estimate.uses_priors else None
        summary.rows[quantity.name] = Row(
            estimate=float(numbers.spread.estimate[index]),
            sd=_number(numbers.spread.sd[index]),
            lower=_number(numbers.spread.lower[index]),
            upper=_number(numbers.spread.upper[index]),
            ess=_number(numbers.ess[index]),
            r_hat=_number(numbers.r_hat[index]),
            identified=bounded == "both",
            contraction=_number(contraction[index]),
            prior_sensitivity=_number(numbers.prior_sensitivity[index]),
            conflict=bool(prior and is_in_conflict[index]),
            unit=problem.display.unit(quantity.unit),
            prior=prior,
            role=quantity.kind,
            bounded=bounded if ask_likelihood else None,
            limit={"above": upper, "below": lower}.get(bounded),
            declared_role=quantity.slot.role if quantity.slot else None,
        )
        if quantity.kind == "derived":
            summary.derived_draws[quantity.name] = np.asarray(quantity.back(values[..., index]))
        if estimate.uses_priors and bounded == "both" and _is_owed_to_priors(quantity, numbers.prior_share[index]):
            summary.owed_to_priors.append(quantity.name)
    return summary


def _with_profile_limits(estimate: Estimate) -> tuple[Quantities, np.ndarray]:
    """Return the quantities, with any products that may be determined where their factors are not, and their limits."""
    exploration = estimate.exploration
    plain = Quantities(estimate.problem)
    is_vague = np.isnan(exploration.ends).any(axis=1) & [quantity.kind == "parameter" for quantity in plain.all]
    to_reported = estimate.problem.coding.matrix
    products = determined_products(estimate.problem, to_reported @ estimate.joint_covariance @ to_reported.T, is_vague)
    quantities = Quantities(estimate.problem, products)
    return quantities, exploration.ends_of(quantities)


def _against_prior(numbers: Summaries, prior_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each quantity's prior variance that the data removed, and whether they contradict the prior.

    If the prior were right, the posterior mean would vary around the prior's by the variance that the data remove.
    """
    low, middle, high = np.nanquantile(
        prior_values, _ONE_SD, axis=0, method="inverted_cdf"
    )  # some draws may be infinite
    variance = np.where(numbers.variance > 0, numbers.variance, np.nan)
    with np.errstate(invalid="ignore"):  # a quantity that does not vary has neither
        prior_variance = (np.where(high > low, high - low, np.inf) / 2) ** 2
        expected_move = np.sqrt(np.maximum(prior_variance - variance, _LEAST_EXPECTED_MOVE * prior_variance))
        surprise = np.abs(numbers.mean - middle) / expected_move
    is_sensitive = numbers.prior_sensitivity > _SENSITIVE
    return 1 - variance / prior_variance, surprise > np.where(is_sensitive, _SURPRISE_IF_SENSITIVE, _SURPRISE)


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
