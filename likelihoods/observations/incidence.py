"""Incidence in age bands: the hazard averaged over the band, never its value at the midpoint."""

import numpy as np

from likelihoods.lifetimes.base import Lifetime
from likelihoods.math import Array


def log_rate(life: Lifetime, age_from: np.ndarray, age_to: np.ndarray) -> Array:
    """The log of (H(age_to) - H(age_from)) / width: cases per person-year."""
    return life.log_hazard_between(age_from, age_to) - np.log(age_to - age_from)
