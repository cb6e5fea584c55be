"""Units that fail, and are repaired as good as new (Ali 2003, chapter 2).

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
from likelihoods.lifetimes.rate_or_law import Clock, as_law, as_rates, rate_or_law
from likelihoods.lifetimes.repair_laws import check_repair_laws, finest_for, repair_laws, repaired_by
from likelihoods.lifetimes.waiting import exponential
from likelihoods.math import Array, Numbers, Numeric
from likelihoods.repairable._chain import by_chain

# Transforms of quantities, in proportion: each is to be divided by s times the last, which covers every state.
Transforms = Callable[[Points], Sequence[Complex]]
Invert = Callable[[Transforms], list[Array]]


def unit_fields(count: int) -> tuple[Field[tuple[Clock, ...]], Field[tuple[Lifetime, ...]], Count]:
    failure = rate_or_law("failure rate of each unit").per("units")
    return failure, repair_laws("units"), Count(default=count, least=count, most=count, about="number of units")


class System(Lifetime):
    """As a lifetime, a system is the time to its first failure. Everything starts new; t=inf is the steady state."""

    _citation = "Ali (2003)"
    repairers: ClassVar[tuple[int, ...]]  # of each unit
    states: ClassVar[tuple[tuple[int, ...], ...]]  # the units that are down in each, numbered from zero
    can_wear: ClassVar[bool] = False  # whether a running time may be other than exponential
    has_jumps = False

    @staticmethod
    def is_up(failed: Collection[int]) -> bool:
        """Whether the system works with these units failed. Unless a design says otherwise, it needs every unit."""
        return not failed

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        """The failure and renewal frequencies, then the chance of each state, for any laws."""
        raise NotImplementedError

    def _title(self, parts: list[str]) -> str:
        return repaired_by(self, super()._title([]), parts)

    def _first_failure(self) -> Lifetime:
        return self.fast_repair_limit()

    def _fast_rate(self) -> Numeric:
        """The rate of first failure in the limit of fast repair."""
        return xp.total(self._rates)

    @property
    def _rates(self) -> list[Numeric]:
        """Of failure; for a unit that wears, in the long run."""
        return [1 / each.mean_and_variance()[0] if isinstance(each, Lifetime) else each for each in self.unit_laws[0]]

    def state_probabilities(self, t: Numbers) -> Array:
        """The chance of each of `states`, along a new last axis."""
        return xp.last_axis([self._measure(t, 2 + n) for n in range(len(self.states))])

    def availability(self, t: Numbers) -> Array:
        """The chance that the system is up at t; in the long run if t is infinite."""
        return self._measure(t, *self._places(up=True))

    def unavailability(self, t: Numbers) -> Array:
        """The chance that it is down, with more digits than 1 - availability."""
        return self._measure(t, *self._places(up=False))

    def failure_frequency(self, t: Numbers) -> Array:
        """The rate at which the system goes down."""
        return self._measure(t, 0)

    def renewal_frequency(self, t: Numbers) -> Array:
        """The rate of returns to all units up."""
        return self._measure(t, 1)

    def fast_repair_limit(self) -> Lifetime:
        """The time to first failure when repairs are far shorter than lives (Ali 2.6). Compare its mean with `mean()`."""
        self.parameter_values()
        return exponential(self._fast_rate())

    @property
    def unit_laws(self) -> tuple[Sequence[Clock], Sequence[Lifetime]]:
        """The failure rate or running time of each unit, and the law of its repair time."""
        raise NotImplementedError

    def _places(self, up: bool) -> list[int]:
        return [2 + n for n, failed in enumerate(self.states) if self.is_up(failed) == up]

    def _measure(self, t: Numbers, *which: int) -> Array:
        """The sum of these entries of `_measures`."""

        def total(t: Array | None) -> Array:
            found = self._measures(t)
            return xp.array(xp.total([found[n] for n in which]))

        self.parameter_values()
        t = times(t)
        steady = total(None) if xp.is_symbolic(t) or np.isinf(t).any() else 0.0
        if not xp.is_symbolic(t) and np.all(t == np.inf):
            return (steady + np.zeros(t.shape))[()]
        return self._over_time(t, total, float(2 in which), steady, True, floor=0.01)

    def _measures(self, t: Array | None) -> Sequence[Array]:
        """At finite times, or with None in the steady state."""
        rates, repair = as_rates(*self.unit_laws[0]), self.unit_laws[1]
        if rates and (exact := by_chain(rates, repair, self.repairers, self.is_up, self.states, t)) is not None:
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
        failure, repair = self.unit_laws
        exact = as_rates(*failure) and all(law.as_phases() is not None for law in repair)
        return None if exact else finest_for([*map(as_law, failure), *repair])

    def _check(self) -> None:
        check_repair_laws(self.unit_laws[1])
        if not self.can_wear and any(isinstance(each, Lifetime) for each in self.unit_laws[0]):
            raise InputError(
                "failure must be a rate here. One unit ages while another waits or is repaired, so this design never starts "
                "afresh and has no exact solution. RepairableUnit and IndependentPair take waiting times."
            )
        if all(isinstance(rate, float) and rate == 0 for rate in self.unit_laws[0]):
            raise InputError("no unit ever fails. Give at least one a positive failure rate.")


class SeveralUnits(System):
    """A design that declares its `unit_fields`."""

    failure: Field[tuple[Clock, ...]]
    repair: Field[tuple[Lifetime, ...]]

    @property
    def unit_laws(self) -> tuple[Sequence[Clock], Sequence[Lifetime]]:
        return self.failure, self.repair
