"""Does the model describe the data? Residuals, and plain warnings about patterns in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from infer.estimation.uncertainty import Spread, Uncertainty
from infer.problem.problem import Theta
from infer.responses.base import Response, RowResponse, individuals
from infer.responses.records import RecordResponse
from likelihoods import Lifetime
from likelihoods.interface import Model
from likelihoods.kernels.refinement import at_level
from likelihoods.lifetimes.generic import time_at
from likelihoods.math import Numeric

_ALARM = 0.002  # for each test; the fit has absorbed part of any pattern, so false alarms are rarer still


def residuals(known: Uncertainty, simulated: Mapping[str, np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
    """Observed against expected, with a residual that is standard normal if the model is right."""
    response = known.problem.response
    if isinstance(response, RecordResponse):
        return _events_by_time(known, response, rng)
    assert isinstance(response, RowResponse)
    draws = simulated[response.outcome].reshape(-1, len(response.observed))
    below, up_to = (each.mean(axis=0) for each in pit_bounds(response, draws))
    chance = (len(draws) * rng.uniform(below, up_to) + 0.5) / (len(draws) + 1)
    spread = Spread.of(draws)
    columns = {"observed": response.observed, "expected": spread.estimate, "lower": spread.lower, "upper": spread.upper}
    return pd.DataFrame(response.axes() | columns | {"residual": special.ndtri(chance)}, response.table.frame.index)


def pit_bounds(response: Response[Model], draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each draw is below, and not above, what was observed; a count or a range is spread between the two."""
    return draws < response.observed, draws <= np.fmax(response.observed, response.highest)


def loo_pit(known: Uncertainty, simulated: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Each row's place in its prediction from the other rows: uniform if the model is right."""
    from arviz_stats.base import array_stats

    problem = known.problem
    response, theta = problem.response, known.theta
    if isinstance(response, RecordResponse):
        theta = theta[:, :: max(1, theta[..., 0].size * len(response.observed) // 5_000_000)]

        def since_entry(theta: Theta) -> list[Numeric]:
            life = response.life(problem.bind(theta)[0])
            return [life.logsf(t) - life.logsf(response.entry) for t in (response.observed, response.records.upper)]

        bounds = [-np.expm1(each).reshape(-1, len(response.observed)) for each in problem.evaluator(since_entry)(theta)]
    else:
        draws = simulated[response.outcome]
        theta, bounds = theta[:, : draws.shape[1]], list(pit_bounds(response, draws.reshape(-1, draws.shape[-1])))
    weights = np.full(bounds[0].shape, 1 / len(bounds[0]))
    if known.covariance is None and len(weights) >= 100:
        rows = problem.evaluator(lambda theta: [problem.log_likelihood(theta) / response.weights])(theta)[0].reshape(
            weights.shape
        )
        varied = np.quantile(rows, 0.02, axis=0) > rows.min(axis=0)
        weights[:, varied] = np.exp(array_stats.psislw(rows[:, varied].T, axis=-1)[0]).T
    below, up_to = ((weights * each).sum(axis=0) for each in bounds)
    below, up_to = (np.repeat(each, individuals(response.weights)) for each in (below, up_to))
    return np.asarray(below + rng.random(len(below)) * (up_to - below))


def misfit(table: pd.DataFrame, response: Response[Model]) -> list[str]:
    residual, found = table["residual"].to_numpy(), []
    if isinstance(response, RecordResponse):
        for name, rows in table.groupby("spell") if "spell" in table else [("", table)]:
            if len(rows) > 2 and special.chdtrc(len(rows) - 1, rows.residual @ rows.residual) < _ALARM:
                worst = rows.loc[rows.residual.abs().idxmax()]
                way = (
                    "Failures do not come at a constant rate, so intervals are too narrow."
                    if name == "running"
                    else "Compare other models."
                )
                found.append(
                    f"Systematic misfit: the hazard {f'of {name} times ' if name else ''}has the wrong shape. Around time "
                    f"{worst['time']:.4g} there are {worst['observed']:.0f} events where {worst['expected']:.0f} are expected. {way}"
                )
        return found
    assert isinstance(response, RowResponse)
    for name in response.axes():
        if (where := _pattern(table[name].to_numpy(), residual)) is not None:
            found.append(
                f"Systematic misfit: the data depart from the curve in a smooth pattern over {name}, most of all {where}. "
                f"{response.advice(name)}"
            )
    outside = int(np.sum(np.abs(residual) > 1.96))
    if outside and special.bdtrc(outside - 1, len(residual), 0.05) < _ALARM:
        way = (
            "Use negbin noise"
            if "negbin" in response.noises and response.noise != "negbin"
            else "Free the noise, or try another model"
        )
        found.append(
            f"Misfit: {outside} of {len(residual)} rows lie outside their 95% predictive intervals, "
            f"so the estimates are overconfident. {way}."
        )
    return found


def _pattern(x: np.ndarray, residual: np.ndarray) -> str | None:
    """Where a cubic in the ranks of x departs most from zero, if it explains too much of the residuals.

    This F test looks at the shape of the residuals and not their size, so a large dispersion cannot hide it.
    """
    levels, ranks = np.unique(x, return_inverse=True)
    degree = min(3, len(levels) - 1, (len(x) - 2) // 2)
    if degree < 1:
        return None
    trend = np.polynomial.Polynomial.fit(ranks, residual, degree)(ranks)
    explained, left = (
        np.sum((trend - residual.mean()) ** 2) / degree,
        np.sum((residual - trend) ** 2) / (len(x) - degree - 1),
    )
    if explained < 1 or special.fdtrc(degree, len(x) - degree - 1, explained / max(left, 1e-12)) >= _ALARM:
        return None
    worst = np.argmax(np.abs(trend))
    return f"at {x[worst]:g}, where they lie {'above' if trend[worst] > 0 else 'below'} it"


def _events_by_time(known: Uncertainty, response: RecordResponse[Any], rng: np.random.Generator) -> pd.DataFrame:
    """Events in classes of time, against the hazard summed over everyone at risk there."""
    problem, theta = known.problem, known.pooled[::40]
    table = response.records
    best = theta[np.argmax(problem.evaluator(lambda theta: [problem.log_likelihood(theta).sum()])(theta)[0])]
    life = response.life(problem.bind([float(value) for value in best])[0])
    seen, exit = table["event"] == 1, table["time"].astype(float)
    with at_level(problem.level):
        if (bounded := seen & ~table.exact).any():  # place each such event as the model would
            low, high = life.logsf(exit), life.logsf(np.where(bounded, table.upper, exit + 1))
            placed = time_at(life, np.log(-low - np.log1p(rng.random(len(exit)) * np.expm1(high - low))))
            exit = np.where(bounded, placed, exit)
        panels = {
            name: _classes(life, response.entry, exit, seen, response.weights * rows)
            for name, rows in response.panels().items()
            if rows.any()
        }
    return (
        panels[""]
        if "" in panels
        else pd.concat([each.assign(spell=name) for name, each in panels.items()], ignore_index=True)
    )


def _classes(
    life: Lifetime, entry: np.ndarray, exit: np.ndarray, seen: np.ndarray, weights: np.ndarray
) -> pd.DataFrame:
    seen = seen & (weights > 0)
    classes = int(np.clip(weights[seen].sum() // 12, 1, 8))
    inner = np.quantile(exit[seen], np.arange(1, classes) / classes, method="inverted_cdf") if classes > 1 else []
    edges = np.unique([0.0, *inner, exit[weights > 0].max()])
    expected = -np.diff([life.logsf(np.clip(edge, entry, exit)) @ weights for edge in edges])
    observed = np.bincount(np.searchsorted(edges[1:], exit[seen]), weights[seen], len(expected))
    residual = 2 * (np.sqrt(observed + 0.375) - np.sqrt(expected + 0.375))  # Anscombe's
    columns = {"time": (edges[1:] + edges[:-1]) / 2, "observed": observed, "expected": expected}
    return pd.DataFrame(columns | {"residual": 0 * residual if life.is_discrete else residual})
