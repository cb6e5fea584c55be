"""Incidence in age bands: the hazard averaged over the band, never its value at the midpoint."""

import numpy as np

from likelihoods import math as xp
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import log_difference
from likelihoods.math import Array


def log_cumulative_at(life: Lifetime, *times: np.ndarray) -> list[Array]:
    """log H at each array of times, one entry per row, evaluating every distinct time once."""
    stacked = np.stack(times)
    if life._differs_by_row:
        values = life._log_cumulative(stacked)
        return [values[n] for n in range(len(times))]
    distinct, where = np.unique(stacked, return_inverse=True)
    positive = distinct > 0
    values = life._log_cumulative(distinct[positive])
    places = where.reshape(stacked.shape) - np.count_nonzero(~positive)
    return [_pick(values, each) for each in places]


def _pick(values: Array, places: np.ndarray) -> Array:
    return values[places] if (places >= 0).all() else xp.where(places >= 0, values[places], -np.inf)


def log_rate(life: Lifetime, age_from: np.ndarray, age_to: np.ndarray) -> Array:
    """The log of (H(age_to) - H(age_from)) / width: cases per person-year."""
    if life._differs_by_row:
        rows = np.arange(len(age_from))
    else:
        (age_from, age_to), rows = np.unique([age_from, age_to], axis=1, return_inverse=True)
    at_end, at_start = log_cumulative_at(life, age_to, age_from)
    return (log_difference(at_end, at_start) - np.log(age_to - age_from))[rows]
