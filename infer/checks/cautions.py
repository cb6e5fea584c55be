"""Word the warnings about what the data do not determine, or do not cover.

Nothing is estimated here. Each function reads what a fit has already found, and returns the sentences for one concern:
quantities that the likelihood does not limit, priors that conflict with the data or outweigh them, a design that
confounds parameters, predictions beyond the data, and the assumptions behind a count of stages.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from infer.checks.record import Row
from infer.problem.conditions import rows_beyond, spans_of
from infer.problem.problem import Problem
from infer.support.messages import figure, listed, plural
from likelihoods import ArmitageDoll
from likelihoods.interface import Model

_MOST_LISTED = 12  # names in one warning, so that it stays readable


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
    beyond_by_column = rows_beyond(covered, predicted)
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
