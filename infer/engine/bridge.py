"""Ratios of normalising constants by bridge sampling (Meng and Wong 1996), with their Monte Carlo error."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from infer.engine.density import Density

# This far beyond every finite log ratio, each draw's weight is within exp(-50) of 0 or 1, so the root is bracketed.
_BRACKET_MARGIN = 50
# The weights add up to the number of draws that the two samples share, in effect. With fewer than this, the estimate
# of the error is itself unreliable. The number is a judgement.
_LEAST_OVERLAP = 5


def log_ratio(at_first: np.ndarray, at_second: np.ndarray) -> tuple[float, float]:
    """Estimate log(Z1 / Z2) and its standard error, where Z1 and Z2 are the integrals of the functions q1 and q2.

    `at_first` holds log(q1 / q2) at draws from q1, and `at_second` holds it at draws from q2. Both are shaped
    (chain, draw). The standard error allows for autocorrelation, and is infinite if the samples barely overlap.
    """
    from arviz_stats.base import array_stats

    log_size_ratio = np.log(at_first.size / at_second.size)

    def weights(estimate: float) -> tuple[np.ndarray, np.ndarray]:
        """Return, for the draws of each sample, the probability that a draw at that point belongs to the other."""
        return expit(estimate - at_first - log_size_ratio), expit(at_second + log_size_ratio - estimate)

    def imbalance(estimate: float) -> float:
        """Return the difference of the two samples' total weights, which is zero at the optimal bridge's estimate."""
        first, second = weights(estimate)
        return float(first.sum() - second.sum())

    finite = np.concatenate([ratios[np.isfinite(ratios)] for ratios in (at_first, at_second)])
    estimate = brentq(imbalance, finite.min() - _BRACKET_MARGIN, finite.max() + _BRACKET_MARGIN)

    samples = weights(estimate)
    if min(sample.sum() for sample in samples) < _LEAST_OVERLAP:
        return estimate, np.inf

    variance = 0.0  # by the delta method, the sum of the squared relative errors of the two mean weights
    for sample in samples:
        effective_size = array_stats.ess(sample, method="mean", chain_axis=0, draw_axis=1)
        variance += sample.var() / sample.mean() ** 2 / effective_size
    return estimate, float(np.sqrt(variance))


def log_evidence(
    density: Density, x: np.ndarray, rng: np.random.Generator, inside: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, float]:
    """Estimate the log of a density's integral over a region, and its standard error.

    `x` holds draws from the density in that region, shaped (chain, draw, coordinate), and `inside` says of each x
    whether it lies there. The first half of each chain is used to fit a normal proposal in y. The second half is
    bridged to draws from that proposal, whose integral is one.
    """
    y = density.y_of(x)
    size = density.size
    half = y.shape[1] // 2
    first_half = y[:, :half].reshape(-1, size)
    second_half = y[:, half:]

    mean = first_half.mean(axis=0)
    cholesky = np.linalg.cholesky(np.atleast_2d(np.cov(first_half.T)))
    local = density.around(x[0, 0])  # whose coordinates are y - local.centre

    def log_weights(z: np.ndarray) -> np.ndarray:
        """Return log(density / proposal) at points that are standardised by the proposal."""
        log_density, points = local.values(z @ cholesky.T + mean - local.centre)
        log_proposal = -0.5 * (z**2).sum(axis=-1) - 0.5 * size * np.log(2 * np.pi) - np.log(np.diag(cholesky)).sum()
        excluded = np.isnan(log_density) | ~inside(points)  # NaN means that no parameters give that anchor
        return np.where(excluded, -np.inf, log_density) - log_proposal

    at_posterior_draws = log_weights((second_half - mean) @ np.linalg.inv(cholesky).T)
    at_proposal_draws = log_weights(rng.standard_normal(y.shape))
    return log_ratio(at_posterior_draws, at_proposal_draws)
