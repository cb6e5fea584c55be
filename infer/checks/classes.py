"""Events in classes of time, against the hazard summed over everyone at risk there."""

import numpy as np
import pandas as pd

from infer.problem.problem import Problem
from infer.responses.records import RecordResponse
from likelihoods import Lifetime
from likelihoods.kernels.refinement import at_level
from likelihoods.lifetimes.generic import time_at

_RISKS = {1: [""], 2: ["lower", "higher"], 3: ["lower", "middle", "higher"]}


def classes_of(
    problem: Problem,
    response: RecordResponse[Lifetime],
    theta: np.ndarray,
    rng: np.random.Generator,
    by_risk: bool = False,
) -> dict[str, tuple[pd.DataFrame, np.ndarray]]:
    """For each panel of records: its classes, and the events expected in them at each row of theta.

    `by_risk` also splits the records by their fitted hazard, which shows a covariate whose effect changes over time.
    """
    table, weights, entry = response.records, response.weights, response.entry
    lives = [response.life(model) for each in theta if isinstance(model := problem.bind(each.tolist())[0], Lifetime)]
    seen, exit = table["event"] == 1, table["time"].astype(float)
    with at_level(problem.level):
        if (bounded := seen & ~table.exact).any():  # place each such event as the model would
            low, high = (np.asarray(lives[0].logsf(t)) for t in (exit, np.where(bounded, table.upper, exit + 1)))
            placed = time_at(lives[0], np.log(-low - np.log1p(rng.random(len(exit)) * np.expm1(high - low))))
            exit = np.where(bounded, placed, exit)
        at_risk = [(_cumulative(life, entry), _cumulative(life, exit)) for life in lives]
        found = {}
        for name, rows in response.panels().items():
            if not rows.any():
                continue
            events = weights[rows & seen].sum()
            risk = _cumulative(lives[0], np.array([np.median(exit[rows])])) * np.ones(len(rows))
            groups = _groups(risk, weights * (rows & seen), min(3, int(events // 25)) if by_risk else 1)
            count = int(np.clip(events // (6 if by_risk else 12) // len(groups), 1, 8))
            times = (
                np.quantile(
                    exit[rows & seen], np.arange(1, count) / count, weights=weights[rows & seen], method="inverted_cdf"
                )
                if count > 1
                else []
            )
            edges = np.unique([0.0, *times, exit[rows].max()])
            shares = np.array([weights * (rows & group) for group in groups])
            reached = [
                [shares @ np.clip(_cumulative(life, np.array([edge])), *ends) for edge in edges]
                for life, ends in zip(lives, at_risk, strict=True)
            ]
            expected = np.diff(reached, axis=1).reshape(len(lives), -1)
            place = np.searchsorted(edges[1:-1], exit[seen])
            observed = np.transpose([np.bincount(place, share[seen], len(edges) - 1) for share in shares]).ravel()
            frame = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "time": (edges[1:] + edges[:-1]) / 2})
            frame = frame.merge(pd.DataFrame({"risk": _RISKS[len(groups)]}), how="cross").assign(observed=observed)
            found[name] = frame, observed + 0 * expected if lives[0].is_discrete else expected
    return found


def _cumulative(life: Lifetime, t: np.ndarray) -> np.ndarray:
    return -np.asarray(life.logsf(t))


def _groups(risk: np.ndarray, events: np.ndarray, most: int) -> list[np.ndarray]:
    """Up to so many sets of records, by risk, with about as many events in each."""
    if most < 2:
        return [np.ones(len(risk), bool)]
    cuts = np.quantile(risk, np.arange(1, most) / most, weights=events, method="inverted_cdf")
    levels = np.unique(risk[events > 0])
    cuts = levels[:-1] if len(levels) <= most else np.unique(cuts[cuts < levels[-1]])
    return [np.searchsorted(cuts, risk) == n for n in range(len(cuts) + 1)]
