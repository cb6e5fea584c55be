"""One person's exposures, and the periods of constant rates into which they divide a life."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from likelihoods import math as xp
from likelihoods.math import Array, Numeric

# The length of the window that stands in for an acute dose: half a minute, if ages are in years. The relative error
# is about this times the fastest rate. A power of two can be added to an age with almost no rounding.
_INSTANT = 2.0**-20


def is_zero(value: object) -> bool:
    """Return whether a parameter is fixed at zero, so that its terms can be left out of a formula."""
    return isinstance(value, float) and value == 0


@dataclass(frozen=True)
class Period:
    """A span of age with one dose rate. `response` is the dose response at that rate."""

    start: Numeric
    end: Numeric
    response: Numeric

    def raised(self, rate: Numeric, slope: Numeric) -> Numeric:
        """Return a mutation rate as it is during this period."""
        if is_zero(slope) or is_zero(self.response):
            return rate
        return rate * (1 + slope * self.response)

    def overlap(self, since: Numeric, t: Array) -> tuple[Array, Array]:
        """Return the end and the length of this period's part of (since, t)."""
        end = xp.minimum(self.end, t)
        return end, xp.maximum(end - xp.maximum(self.start, since), 0.0)


@dataclass(frozen=True)
class AcuteDose:
    """A dose that is given all at once. `response` is the dose response at that dose."""

    age: Numeric
    response: Numeric


def periods_of(exposures: Sequence[Period | AcuteDose]) -> list[Period]:
    """Return a whole life as periods, unexposed and exposed in turn. The exposures must be in order of age.

    An exposure with no dose may have any ages, and becomes a period of no length.
    """
    periods = []
    since: Numeric = 0.0
    for exposure in exposures:
        has_dose = xp.array(exposure.response) > 0
        if isinstance(exposure, AcuteDose):
            start = xp.where(has_dose, xp.maximum(exposure.age, since), since)
            window = Period(start, start + _INSTANT, exposure.response / _INSTANT)
        else:
            start = xp.where(has_dose, exposure.start, since)
            window = Period(start, xp.where(has_dose, exposure.end, since), exposure.response)
        periods += [Period(since, start, 0.0), window]
        since = window.end
    return [*periods, Period(since, np.inf, 0.0)]


def rate_at(t: Array, periods: Sequence[Period], rate: Numeric, slope: Numeric) -> Numeric:
    """Return a mutation rate as it is just before age t."""
    if is_zero(slope):
        return rate
    current = rate
    for period in periods[1:]:
        current = xp.where(t > period.start, period.raised(rate, slope), current)
    return current
