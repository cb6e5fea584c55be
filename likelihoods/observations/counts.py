"""Counts around an expected value: Poisson, or negative binomial when the rate itself varies between rows."""

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels.counts import counts
from likelihoods.kernels.kernel import Kernel
from likelihoods.math import Array, Numeric


def log_probability(low: Numeric, high: Numeric, log_mean: Numeric, dispersion: Numeric = 0.0) -> Array:
    """log P(low ≤ count ≤ high), where variance = mean + (dispersion × mean)²."""
    if (
        xp.is_symbolic(log_mean)
        and not xp.is_symbolic(low, high, dispersion)
        and np.all((low == high) & (dispersion == 0))
    ):
        return xp.where(low > 0, low * log_mean, 0.0) - xp.exp(log_mean) - xp.gammaln(low + 1.0)  # runs in SIMD
    return Kernel(counts, 3)([low, high, xp.gammaln(low + 1.0), dispersion], log_mean)[0]


def draw(log_mean: np.ndarray, dispersion: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    variance = np.broadcast_to(np.square(dispersion), np.shape(log_mean))
    varies = variance > 0
    size = 1 / np.where(varies, variance, 1.0)
    with np.errstate(over="ignore"):  # a wide prior may give a mean beyond the floats
        mean = np.exp(log_mean) * (np.where(varies, rng.gamma(size) / size, 1.0) if varies.any() else 1.0)
    huge = ~(mean < 1e17)  # beyond NumPy's Poisson sampler, and the relative noise is below 1e-8
    return np.where(huge, np.round(mean), rng.poisson(np.where(huge, 0.0, mean)))
