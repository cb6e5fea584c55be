"""Word the warnings about what the data do not determine, or do not cover.

Nothing is estimated here. Each function reads what a fit has already found, and returns the sentences for one concern:
quantities that the likelihood does not limit or cannot tell apart, estimates at the edge of their range, priors that conflict
with the data or outweigh them, a design that confounds parameters, predictions beyond the data, and the assumptions
behind a count of stages.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from infer.checks.record import Row
from infer.checks.summary import Indistinct
from infer.estimation.edges import Edge
from infer.problem.conditions import rows_beyond, spans_of
from infer.problem.problem import Problem
from infer.support.messages import figure, listed, plural, with_limits
from likelihoods import ArmitageDoll
from likelihoods.interface import Model

_MOST_LISTED = 12  # names in one warning, so that it stays readable
_ENDLESS = 1e4  # An estimate this many times its lower limit stands for infinity. The value is a judgement.


def limit_text(name: str, row: Row) -> str:
    """Return the limit of a quantity that is bounded on one side only, as in "rate is below 0.2 per year"."""
    side = "below" if row.bounded == "above" else "above"
    return f"{name} is {side} {figure(row.limit or 0.0, 3)} {row.unit}".strip()


def undetermined(rows: Mapping[str, Row], sampled: bool, can_suggest: bool) -> list[str]:
    """Return warnings of the quantities that the likelihood limits on one side or on neither.

    They make sense only for a model that fits the data. `sampled` says that the fit used priors, and `can_suggest`
    that further measurements can be suggested for such data.
    """
    reported = {name: row for name, row in rows.items() if row.role != "nuisance"}
    warnings = []
    unbounded = [name for name, row in reported.items() if row.bounded == "neither"]
    if unbounded:
        shown = "the prior's" if sampled else "arbitrary"
        warnings.append(
            f"Not determined by the data: {listed(unbounded, _MOST_LISTED)}. The likelihood sets no limit on either "
            f"side, so the values shown are {shown}; do not report them."
        )
    for side in ("above", "below"):
        limits = [limit_text(name, row) for name, row in reported.items() if row.bounded == side]
        if limits:
            warnings.append(
                f"Bounded {side} only: {listed(limits, _MOST_LISTED)}. Report such a 95% limit, and not the estimate."
            )
    if not warnings:
        return []
    combinations = [name for name, row in rows.items() if row.role == "combination"]
    if combinations:
        warnings[0] += f" The data do determine {listed(combinations)}."
    if can_suggest:
        warnings[0] += " `multihit suggest` (infer.suggest) says which measurements would help."
    return warnings


def at_edges(rows: Mapping[str, Row], edges: Sequence[Edge]) -> list[str]:
    """Return a warning of the maximum-likelihood estimates that lie at an end of their range, with the limit of each."""
    edges = [edge for edge in edges if edge.name in rows and rows[edge.name].limit is not None]
    if not edges:
        return []
    going = listed((f"{edge.name} goes to {edge.end_in_words}" for edge in edges), _MOST_LISTED)
    limits = listed((limit_text(edge.name, rows[edge.name]) for edge in edges), _MOST_LISTED)
    return [
        f"The fit is best as {going}. That is an ordinary result, with a 95% limit on one side only: {limits}. "
        "Report the limit. The very small or very large numbers in the table only stand for zero or infinity."
    ]


def many_units(problem: Problem, rows: Mapping[str, Row]) -> list[str]:
    """Return a warning if a number of sites or cells may be as large as one likes, while its product with rates is determined."""
    warnings = []
    for index in problem.slots_with("multiplicity"):
        name = problem.slot_names[index]
        products = [
            f"{product} = {with_limits(row.estimate, row.lower, row.upper)}"
            for product, row in rows.items()
            if row.role == "combination" and name in product.split()
        ]
        if products and rows[name].bounded == "below":
            has_run_off = rows[name].estimate > _ENDLESS * (rows[name].limit or np.inf)
            relation = "at" if has_run_off else "consistent with"
            warnings.append(
                f"The data are {relation} the many-{name.removesuffix('s')} limit: they allow any large number of {name}. "
                f"They show only that {limit_text(name, rows[name])} (a 95% limit), and they determine the product "
                f"{listed(products)}."
            )
    return warnings


def not_distinct(problem: Problem, rows: Mapping[str, Row], pairs: Sequence[Indistinct]) -> list[str]:
    """Return a warning for each kind of exchangeable parameter of which two neighbours may be equal.

    A pair with no limits at all is left to the warning that it is not determined.
    """
    by_kind: dict[str, list[Indistinct]] = {}
    for pair in pairs:
        if any(name in rows and rows[name].bounded != "neither" for name in pair.parameters):
            by_kind.setdefault(_kind_of(problem, pair.parameters), []).append(pair)
    warnings = []
    for kind, of_kind in by_kind.items():
        equalities = listed(" = ".join(pair.parameters) for pair in of_kind)
        names = dict.fromkeys(name for pair in of_kind for name in pair.parameters + pair.derived)
        first, second = of_kind[0].parameters
        option = f", or use --set {second}={first}" if first.isidentifier() and second.isidentifier() else ""
        warnings.append(
            f"The data do not show two different {kind}: the likelihood does not reject {equalities} at the 5% level. "
            f"Do not report {listed(names, _MOST_LISTED)} as separate values. To estimate one common value, give both "
            f"parameters the same Prior object{option}."
        )
    return warnings


def _kind_of(problem: Problem, names: list[str]) -> str:
    """Return what two parameters are, in the plural: "repair rates", if both are described as a "repair rate of" something."""
    slots = [problem.slots[problem.slot_names.index(name)] for name in names]
    first, second = (slot.leaves[0].parameter.about.partition(" of ") for slot in slots)
    subject, connective, _ = first
    if connective and subject == second[0] and subject.endswith(" rate"):
        return f"{subject}s"
    return "values"


def about_profiles(unfinished: list[str], peak_count: int, is_settled: bool) -> list[str]:
    """Return warnings that the likelihood has several peaks, or that a search of it did not finish."""
    warnings = []
    if unfinished:
        warnings.append(
            f"The search for a limit of {listed(unfinished, _MOST_LISTED)} did not finish, so it is not known whether the "
            "data set one. Fixing a parameter that the data leave open may help."
        )
    if not is_settled:
        warnings.append(
            "The search for the peak of the likelihood did not finish, so what is said to be determined by the data may not be."
        )
    if peak_count > 1:
        warnings.append(
            "The likelihood has more than one peak that the data do not reject. The estimates are those of the highest, "
            "and each interval spans them all, so it may include values between the peaks that fit less well."
        )
    return warnings


def about_priors(rows: Mapping[str, Row], led_by_prior: list[str]) -> list[str]:
    """Return warnings of priors that conflict with the data, and of quantities that owe their interval to the priors."""
    warnings = [
        f"The prior of {name}, {row.prior}, is in conflict with the data, which pull it to {row.estimate:.3g}. "
        "Check its units, or widen it."
        for name, row in rows.items()
        if row.conflict
    ]
    if led_by_prior:
        warnings.append(
            f"The priors say more than the data about {listed(led_by_prior, _MOST_LISTED)}. State them with the result."
        )
    return warnings


def confounding(problem: Problem) -> list[str]:
    """Return warnings that the design cannot separate what is fitted."""
    designs = [variation.fixed.data_design.matrix for variation in problem.variations if variation.fixed]
    no_columns = np.empty((len(problem.frame), 0))
    return problem.likelihood.confounding(np.hstack([no_columns, *designs]))


def flagged(problem: Problem, predicted: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the predictions and any warning. If some lie beyond the data, a column `extrapolated` marks them."""
    covered = spans_of(problem)
    beyond_by_column = rows_beyond(covered, problem.predictions.implied(predicted))
    if not beyond_by_column:
        return predicted, []
    is_beyond = np.any(list(beyond_by_column.values()), axis=0)
    spans = []
    for name in beyond_by_column:
        distinct_ends = dict.fromkeys(f"{end:g}" for end in covered[name])
        spans.append(f"{name} {' to '.join(distinct_ends)}")
    warning = (
        f"Extrapolated beyond the data, which cover only {listed(spans)}: "
        f"{plural(int(is_beyond.sum()), 'row')} of {len(is_beyond)}. "
        "There the curve rests on the model alone, and its interval does not allow for the model being wrong."
    )
    return predicted.assign(extrapolated=is_beyond), [warning]


def count_proviso(model: Model) -> str:
    """Return a statement of what a count of stages from this model takes for granted."""
    assumed = "a pure power law" if type(model) is ArmitageDoll else "this very model"
    return (
        f"The count and its interval assume {assumed}. Frailty, a background, a lag or a drift can move it by several "
        "stages without any sign of misfit: `multihit stages` (infer.count_stages) allows for them."
    )


def proviso(problem: Problem) -> str | None:
    """Return that statement if the problem fits a number of stages, and otherwise None."""
    return count_proviso(problem.model) if problem.slots_with("stages") else None
