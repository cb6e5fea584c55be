"""A cell under continuous irradiation. Its lifetime ends when the damage can no longer be repaired."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from likelihoods import math as xp
from likelihoods._errors import InputError
from likelihoods._fields import Parameter, Part
from likelihoods.kernels.laplace import Line, Origin, decay_rate
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.phases import Phases
from likelihoods.lifetimes.waiting import Exponential, rate_parameter
from likelihoods.math import Array
from likelihoods.radiation._scheme import Scheme, TimedScheme, Transforms


def damage_parameter(about: str, **options: Any) -> Parameter:
    parameter = rate_parameter(about, domain="nonnegative", **options)
    parameter.unit = "per exposure"  # per Gy inside Irradiated; otherwise per time
    return parameter


def repair_laws(length: str) -> Part:
    return Part(
        Lifetime, length=length, missing=Exponential, about="waiting time for each repair; exponential if left out"
    )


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
        origin = Origin(*self._numbers())
        found = self._scheme().transforms(origin)
        return xp.last_axis([_quotient(origin.value(state), origin.value(found.density)) for state in found.states])

    def _moments(self) -> tuple[Array, Array]:
        origin = Origin(*self._numbers())
        found = self._scheme().transforms(origin)
        alive, rate = xp.total(found.states), origin.value(found.density)
        mean = _quotient(origin.value(alive), rate)

        def variance(mean: Array) -> Array:
            return 2 * _quotient(mean * origin.slope(found.denominator) - origin.slope(alive), rate) - mean**2

        return mean, xp.branch(rate > 0, mean, 0.0, variance, np.inf)[()]

    def _curves(self, t: Array) -> Curves:
        return curves_of(self._scheme(), t, *self._numbers())

    def _solved(self, t: Array) -> "_ByChain | _ByTransform":
        return solve(self._scheme(), t, *self._numbers())

    def _phases(self) -> Phases | None:
        layout = self._scheme().layout()
        return Phases(layout.size - 1, layout.chain.edges) if layout else None

    def _own_finest(self) -> int | None:
        if self._scheme().layout() is not None:
            return None
        return finest_for(self._scheme().repair) if isinstance(self._scheme(), Scheme) else 4

    def _check(self) -> None:
        check_repair_laws(getattr(self, "repair", ()))


def _has_closed_transform(law: Lifetime) -> bool:
    return all(type(node)._survival_transform is not Lifetime._survival_transform for _, node in law._nodes())  # type: ignore[attr-defined]


def finest_for(laws: Sequence[Lifetime]) -> int:
    """Refining a transform that is itself a quadrature costs the square."""
    return 11 if all(map(_has_closed_transform, laws)) else 4


def check_repair_laws(laws: Sequence[Lifetime]) -> None:
    for law in laws:
        if law._discrete and not _has_closed_transform(law):
            raise InputError(f"{law} counts steps, so it cannot be a repair time. Use Gamma or Fixed.")


def _quotient(top: Array, bottom: Array) -> Array:
    """Infinite for a cell that is never lost."""
    return xp.branch(bottom > 0, bottom, 1.0, lambda bottom: top / bottom, np.inf)[()]


def solve(scheme: Scheme | TimedScheme, t: Array, *numbers: Array) -> "_ByChain | _ByTransform":
    return _ByTransform(scheme, t, *numbers) if scheme.layout() is None else _ByChain(scheme, t)


def curves_of(scheme: Scheme | TimedScheme, t: Array, *numbers: Array) -> Curves:
    return Curves.from_tails(*solve(scheme, t, *numbers).log_tails())


class _ByChain:
    def __init__(self, scheme: Any, t: Array) -> None:
        self._layout, self._t = scheme.layout(), t
        self._chain = self._layout.chain

    def log_tails(self) -> list[Array]:
        return list(self._chain.log_tails(self._t))

    def log_undamaged(self) -> Array:
        chance, rest = self._layout.states[0], self._chain.outside(0)
        return Curves.from_tails(0.0, *self._chain.log_readouts([rest, chance], self._t)).log_sf

    def states(self) -> list[Array]:
        return [xp.exp(each) for each in self._chain.log_readouts(self._layout.states, self._t)]

    def renewals(self) -> Array:
        return xp.exp(self._chain.log_readouts([self._chain.flow_into(0)], self._t)[0])


class _ByTransform:
    def __init__(self, scheme: Any, t: Array, *numbers: Array) -> None:
        self._started = t > 0
        t = xp.broadcast(xp.where(self._started, t, 1.0), *numbers)[0]
        latest = xp.constant(t if any(getattr(each, "ndim", 0) for each in numbers) else t.max())
        decay = decay_rate(lambda points: scheme.transforms(points).denominator, latest, *numbers)
        self._early = decay * t < 2  # later, the CDF is not small and is taken as 1 - S
        self._line = Line(t, xp.constant(xp.where(self._early, 0.0, decay - 2 / t)))
        self._found: Transforms = scheme.transforms(self._line)

    def _small(self, numerator: Any) -> Array:
        """The log of the integral of a flow, where it is early enough to matter; elsewhere zero."""
        transform = numerator * self._found.scale * self._line.s.inverse()
        return xp.where(self._started, self._line.log_invert(transform, self._early), -np.inf)

    def _log(self, numerator: Any, at_zero: float) -> Array:
        return xp.where(self._started, self._line.log_invert(numerator * self._found.scale), at_zero)

    def log_tails(self) -> list[Array]:
        density = self._found.density
        return [self._log(density, -np.inf), self._small(density), self._log(xp.total(self._found.states), 0.0)]

    def log_undamaged(self) -> Array:
        damaged = self._small(self._found.density + self._line.s * xp.total(self._found.states[1:]))
        return Curves.from_tails(0.0, damaged, self._log(self._found.states[0], 0.0)).log_sf

    def _plain(self, numerator: Any) -> Array:
        return self._line.invert(numerator * self._found.scale)

    def states(self) -> list[Array]:
        return [*map(self._plain, self._found.states), xp.exp(Curves.from_tails(*self.log_tails()).log_cdf)]

    def renewals(self) -> Array:
        return self._plain(self._found.renewals)
