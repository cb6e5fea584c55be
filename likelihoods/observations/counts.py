"""Counts around an expected value: Poisson, or negative binomial when the rate itself varies between rows."""

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels.counts import counts
from likelihoods.kernels.kernel import Kernel
from likelihoods.math import Array, Numeric


def log_probability(
    low: Numeric,
    high: Numeric | None,
    log_mean: Numeric,
    dispersion: Numeric = 0.0,
    log_factorial: Numeric | None = None,
) -> Array:
    """Return log P(low ≤ count ≤ high), where variance = mean + (dispersion × mean)².

    `high` is None when every count is exact. `log_factorial` is log(low!), if the caller has it already.
    """
    if log_factorial is None:
        log_factorial = xp.gammaln(low + 1.0)
    is_poisson = not xp.is_symbolic(dispersion) and np.all(dispersion == 0)
    if high is None and is_poisson and xp.is_symbolic(log_mean):
        return xp.where(low > 0, low * log_mean, 0.0) - xp.exp(log_mean) - log_factorial  # runs in SIMD
    return Kernel(counts, 3)([low, low if high is None else high, log_factorial, dispersion], log_mean)[0]


def draw(log_mean: np.ndarray, dispersion: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    variance = np.broadcast_to(np.square(dispersion), np.shape(log_mean))
    varies = variance > 0
    size = 1 / np.where(varies, variance, 1.0)
    with np.errstate(over="ignore"):  # a wide prior may give a mean beyond the floats
        mean = np.exp(log_mean) * (np.where(varies, rng.gamma(size) / size, 1.0) if varies.any() else 1.0)
    huge = ~(mean < 1e17)  # beyond NumPy's Poisson sampler, and the relative noise is below 1e-8
    return np.where(huge, np.round(mean), rng.poisson(np.where(huge, 0.0, mean)))
