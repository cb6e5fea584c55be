"""A cell under continuous irradiation. Its lifetime ends when the damage can no longer be repaired."""

from typing import Self

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter
from likelihoods._prior import Prior
from likelihoods.errors import InputError
from likelihoods.kernels.laplace import Origin, summed
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.phases import Phases
from likelihoods.lifetimes.repair_laws import check_repair_laws, finest_for, repaired_by
from likelihoods.lifetimes.waiting import rate_parameter
from likelihoods.math import Array, Numbers, Numeric
from likelihoods.radiation._scheme import Scheme, TimedScheme
from likelihoods.radiation._solutions import Solution, curves_of, solve


def damage_parameter(about: str) -> Parameter:
    parameter = rate_parameter(about, domain="nonnegative")
    parameter.unit = "per exposure"  # per Gy inside Irradiated; otherwise per time
    return parameter


class Cell(Lifetime):
    has_jumps = False

    def _title(self, parts: list[str]) -> str:
        return repaired_by(super()._title([]), parts)

    def damage_scheme(self) -> Scheme | TimedScheme:
        """The cell's states, and the rates or waiting times between them."""
        raise NotImplementedError

    def damaged_faster(self, factor: Numeric) -> Self:
        """With every damage rate multiplied, unchecked."""
        if not isinstance(self.damage_scheme(), Scheme):
            raise InputError(
                "Only rates of damage can grow with the dose, not waiting times. Use rates, or vary by dose."
            )
        rates = {leaf.path: leaf.value for leaf in self.walk_leaves() if leaf.parameter.unit == "per exposure"}
        scaled = {
            id(rate): rate * factor for rate in rates.values() if rate is not None and not isinstance(rate, Prior)
        }
        return self.with_values({path: scaled[id(rate)] for path, rate in rates.items()})  # tied rates stay one object

    def log_undamaged(self, t: Numbers) -> Array:
        """The log of the chance of having no damage at t, which Ali calls the survival probability."""
        return self._over_time(t, lambda t: self._solved(t).log_undamaged(), 0.0, -np.inf)

    def state_probabilities(self, t: Numbers) -> Array:
        """The chance of each state, along a new last axis: undamaged, each damaged state, and lost for good."""
        ends = np.eye(len(self.damage_scheme().repair) + 2)
        return self._over_time(t, lambda t: xp.last_axis(self._solved(t).states()), ends[0], ends[-1], floor=0.01)

    def renewal_frequency(self, t: Numbers) -> Array:
        """The rate of returns to the undamaged state."""
        return self._over_time(t, lambda t: self._solved(t).renewals(), 0.0, 0.0, floor=0.01)

    def time_in_states(self) -> Array:
        """The expected time in the undamaged state and in each damaged one. They add up to `mean()`."""
        origin = Origin(*self.parameter_values())
        found = self.damage_scheme().transforms(origin)
        return xp.last_axis([_quotient(origin.value(state), origin.value(found.density)) for state in found.states])

    def _moments(self) -> tuple[Numeric, Numeric]:
        origin = Origin(*self.parameter_values())
        found = self.damage_scheme().transforms(origin)
        alive, rate = summed(found.states), origin.value(found.density)
        mean = _quotient(origin.value(alive), rate)

        def variance(mean: Array) -> Array:
            return 2 * _quotient(mean * origin.slope(found.denominator) - origin.slope(alive), rate) - mean**2

        return mean, xp.branch(rate > 0, mean, 0.0, variance, np.inf)[()]

    def _curves(self, t: Array) -> Curves:
        return curves_of(self.damage_scheme(), t, *self.parameter_values())

    def _solved(self, t: Array) -> Solution:
        return solve(self.damage_scheme(), t, *self.parameter_values())

    def as_phases(self) -> Phases | None:
        layout = self.damage_scheme().layout()
        return Phases(layout.size - 1, layout.chain.edges) if layout else None

    def own_finest_level(self) -> int | None:
        if self.damage_scheme().layout() is not None:
            return None
        return finest_for(self.damage_scheme().repair) if isinstance(self.damage_scheme(), Scheme) else 4

    def _check(self) -> None:
        check_repair_laws(getattr(self, "repair", ()))


def _quotient(top: Array, bottom: Array) -> Array:
    """Infinite for a cell that is never lost."""
    return xp.branch(bottom > 0, bottom, 1.0, lambda bottom: top / bottom, np.inf)[()]
