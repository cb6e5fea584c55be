"""A cell under continuous irradiation. Its lifetime ends when the damage can no longer be repaired."""

from typing import Any

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter
from likelihoods.kernels.laplace import Origin
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.phases import Phases
from likelihoods.lifetimes.repair_laws import check_repair_laws, finest_for
from likelihoods.lifetimes.waiting import rate_parameter
from likelihoods.math import Array
from likelihoods.radiation._scheme import Scheme, TimedScheme
from likelihoods.radiation._solutions import Solution, curves_of, solve


def damage_parameter(about: str, **options: Any) -> Parameter:
    parameter = rate_parameter(about, domain="nonnegative", **options)
    parameter.unit = "per exposure"  # per Gy inside Irradiated; otherwise per time
    return parameter


class Cell(Lifetime):
    _shows_jumps = False

    def _scheme(self) -> Scheme | TimedScheme:
        raise NotImplementedError

    def log_undamaged(self, t: Array) -> Array:
        """The log of the chance of having no damage at t, which Ali calls the survival probability."""
        return self._over_time(t, lambda t: self._solved(t).log_undamaged(), 0.0, -np.inf)

    def state_probabilities(self, t: Array) -> Array:
        """The chance of each state, along a new last axis: undamaged, each damaged state, and lost for good."""
        ends = np.eye(len(self._scheme().repair) + 2)
        return self._over_time(t, lambda t: xp.last_axis(self._solved(t).states()), ends[0], ends[-1], floor=0.01)

    def renewal_frequency(self, t: Array) -> Array:
        """The rate of returns to the undamaged state."""
        return self._over_time(t, lambda t: self._solved(t).renewals(), 0.0, 0.0, floor=0.01)

    def time_in_states(self) -> Array:
        """The expected time in the undamaged state and in each damaged one. They add up to `mean()`."""
        origin = Origin(*self.parameter_values())
        found = self._scheme().transforms(origin)
        return xp.last_axis([_quotient(origin.value(state), origin.value(found.density)) for state in found.states])

    def _moments(self) -> tuple[Array, Array]:
        origin = Origin(*self.parameter_values())
        found = self._scheme().transforms(origin)
        alive, rate = xp.total(found.states), origin.value(found.density)
        mean = _quotient(origin.value(alive), rate)

        def variance(mean: Array) -> Array:
            return 2 * _quotient(mean * origin.slope(found.denominator) - origin.slope(alive), rate) - mean**2

        return mean, xp.branch(rate > 0, mean, 0.0, variance, np.inf)[()]

    def _curves(self, t: Array) -> Curves:
        return curves_of(self._scheme(), t, *self.parameter_values())

    def _solved(self, t: Array) -> Solution:
        return solve(self._scheme(), t, *self.parameter_values())

    def _phases(self) -> Phases | None:
        layout = self._scheme().layout()
        return Phases(layout.size - 1, layout.chain.edges) if layout else None

    def _own_finest(self) -> int | None:
        if self._scheme().layout() is not None:
            return None
        return finest_for(self._scheme().repair) if isinstance(self._scheme(), Scheme) else 4

    def _check(self) -> None:
        check_repair_laws(getattr(self, "repair", ()))


def _quotient(top: Array, bottom: Array) -> Array:
    """Infinite for a cell that is never lost."""
    return xp.branch(bottom > 0, bottom, 1.0, lambda bottom: top / bottom, np.inf)[()]
