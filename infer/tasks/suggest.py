"""`infer.suggest`: the measurements that would narrow a quantity most.

Each kind of experiment, such as single or split doses, offers some candidate rows. The best rows are chosen for each kind
(see `next_rows.py`). The kind that the data already have is suggested if it helps at all, and otherwise the best kind.
A width here is the expected width of the target's interval after the measurements, as a share of its present width.
"""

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

# These four numbers are judgements.
_USELESS_WIDTH = 0.93  # measurements that leave the interval wider than this are not worth making
_CLEARLY_NARROWER = 0.8  # another kind of experiment is mentioned if its width is under this share of the suggested one
_MOST_ROWS_BY_DEFAULT = 24
_MOST_ROWS = 500

_CHAINS = 2  # for the posterior of a maximum-likelihood fit, of which few draws are used


def suggest(fit: Fit, target: str, *, count: int | None = None) -> Suggestion:
    """Say which doses, gaps, dose rates or times would narrow a quantity most, and by how much. Returns a `Suggestion`.

    target: a row of the fit's summary, such as "alpha_over_beta"; or one that other data would add, "repair_half_time".
    count: the number of further rows, such as dishes; by default as many as there are, up to 24.

    >>> fit = infer.fit(lk.LinearQuadratic(), "survival")
    >>> infer.suggest(fit, "beta").width < 1
    True
    """
    problem = fit.analysis.estimate.problem
    if count is None:
        count = min(len(fit.data), _MOST_ROWS_BY_DEFAULT)
    proposals = problem.predictions.proposals()
    if not proposals or problem.pools:
        raise InputError(
            "Measurements are suggested for radiation experiments, from a fit without pooling. Give such a fit."
        )
    if not (isinstance(count, Integral) and 1 <= count <= _MOST_ROWS):
        raise InputError(f"count must be a whole number from 1 to {_MOST_ROWS}, not {count!r}.")

    usual_kind = next(iter(proposals))  # the kind of experiment that the data have
    designs = _designs_with_target(problem, _designs(problem, proposals), target)
    u = _posterior_draws(fit)
    rng = np.random.default_rng(fit.seed)
    choices = {kind: choose(problem, u, rows, target, count, rng) for kind, rows in designs.items()}
    best_kind = min(choices, key=lambda kind: choices[kind].width)
    best = choices[best_kind]
    warnings = fit.analysis.record.serious
    if best.width > _USELESS_WIDTH:
        verdict = f"No {count} measurements that were tried would narrow {target}. Take many more, or fix it from other evidence."
        return Suggestion(target, pd.DataFrame(), best.width, best.width_if_even, verdict, warnings)

    usual_helps = usual_kind in choices and choices[usual_kind].width < _USELESS_WIDTH
    suggested_kind = usual_kind if usual_helps else best_kind
    choice = choices[suggested_kind]
    sentences = []
    if suggested_kind != usual_kind:
        sentences.append(f"More of {usual_kind} cannot determine {target}; {best_kind} can.")
    sentences.append(
        f"These {count} measurements are expected to leave the interval of {target} {choice.width:.0%} as wide as it is, if the "
        f"model is right. Spread evenly over the present design they would leave {choice.width_if_even:.0%}."
    )
    if best.width < _CLEARLY_NARROWER * choice.width:
        sentences.append(f"With {best_kind} it could be {best.width:.0%}.")
    announce([], warnings)
    return Suggestion(target, _measurements(choice), choice.width, choice.width_if_even, " ".join(sentences), warnings)


def _designs(problem: Problem, proposals: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the candidate rows of each kind of experiment that the model can predict. Each includes the usual rows."""
    usual_kind, *other_kinds = proposals
    usual_rows = proposals[usual_kind]
    designs = {usual_kind: usual_rows}
    for kind in other_kinds:
        rows = pd.concat([usual_rows, proposals[kind]])
        if _can_predict(problem, rows):
            designs[kind] = rows
    return designs


def _can_predict(problem: Problem, rows: pd.DataFrame) -> bool:
    """Return whether the model can predict these rows. Some models have no answer for some schedules."""
    try:
        wider = extended(problem, rows)
        wider.evaluator(wider.log_expected)
    except InputError:
        return False
    return True


def _designs_with_target(problem: Problem, designs: dict[str, pd.DataFrame], target: str) -> dict[str, pd.DataFrame]:
    """Return the designs whose fit would report the target. Raises InputError if there are none."""
    names_by_kind = {kind: Quantities(extended(problem, rows)).names for kind, rows in designs.items()}
    if not any(target in names for names in names_by_kind.values()):
        all_names = dict.fromkeys(name for names in names_by_kind.values() for name in names)
        raise unknown("quantity", target, all_names)
    return {kind: rows for kind, rows in designs.items() if target in names_by_kind[kind]}


def _posterior_draws(fit: Fit) -> np.ndarray:
    """Return posterior draws of u, a row each. A maximum-likelihood fit has none, so its posterior is sampled here."""
    estimate = fit.analysis.estimate
    if estimate.uses_priors:
        u = estimate.u
    else:
        settings = replace(fit.analysis.record.settings, method="nuts", chains=_CHAINS, progress=False)
        u = sample_posterior(estimate.problem, settings).u
    return u.reshape(-1, u.shape[-1])


def _measurements(choice: Choice) -> pd.DataFrame:
    """Return the distinct chosen rows with their `repeats`. A column of the schedule is left out if it is always acute."""
    rows = choice.rows.filter(["time", "dose", *ACUTE, "cells", "tumours"])
    always_acute = [name for name, acute in ACUTE.items() if name in rows and (rows[name] == acute).all()]
    rows = rows.drop(columns=always_acute)
    return rows.groupby(list(rows)).size().rename("repeats").reset_index()
