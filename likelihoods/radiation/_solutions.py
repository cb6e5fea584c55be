"""A scheme's curves over time: from its Markov chain if it has one, and otherwise by Laplace inversion."""

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels.laplace import Complex, Line, decay_rate, summed
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.radiation._scheme import Layout, Scheme, TimedScheme, Transforms


def solve(scheme: Scheme | TimedScheme, t: Array, *numbers: Numeric) -> "Solution":
    layout = scheme.layout()
    return _ByTransform(scheme, t, *numbers) if layout is None else _ByChain(layout, t)


def curves_of(scheme: Scheme | TimedScheme, t: Array, *numbers: Numeric) -> Curves:
    return Curves.from_tails(*solve(scheme, t, *numbers).log_tails())


class _ByChain:
    def __init__(self, layout: Layout, t: Array) -> None:
        self._layout, self._chain, self._t = layout, layout.chain, t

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
    def __init__(self, scheme: Scheme | TimedScheme, t: Array, *numbers: Numeric) -> None:
        self._started = t > 0
        t = xp.broadcast(xp.where(self._started, t, 1.0), *numbers)[0]
        latest = xp.constant(t if any(getattr(each, "ndim", 0) for each in numbers) else t.max())
        decay = decay_rate(lambda points: scheme.transforms(points).denominator, latest, *numbers)
        self._early = decay * t < 2  # later, the CDF is not small and is taken as 1 - S
        self._line = Line(t, xp.constant(xp.where(self._early, 0.0, decay - 2 / t)))
        self._found: Transforms = scheme.transforms(self._line)

    def _small(self, numerator: Complex) -> Array:
        """The log of the integral of a flow, where it is early enough to matter; elsewhere zero."""
        transform = numerator * self._found.scale * self._line.s.inverse()
        return xp.where(self._started, self._line.log_invert(transform, self._early), -np.inf)

    def _log(self, numerator: Complex, at_zero: float) -> Array:
        return xp.where(self._started, self._line.log_invert(numerator * self._found.scale), at_zero)

    def log_tails(self) -> list[Array]:
        density = self._found.density
        return [self._log(density, -np.inf), self._small(density), self._log(summed(self._found.states), 0.0)]

    def log_undamaged(self) -> Array:
        damaged = self._small(self._found.density + self._line.s * summed(self._found.states[1:]))
        return Curves.from_tails(0.0, damaged, self._log(self._found.states[0], 0.0)).log_sf

    def _plain(self, numerator: Complex) -> Array:
        return self._line.invert(numerator * self._found.scale)

    def states(self) -> list[Array]:
        return [*map(self._plain, self._found.states), xp.exp(Curves.from_tails(*self.log_tails()).log_cdf)]

    def renewals(self) -> Array:
        return self._plain(self._found.renewals)


Solution = _ByChain | _ByTransform
