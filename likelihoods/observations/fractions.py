"""A measured fraction whose logarithm has normal noise, or Student's t noise, which tolerates outliers."""

import math

import numpy as np

from likelihoods import math as xp
from likelihoods.math import Array, Numeric

FREEDOM = 4


def log_density(fraction: Array, log_expected: Array, scale: Numeric, student: bool) -> Array:
    log_fraction = xp.log(fraction)
    squared = ((log_fraction - log_expected) / scale) ** 2
    if student:
        constant = math.lgamma((FREEDOM + 1) / 2) - math.lgamma(FREEDOM / 2) - 0.5 * math.log(FREEDOM * math.pi)
        standard = constant - (FREEDOM + 1) / 2 * xp.log1p(squared / FREEDOM)
    else:
        standard = -0.5 * (squared + math.log(2 * math.pi))
    return standard - xp.log(scale) - log_fraction


def draw(
    log_expected: np.ndarray, scale: np.ndarray, student: bool, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    with np.errstate(over="ignore"):  # a wide prior can give noise beyond any float
        return np.exp(
            log_expected + scale * (rng.standard_t(FREEDOM, shape) if student else rng.standard_normal(shape))
        )
