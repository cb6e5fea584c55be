"""Successes among a known number of trials."""

import numpy as np

from likelihoods import math as xp
from likelihoods.math import Array


def log_probability(successes: Array, trials: np.ndarray, log_chance: Array) -> Array:
    failures = trials - successes
    ways = xp.gammaln(trials + 1.0) - xp.gammaln(successes + 1.0) - xp.gammaln(failures + 1.0)
    won = xp.branch(successes > 0, log_chance, -1.0, lambda log: successes * log, 0.0)
    return ways + won + xp.branch(failures > 0, log_chance, -1.0, lambda log: failures * xp.log1mexp(log), 0.0)


def draw(trials: np.ndarray, log_chance: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.binomial(trials.astype(np.int64), np.exp(log_chance), shape).astype(float)
