"""A scheme's curves over time: from its Markov chain if it has one, and otherwise by Laplace inversion."""

from functools import reduce

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels.chain import Chain
from likelihoods.kernels.interpolation import tabulated
from likelihoods.kernels.laplace import Complex, Line, decay_rate, summed
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.states.solvable import Layout, Solvable, Transforms


def solve(scheme: Solvable, t: Array, *numbers: Numeric) -> "Solution":
    layout = scheme.layout()
    return _ByTransform(scheme, t, *numbers) if layout is None else _ByChain(layout, t)


def curves_of(scheme: Solvable, t: Array, *numbers: Numeric) -> Curves:
    """A graph at very many times interpolates between a few, where each would take a quadrature."""
    many = isinstance(t, np.ndarray) and t.size > 100 and t.min() > 0 and xp.is_symbolic(*numbers)
    if (
        many
        and scheme.finest_level < 5
        and not any(getattr(each, "ndim", 0) for each in numbers)
        and not scheme.layout()
    ):
        depth = max(2.0, float(np.log(t.max() / t.min())) + 0.1)
        return Curves.from_tails(
            *tabulated(lambda x: Curves.from_tails(*solve(scheme, x, *numbers).log_tails()).tails, t, depth=depth)(t)
        )
    return Curves.from_tails(*solve(scheme, t, *numbers).log_tails())


class _ByChain:
    def __init__(self, layout: Layout, t: Array) -> None:
        self._layout, self._chain, self._t = layout, layout.chain, t

    def log_tails(self) -> list[Array]:
        return list(self._chain.log_tails(self._t))

    def log_undamaged(self) -> Array:
        chance, rest = self._layout.states[0], self._chain.outside(*self._layout.states[0].states)
        return Curves.from_tails(0.0, *self._chain.log_readouts([rest, chance], self._t)).log_sf

    def states(self) -> list[Array]:
        apart = Chain(self._layout.size, self._layout.damage + self._layout.repair)
        return [xp.exp(each) for each in apart.log_readouts(self._layout.states, self._t)]

    def renewals(self) -> Array:
        return xp.exp(self._chain.log_readouts([self._chain.flow_into(*self._layout.states[0].states)], self._t)[0])


class _ByTransform:
    def __init__(self, scheme: Solvable, t: Array, *numbers: Numeric) -> None:
        self._scheme, self._started = scheme, t > 0
        t = xp.broadcast(xp.where(self._started, t, 1.0), *numbers)[0]
        latest = xp.constant(t if any(getattr(each, "ndim", 0) for each in numbers) else t.max())
        decay = decay_rate(lambda points: _least_pivot(scheme.transforms(points)), latest, *numbers)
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
        if len(self._found.endings) == 1:
            return [*map(self._plain, self._found.states), xp.exp(Curves.from_tails(*self.log_tails()).log_cdf)]
        found = self._scheme.transforms(line := Line(self._line.t))  # unshifted, as these do not die away
        return [
            line.invert(each * found.scale)
            for each in (*found.states, *(flow * line.s.inverse() for flow in found.endings))
        ]

    def renewals(self) -> Array:
        return self._plain(self._found.renewals)


def _least_pivot(found: Transforms) -> Complex:
    return Complex(reduce(xp.minimum, [each.re for each in found.pivots], found.denominator.re), 0.0)


Solution = _ByChain | _ByTransform
