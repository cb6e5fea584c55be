"""Ratios of normalising constants by bridge sampling (Meng and Wong 1996), with their Monte Carlo error."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from infer.engine.density import Density


def log_ratio(at_first: np.ndarray, at_second: np.ndarray) -> tuple[float, float]:
    """log(Z1 / Z2) and its standard error, from log(q1 / q2) at draws of each density, shaped (chain, draw)."""
    from arviz_stats.base import array_stats

    odds = np.log(at_first.size / at_second.size)

    def terms(estimate: float) -> tuple[np.ndarray, np.ndarray]:
        return expit(estimate - at_first - odds), expit(at_second + odds - estimate)

    finite = np.concatenate([each[np.isfinite(each)] for each in (at_first, at_second)])
    estimate = brentq(lambda x: np.subtract(*map(np.sum, terms(x))), finite.min() - 50, finite.max() + 50)
    if min(map(np.sum, terms(estimate))) < 5:  # the samples barely overlap, and so would any estimate of the error
        return estimate, np.inf
    variance = sum(
        each.var() / each.mean() ** 2 / array_stats.ess(each, method="mean", chain_axis=0, draw_axis=1)
        for each in terms(estimate)
    )
    return estimate, float(np.sqrt(variance))


def log_evidence(
    density: Density, x: np.ndarray, rng: np.random.Generator, inside: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, float]:
    """The log of a density's integral over a region, from its draws. Half of them shape a normal proposal; half are bridged."""
    y, size = density.y_of(x), density.size
    shaping, kept = y[:, : y.shape[1] // 2].reshape(-1, size), y[:, y.shape[1] // 2 :]
    mean, factor = shaping.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(shaping.T)))
    local = density.around(x[0, 0])

    def log_weights(z: np.ndarray) -> np.ndarray:
        values, points = local.values(z @ factor.T + mean - local.centre)
        proposal = -0.5 * (z**2).sum(axis=-1) - 0.5 * size * np.log(2 * np.pi) - np.log(np.diag(factor)).sum()
        return (
            np.where(np.isnan(values) | ~inside(points), -np.inf, values) - proposal
        )  # NaN: no parameters give that anchor

    return log_ratio(log_weights((kept - mean) @ np.linalg.inv(factor).T), log_weights(rng.standard_normal(y.shape)))
