"""Incidence in age bands: the hazard averaged over the band, never its value at the midpoint."""

import numpy as np

from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import log_difference
from likelihoods.math import Array


def log_rate(life: Lifetime, age_from: np.ndarray, age_to: np.ndarray) -> Array:
    """The log of (H(age_to) - H(age_from)) / width: cases per person-year."""
    at_ends = life.log_cumulative_hazard(np.stack([age_to, age_from]))
    return log_difference(at_ends[0], at_ends[1]) - np.log(age_to - age_from)
