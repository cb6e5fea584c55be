"""A lifetime's five curves at given times, each derived from the others without losing either tail."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from likelihoods import math as xp
from likelihoods.math import Array, Numeric

_TINY = -37.0  # for a log probability below this, 1 - e^-H equals H to rounding


class Curves:
    """Logs of the cumulative hazard, the hazard, the density, the CDF and the survival function.

    A lifetime's `_curves` returns one. The log hazard is given as a function, which is called only if it is needed.

    >>> times = np.array([1.0, 2.0])
    >>> lk.Curves(np.log(0.5 * times), lambda: np.full(2, np.log(0.5))).log_sf
    array([-0.5, -1. ])
    """

    def __init__(self, log_cumulative: Array, log_hazard: Callable[[], Array]) -> None:
        self.log_cumulative = log_cumulative
        self._log_hazard = log_hazard

    @classmethod
    def from_tails(cls, log_pdf: Numeric, log_cdf: Numeric, log_sf: Numeric, *, discrete: bool = False) -> "Curves":
        """Only the smaller tail is trusted: the other is its complement. If `discrete`, `log_pdf` is a probability."""
        log_pdf, log_cdf, log_sf = xp.array(log_pdf), xp.array(log_cdf), xp.array(log_sf)
        early = (log_cdf < log_sf) & (log_sf > -0.7)
        sf = xp.branch(early, log_cdf, -1.0, xp.log1mexp, log_sf)
        log_cumulative = xp.branch(~early | (log_cdf > _TINY), sf, -1.0, lambda sf: xp.log(-sf), log_cdf)
        curves = cls(log_cumulative, lambda: ratio(log_pdf, xp.logaddexp(sf, log_pdf) if discrete else sf))
        curves.log_pdf, curves.log_sf = log_pdf, sf
        curves.log_cdf = xp.branch(~early, log_sf, -1.0, xp.log1mexp, log_cdf)
        return curves

    @property
    def tails(self) -> list[Array]:
        return [self.log_pdf, self.log_cdf, self.log_sf]

    @cached_property
    def log_hazard(self) -> Array:
        return self._log_hazard()

    @cached_property
    def log_sf(self) -> Array:
        with np.errstate(over="ignore"):  # a log survival below -1e308 is rightly minus infinity
            return -xp.exp(self.log_cumulative)

    @cached_property
    def log_cdf(self) -> Array:
        return xp.branch(self.log_cumulative > _TINY, self.log_sf, -1.0, xp.log1mexp, self.log_cumulative)

    @cached_property
    def log_pdf(self) -> Array:
        with np.errstate(invalid="ignore"):  # an infinite hazard, once nobody is left, is not used
            return xp.where(self.log_sf <= -np.inf, -np.inf, self.log_hazard + self.log_sf)


def ratio(log_top: Array, log_bottom: Array) -> Array:
    """A ratio in logs; infinite where the denominator is zero, as a hazard is once nobody is left."""
    return xp.branch(~(log_bottom <= -np.inf), log_bottom, 0.0, lambda bottom: log_top - bottom, np.inf)


def log_difference(log_large: Array, log_small: Array) -> Array:
    """log(large - small) from their logs."""
    some = ~(log_small <= -np.inf)  # NaN passes through
    return log_large + xp.branch(some, log_small - xp.where(some, log_large, 0.0), -1.0, xp.log1mexp, 0.0)


def any_never(logs: list[Numeric]) -> Numeric:
    """The log of the chance that at least one of several independent steps never ends, from that of each."""
    possible = [log for log in logs if not (isinstance(log, float) and log == -np.inf)]
    return xp.log1mexp(xp.total([xp.log1mexp(log) for log in possible])) if possible else -np.inf


def power_law(log_level: Numeric, power: Numeric, t: Array) -> Curves:
    """H(t) = level × t^power."""
    return Curves(log_level + xp.log_power(t, power), lambda: log_level + xp.log(power) + xp.log_power(t, power - 1))
