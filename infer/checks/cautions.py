"""Warnings about what the data do not determine, or do not cover."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from infer.checks.record import Row
from infer.problem.conditions import rows_beyond, spans_of
from infer.problem.problem import Problem
from infer.support.messages import figure, listed, plural
from likelihoods import ArmitageDoll
from likelihoods.interface import Model


def limit_text(name: str, row: Row) -> str:
    return (
        f"{name} is {'below' if row.bounded == 'above' else 'above'} {figure(row.limit or 0.0, 3)} {row.unit}".strip()
    )


def undetermined(rows: Mapping[str, Row], sampled: bool, can_suggest: bool) -> list[str]:
    """For a model that follows the data."""
    reported, found = {name: row for name, row in rows.items() if row.role != "nuisance"}, []
    if vague := [name for name, row in reported.items() if row.bounded == "neither"]:
        shown = "the prior's" if sampled else "arbitrary"
        found.append(
            f"Not determined by the data: {listed(vague, 12)}. The likelihood sets no limit on either side, so the "
            f"values shown are {shown}; do not report them."
        )
    for side in ("above", "below"):
        if limits := [limit_text(name, row) for name, row in reported.items() if row.bounded == side]:
            found.append(f"Bounded {side} only: {listed(limits, 12)}. Report such a 95% limit, and not the estimate.")
    if found and (products := [name for name, row in rows.items() if row.role == "combination"]):
        found[0] += f" The data do determine {listed(products)}."
    if found and can_suggest:
        found[0] += " `multihit suggest` (infer.suggest) says which measurements would help."
    return found


def about_priors(rows: Mapping[str, Row], led_by_prior: list[str]) -> list[str]:
    found = [
        f"The prior of {name}, {row.prior}, is in conflict with the data, which pull it to {row.estimate:.3g}. "
        "Check its units, or widen it."
        for name, row in rows.items()
        if row.conflict
    ]
    if led_by_prior:
        found.append(f"The priors say more than the data about {listed(led_by_prior, 12)}. State them with the result.")
    return found


def confounding(problem: Problem) -> list[str]:
    """Return warnings that the design cannot separate what is fitted."""
    designs = [variation.fixed.data_design.matrix for variation in problem.variations if variation.fixed]
    return problem.likelihood.confounding(np.hstack([np.empty((len(problem.frame), 0)), *designs]))


def flagged(problem: Problem, predicted: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Predictions with those beyond the data marked, and a warning if there are any."""
    covered = spans_of(problem)
    if not (beyond := rows_beyond(covered, predicted)):
        return predicted, []
    rows = np.any(list(beyond.values()), axis=0)
    spans = [f"{name} {' to '.join(dict.fromkeys(f'{end:g}' for end in covered[name]))}" for name in beyond]
    text = (
        f"Extrapolated beyond the data, which cover only {listed(spans)}: {plural(int(rows.sum()), 'row')} of {len(rows)}. "
        "There the curve rests on the model alone, and its interval does not allow for the model being wrong."
    )
    return predicted.assign(extrapolated=rows), [text]


def count_proviso(model: Model) -> str:
    """What a count of stages from this model takes for granted."""
    assumed = "a pure power law" if type(model) is ArmitageDoll else "this very model"
    return (
        f"The count and its interval assume {assumed}. Frailty, a background, a lag or a drift can move it by several "
        "stages without any sign of misfit: `multihit stages` (infer.count_stages) allows for them."
    )


def proviso(problem: Problem) -> str | None:
    return count_proviso(problem.model) if problem.slots_with("stages") else None
