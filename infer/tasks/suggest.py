"""`infer.suggest`: the measurements that would narrow a quantity most."""

from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd

from infer.checks.next_rows import Choice, choose, extended
from infer.estimation.quantities import Quantities
from infer.estimation.sampling import sample_posterior
from infer.problem.problem import Problem
from infer.results.fit import Fit
from infer.results.suggestion import Suggestion
from infer.support.messages import InputError, announce, unknown
from infer.tables.radiation import ACUTE

_USELESS = 0.93  # a share of today's width


def suggest(fit: Fit, target: str, *, count: int | None = None) -> Suggestion:
    """Say which doses, gaps, dose rates or times would narrow a quantity most, and by how much. Returns a `Suggestion`.

    target: a row of the fit's summary, such as "alpha_over_beta"; or one that other data would add, "repair_half_time".
    count: the number of further rows, such as dishes; by default as many as there are, up to 24.

    >>> fit = infer.fit(lk.LinearQuadratic(), "survival")
    >>> infer.suggest(fit, "beta").width < 1
    True
    """
    estimate, problem, rng = fit.analysis.estimate, fit.analysis.estimate.problem, np.random.default_rng(fit.seed)
    count = min(len(fit.data), 24) if count is None else count
    if not (kinds := problem.predictions.proposals()) or problem.pools:
        raise InputError(
            "Measurements are suggested for radiation experiments, from a fit without pooling. Give such a fit."
        )
    if not (isinstance(count, Integral) and 1 <= count <= 500):
        raise InputError(f"count must be a whole number from 1 to 500, not {count!r}.")
    (usual, own), *others = kinds.items()
    designs = {usual: own} | {kind: rows for kind, some in others if _can_take(problem, rows := pd.concat([own, some]))}
    names = {kind: Quantities(extended(problem, rows)).names for kind, rows in designs.items()}
    if not any(target in each for each in names.values()):
        raise unknown("quantity", target, dict.fromkeys(name for each in names.values() for name in each))
    settings = replace(fit.analysis.record.settings, method="nuts", chains=2, progress=False)
    u = estimate.u if estimate.uses_priors else sample_posterior(problem, settings).u
    found = {
        kind: choose(problem, u.reshape(-1, u.shape[-1]), rows, target, count, rng)
        for kind, rows in designs.items()
        if target in names[kind]
    }
    best, plain = min(found, key=lambda kind: found[kind].width), found.get(usual)
    if found[best].width > _USELESS:
        verdict = f"No {count} measurements that were tried would narrow {target}. Take many more, or fix it from other evidence."
        return Suggestion(
            target, pd.DataFrame(), found[best].width, found[best].width_if_even, verdict, fit.analysis.record.serious
        )
    choice = plain if plain and plain.width < _USELESS else found[best]
    verdict = "" if choice is plain else f"More of {usual} cannot determine {target}; {best} can. "
    verdict += (
        f"These {count} measurements are expected to leave the interval of {target} {choice.width:.0%} as wide as it is, if the "
        f"model is right. Spread evenly over the present design they would leave {choice.width_if_even:.0%}."
    )
    if found[best].width < 0.8 * choice.width:
        verdict += f" With {best} it could be {found[best].width:.0%}."
    announce([], fit.analysis.record.serious)
    return Suggestion(target, _listed(choice), choice.width, choice.width_if_even, verdict, fit.analysis.record.serious)


def _can_take(problem: Problem, rows: pd.DataFrame) -> bool:
    """Some models have no answer for some schedules."""
    try:
        (wider := extended(problem, rows)).evaluator(wider.log_expected)
    except InputError:
        return False
    return True


def _listed(choice: Choice) -> pd.DataFrame:
    rows = choice.rows.filter(["time", "dose", *ACUTE, "cells", "tumours"])
    rows = rows.drop(columns=[name for name, plain in ACUTE.items() if name in rows and (rows[name] == plain).all()])
    return rows.groupby(list(rows)).size().rename("repeats").reset_index()
