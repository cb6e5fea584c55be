"""Each row against its prediction under the fitted noise, for plots."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from infer.checks.classes import classes_of
from infer.estimation.uncertainty import Spread, Uncertainty
from infer.problem.problem import Theta
from infer.responses.base import Response, RowResponse, individuals
from infer.responses.records import RecordResponse
from likelihoods import Lifetime
from likelihoods.interface import Model
from likelihoods.math import Numeric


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


def _events_by_time(known: Uncertainty, response: RecordResponse[Lifetime], rng: np.random.Generator) -> pd.DataFrame:
    problem, theta, panels = known.problem, known.pooled[::40], []
    best = theta[np.argmax(problem.evaluator(lambda theta: [problem.log_likelihood(theta).sum()])(theta)[0])]
    for name, (frame, (expected,)) in classes_of(problem, response, best[None], rng).items():
        residual = 2 * (np.sqrt(frame["observed"] + 0.375) - np.sqrt(expected + 0.375))  # Anscombe's
        panel = frame[["time", "observed"]].assign(expected=expected, residual=residual)
        panels.append(panel.assign(spell=name) if name else panel)
    return pd.concat(panels, ignore_index=True)
