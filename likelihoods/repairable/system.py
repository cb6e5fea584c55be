"""Units that fail at constant rates and are repaired as good as new (Ali 2003, chapter 2).

A design says who repairs each unit and when the system is up. A repairer takes units in the order they failed, and
while the system is down its working units are switched off and cannot fail.
"""

from collections.abc import Callable, Collection, Sequence
from typing import ClassVar

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Field
from likelihoods.errors import InputError
from likelihoods.kernels.laplace import Complex, Line, Origin, Points
from likelihoods.lifetimes._timed import times
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.repair_laws import check_repair_laws, finest_for, repair_laws, repaired_by
from likelihoods.lifetimes.waiting import Exponential, exponential, rate_parameter
from likelihoods.math import Array, Numbers, Numeric
from likelihoods.repairable._chain import by_chain

# Transforms of quantities, in proportion: each is to be divided by s times the last, which covers every state.
Transforms = Callable[[Points], Sequence[Complex]]
Invert = Callable[[Transforms], list[Array]]


def unit_fields(count: int) -> tuple[Field[tuple[Numeric, ...]], Field[tuple[Lifetime, ...]], Count]:
    failure = rate_parameter("failure rate of each unit", domain="nonnegative").per("units")
    return failure, repair_laws("units"), Count(default=count, least=count, most=count, about="number of units")


class System(Lifetime):
    """As a lifetime, a system is the time to its first failure. Everything starts new; t=inf is the steady state."""

    _citation = "Ali (2003)"
    repairers: ClassVar[tuple[int, ...]]  # of each unit
    has_jumps = False

    @staticmethod
    def is_up(failed: Collection[int]) -> bool:
        """Whether the system works with these units failed. Unless a design says otherwise, it needs every unit."""
        return not failed

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        """The chances of being up and down, and the failure and renewal frequencies, for any repair laws."""
        raise NotImplementedError

    def _title(self, parts: list[str]) -> str:
        return repaired_by(super()._title([]), parts)

    def _first_failure(self) -> Lifetime:
        return exponential(self._fast_rate())

    def _fast_rate(self) -> Numeric:
        """The rate of first failure in the limit of fast repair."""
        return xp.total(self.unit_laws[0])

    def availability(self, t: Numbers) -> Array:
        """The chance that the system is up at t; in the long run if t is infinite."""
        return self._measure(t, 0)

    def unavailability(self, t: Numbers) -> Array:
        """The chance that it is down, with more digits than 1 - availability."""
        return self._measure(t, 1)

    def failure_frequency(self, t: Numbers) -> Array:
        """The rate at which the system goes down."""
        return self._measure(t, 2)

    def renewal_frequency(self, t: Numbers) -> Array:
        """The rate of returns to all units up."""
        return self._measure(t, 3)

    def fast_repair_limit(self) -> Exponential:
        """The time to first failure when repairs are far shorter than lives (Ali 2.6). Compare its mean with `mean()`."""
        self.parameter_values()
        return exponential(self._fast_rate())

    @property
    def unit_laws(self) -> tuple[Sequence[Numeric], Sequence[Lifetime]]:
        """The failure rate of each unit, and the law of its repair time."""
        raise NotImplementedError

    def _measure(self, t: Numbers, which: int) -> Array:
        self.parameter_values()
        t = times(t)
        steady = self._measures(None)[which] if xp.is_symbolic(t) or np.isinf(t).any() else 0.0
        if not xp.is_symbolic(t) and np.all(t == np.inf):
            return (steady + np.zeros(t.shape))[()]
        return self._over_time(t, lambda t: self._measures(t)[which], float(which == 0), steady, True, floor=0.01)

    def _measures(self, t: Array | None) -> Sequence[Array]:
        """At finite times, or with None in the steady state."""
        if (exact := by_chain(*self.unit_laws, self.repairers, self.is_up, t)) is not None:
            return exact
        numbers = self.parameter_values()

        def invert(transforms: Transforms) -> list[Array]:
            if t is None:
                origin = Origin(*numbers)
                *parts, whole = map(origin.value, transforms(origin))
                return [part / whole for part in parts]
            line = Line(xp.broadcast(xp.where(t > 0, t, 1e-60), *numbers)[0])
            *tops, bottom = transforms(line)
            return [line.invert(top * (line.s * bottom).inverse()) for top in tops]

        return self._by_transform(invert)

    def _curves(self, t: Array) -> Curves:
        return self._first_failure().curves_at(t)

    def _moments(self) -> tuple[Numeric, Numeric]:
        return self._first_failure().mean_and_variance()

    def own_finest_level(self) -> int | None:
        return None if all(law.as_phases() is not None for law in self.unit_laws[1]) else finest_for(self.unit_laws[1])

    def _check(self) -> None:
        check_repair_laws(self.unit_laws[1])
        if all(isinstance(rate, float) and rate == 0 for rate in self.unit_laws[0]):
            raise InputError("no unit ever fails. Give at least one a positive failure rate.")


class SeveralUnits(System):
    """A design that declares its `unit_fields`."""

    failure: Field[tuple[Numeric, ...]]
    repair: Field[tuple[Lifetime, ...]]

    @property
    def unit_laws(self) -> tuple[Sequence[Numeric], Sequence[Lifetime]]:
        return self.failure, self.repair
