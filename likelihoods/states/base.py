"""A lifetime that ends when a process reaches a state with no way out."""

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels.laplace import Origin, summed
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.phases import Phases
from likelihoods.math import Array, Numbers, Numeric
from likelihoods.states.solutions import Solution, curves_of, solve
from likelihoods.states.solvable import Solvable


class InStates(Lifetime):
    has_jumps = False

    def state_scheme(self) -> Solvable:
        """Its states, and the rates or waiting times between them."""
        raise NotImplementedError

    def state_probabilities(self, t: Numbers) -> Array:
        """The chance of each state at t, along a new last axis. For a cell: undamaged, each damaged state, and lost."""
        scheme, origin = self.state_scheme(), Origin(*self.parameter_values())
        ends = np.eye(scheme.transient + scheme.endings)
        last = ends[-1]
        if scheme.endings > 1:
            found = scheme.transforms(origin)
            last = xp.last_axis([0.0] * scheme.transient + [origin.value(each * found.scale) for each in found.endings])
        return self._over_time(
            t, lambda t: xp.last_axis(self._solved(t).states()), ends[scheme.start], last, floor=0.01
        )

    def time_in_states(self) -> Array:
        """The expected time in each state that has a way out. They add up to `mean()`."""
        origin = Origin(*self.parameter_values())
        found = self.state_scheme().transforms(origin)
        return xp.last_axis([_quotient(origin.value(state), origin.value(found.density)) for state in found.states])

    def _moments(self) -> tuple[Numeric, Numeric]:
        return moments_of(self.state_scheme(), *self.parameter_values())

    def _curves(self, t: Array) -> Curves:
        return curves_of(self.state_scheme(), t, *self.parameter_values())

    def _solved(self, t: Array) -> Solution:
        return solve(self.state_scheme(), t, *self.parameter_values())

    def as_phases(self) -> Phases | None:
        layout = self.state_scheme().layout()
        return Phases(layout.size - layout.endings, layout.chain.edges) if layout else None

    def own_finest_level(self) -> int | None:
        return None if self.state_scheme().layout() else self.state_scheme().finest_level


def moments_of(scheme: Solvable, *numbers: Numeric) -> tuple[Numeric, Numeric]:
    origin = Origin(*numbers)
    found = scheme.transforms(origin)
    alive, rate = summed(found.states), origin.value(found.density)
    mean = _quotient(origin.value(alive), rate)

    def variance(mean: Array) -> Array:
        return 2 * _quotient(mean * origin.slope(found.denominator) - origin.slope(alive), rate) - mean**2

    return mean, xp.branch(rate > 0, mean, 0.0, variance, np.inf)[()]


def _quotient(top: Array, bottom: Array) -> Array:
    """Infinite for a process that never ends."""
    return xp.branch(bottom > 0, bottom, 1.0, lambda bottom: top / bottom, np.inf)[()]
