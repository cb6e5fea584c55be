"""Incidence in age bands: the hazard averaged over the band, never its value at the midpoint.

People are spread evenly over an ordinary band. In an open band, such as 85+, they thin out with age as they die of other
causes. Its rate is the mean cumulative hazard from the start of the band to death, over the mean years lived in it. That
is the hazard weighted by survival.
"""

from functools import cache

import numpy as np

from likelihoods import math as xp
from likelihoods.lifetimes.base import Lifetime
from likelihoods.math import Array

# Mortality from all causes follows Gompertz's law. These round values leave a little over six years to live at 85, as
# in recent life tables of high-income countries.
_MORTALITY_AT_85 = 0.09  # per year
_MORTALITY_GROWTH = 0.1  # per year, so that it doubles every seven years
_LONGEST_LIFE = 130.0  # years: nobody stays longer than this in any band
_STEPS = 500  # in which deaths are tabulated across a band, so that each is at most a few months
_EXIT_COUNT = 4  # ages that stand for all the ages at death. They are exact for a cumulative hazard of degree 7.


def log_rate(life: Lifetime, age_from: np.ndarray, age_to: np.ndarray, is_open: np.ndarray | None = None) -> Array:
    """Return the log of the cases per person-year. In a band that is not open, that is (H(age_to) - H(age_from)) / width."""
    if is_open is None or not is_open.any():
        return life.log_hazard_between(age_from, age_to) - np.log(age_to - age_from)
    stays, shares = _stays(age_from, age_to, is_open)
    starts = np.tile(age_from, (_EXIT_COUNT, 1))
    log_cases = xp.logsumexp(life.log_hazard_between(starts, starts + stays) + np.log(shares))
    return log_cases - np.log(np.sum(shares * stays, axis=0))


def mean_ages(age_from: np.ndarray, age_to: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """Return the mean age of the people in each band, which is its middle unless it is open."""
    stays, shares = _stays(age_from, age_to, is_open)
    mean_years_in_band = np.sum(shares * stays**2 / 2, axis=0) / np.sum(shares * stays, axis=0)
    return np.where(is_open, age_from + mean_years_in_band, (age_from + age_to) / 2)


def _stays(age_from: np.ndarray, age_to: np.ndarray, is_open: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the years that people stay in each band, and the share who stay so long. There is a column for each band."""
    stays = np.tile((age_to - age_from).astype(float), (_EXIT_COUNT, 1))
    shares = np.full(stays.shape, 1 / _EXIT_COUNT)
    for row in np.flatnonzero(is_open):
        stays[:, row], shares[:, row] = _stays_in_open_band(float(age_from[row]), float(age_to[row]))
    return stays, shares


@cache
def _stays_in_open_band(start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of Gauss's rule for the years until death or the band's end (Golub and Welsch 1969)."""
    edges = np.linspace(0, min(end - start, _LONGEST_LIFE), _STEPS + 1)
    mortality_at_start = _MORTALITY_AT_85 * np.exp(_MORTALITY_GROWTH * (start - 85))
    survival = np.exp(-mortality_at_start * np.expm1(_MORTALITY_GROWTH * edges) / _MORTALITY_GROWTH)
    stays = np.append((edges[:-1] + edges[1:]) / 2, edges[-1])
    shares = np.append(-np.diff(survival), survival[-1])
    polynomials = np.linalg.qr(np.sqrt(shares)[:, None] * np.vander(stays, _EXIT_COUNT, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(polynomials.T @ (stays[:, None] * polynomials))
    return nodes, vectors[0] ** 2
