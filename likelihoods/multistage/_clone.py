"""A clone of premalignant cells that divide, die and transform: the closed form of its Riccati equation.

u is the chance that one cell has a malignant descendant. With p = -a and q the roots of Moolgavkar and Venzon (1979),
exp(division × ∫u) is a sum of positive terms, which is what keeps every digit when the rates are tiny.
"""

from dataclasses import dataclass
from functools import cached_property

from likelihoods import math as xp
from likelihoods.math import Array, Numeric


@dataclass(frozen=True)
class Span:
    """Where things stand after going back in time through a span of constant rates."""

    chance: Array  # u at the span's start
    integral: Array  # of u over the span
    chance_by_end: Array  # their derivatives in u at the span's end
    integral_by_end: Array


@dataclass(frozen=True)
class Clone:
    division: Numeric
    death: Numeric
    transformation: Numeric

    @cached_property
    def roots(self) -> tuple[Array, Array]:
        """(a, q), both positive: a - q = division - death - transformation, and a q = division × transformation."""
        growth, product = self.division - self.death - self.transformation, self.division * self.transformation
        rising = xp.array(growth) > 0
        large = (xp.sqrt(growth * growth + 4 * product) + xp.where(rising, growth, -growth)) / 2
        return xp.where(rising, large, product / large), xp.where(rising, product / large, large)

    @property
    def sojourn(self) -> Array:
        """The mean time from a clone's first cell to its first malignant one, for clones that get that far."""
        a, q = self.roots
        return xp.log1p(a / q) / a

    def back(self, length: Array, at_end: Numeric = 0.0) -> Span:
        a, q = self.roots
        both, grown = a + q, a * length
        decay, filled = xp.exp(-both * length), -xp.expm1(-both * length) / both
        inherited = self.division * at_end * filled
        scaled = (q + a * decay) / both + inherited  # exp(division × ∫u - a × length)

        def without_cancellation(grown: Array) -> Array:
            bends = a * xp.exp_remainder(-grown, 2) + q * xp.exp_remainder(q * length, 2)
            return xp.log1p(a * q / (2 * both) * length * length * bends + inherited * xp.exp(grown))

        integral = xp.branch(grown < 600, grown, 1.0, without_cancellation, grown + xp.log(scaled)) / self.division
        chance = (self.transformation * filled + at_end * (a + q * decay) / both) / scaled
        return Span(chance, integral, decay / scaled / scaled, filled / scaled)
