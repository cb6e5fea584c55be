"""A cell under continuous irradiation. Its lifetime ends when the damage can no longer be repaired."""

from typing import Self

import numpy as np

from likelihoods._fields import Parameter
from likelihoods._prior import Prior
from likelihoods.errors import InputError
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.repair_laws import check_repair_laws, repaired_by
from likelihoods.lifetimes.waiting import rate_parameter
from likelihoods.math import Array, Numbers, Numeric
from likelihoods.states.base import InStates

PER_EXPOSURE = "per exposure"  # per Gy inside Irradiated; otherwise per time


def damage_parameter(about: str) -> Parameter:
    parameter = rate_parameter(about, domain="nonnegative")
    parameter.unit = PER_EXPOSURE
    return parameter


class Cell(InStates):
    def _title(self, parts: list[str]) -> str:
        return repaired_by(self, super()._title([]), parts)

    def damaged_faster(self, factor: Numeric) -> Self:
        """With every damage rate multiplied, unchecked."""
        if any(isinstance(value, Lifetime) and path[0] != "repair" for path, _, value in self.walk_entries()):
            raise InputError(
                "Only rates of damage can grow with the dose, not waiting times. Use rates, or vary by dose."
            )
        rates = {leaf.path: leaf.value for leaf in self.walk_leaves() if leaf.parameter.unit == PER_EXPOSURE}
        scaled = {
            id(rate): rate * factor for rate in rates.values() if rate is not None and not isinstance(rate, Prior)
        }
        return self.with_values({path: scaled[id(rate)] for path, rate in rates.items()})  # tied rates stay one object

    def log_undamaged(self, t: Numbers) -> Array:
        """The log of the chance of having no damage at t, which Ali calls the survival probability."""
        first = -np.inf if self.state_scheme().start else 0.0
        return self._over_time(t, lambda t: self._solved(t).log_undamaged(), first, -np.inf)

    def renewal_frequency(self, t: Numbers) -> Array:
        """The rate of returns to the undamaged state."""
        return self._over_time(t, lambda t: self._solved(t).renewals(), 0.0, 0.0, floor=0.01)

    def _check(self) -> None:
        check_repair_laws(getattr(self, "repair", ()))
