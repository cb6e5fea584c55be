"""A system that fails once all its parts have, where each failure speeds up or slows down the others.

Part j fails at rates[j] × boosts[i][j] for every failed i. This is solved as a Markov chain on the sets of failed
parts. Webster (2019), eq. 54, treats the orders of failure as independent, which holds only when failure is rare.

A part may have any waiting time, as in his eq. 55. Each failure then restarts the clocks of the other parts, as if they were
new, and a boost makes a clock run that many times as fast.
"""

import math
from dataclasses import dataclass

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Entry, Given, Parameter, Part, entries_of, log_normal
from likelihoods._model import Path
from likelihoods.errors import InputError
from likelihoods.kernels.chain import Chain
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.rate_or_law import as_law, as_rates, rate_or_law
from likelihoods.lifetimes.waiting import Exponential, Gamma
from likelihoods.math import Array, Numeric
from likelihoods.states.base import moments_of
from likelihoods.states.diagram import Diagram
from likelihoods.states.solutions import curves_of


@dataclass(eq=False)
class _Boosts(Parameter):
    """A square table. The diagonal has no effect, and is never fitted."""

    def accept(self, given: Given, count: int | None) -> Entry:
        rows = entries_of(given) or [given] * int(count or 0)
        if len(rows) != count:
            raise InputError(f"boosts needs {count} rows, one for each part, not {len(rows)}.")
        table = []
        for i, row in enumerate(rows):
            checked = super().accept(row, count)
            assert isinstance(checked, tuple)
            table.append((*checked[:i], 1.0, *checked[i + 1 :]))
        return tuple(table)


class _Hastened(Lifetime):
    life = Part(Lifetime)
    speed = Parameter(log_normal(1, 1))

    def _curves(self, t: Array) -> Curves:
        inner = self.life.curves_at(t * self.speed)
        return Curves(inner.log_cumulative, lambda: inner.log_hazard + xp.log(self.speed))


def _hastened(law: Lifetime, speed: Numeric) -> Lifetime:
    if isinstance(law, Exponential | Gamma):
        return law.with_values({("rate",): law.rate * speed})
    return _Hastened(Exponential()).with_values({("life",): law, ("speed",): speed})


class Cascade(Lifetime):
    """Parts that must all fail, each failure changing the rates of the rest.

    >>> lk.Cascade([0.1, lk.Gamma(2, 1)], boosts=[[1, 3], [2, 1]]).mean()
    """

    _words = "cascading failure"
    _citation = "Webster (2019)"
    rates = rate_or_law("failure rate of each part while all are working", domain="positive").per("stages")
    boosts = (
        _Boosts(log_normal(1, 1), about="boosts[i][j] multiplies part j's rate once part i has failed")
        .per("stages")
        .per("stages")
    )
    stages = Count(most=10, about="number of parts, when the lists are left out")

    def _curves(self, t: Array) -> Curves:
        if (plain := as_rates(*self.rates)) is None:
            return curves_of(self._diagram(), t, *self.parameter_values())
        count = self.stages
        failed, part = np.array([(s, j) for s in range(2**count) for j in range(count) if not s >> j & 1]).T
        values = xp.stack([1.0, *plain, *(boost for row in self.boosts for boost in row)])
        rates = values[1 + part]
        for i in range(count):
            rates = rates * values[np.where(failed >> i & 1, 1 + count * (i + 1) + part, 0)]
        edges = [(s, s | 1 << j, np.nan) for s, j in zip(failed.tolist(), part.tolist(), strict=True)]
        return Curves.from_tails(*Chain(2**count, edges, rates).log_tails(t))

    def _diagram(self) -> Diagram:
        parts, arrows = range(self.stages), []
        for failed in range(2**self.stages - 1):
            for j in (j for j in parts if not failed >> j & 1):
                speed = math.prod([self.boosts[i][j] for i in parts if failed >> i & 1], start=1.0)
                arrows.append((failed, failed | 1 << j, _hastened(as_law(self.rates[j]), speed)))
        return Diagram(2**self.stages - 1, arrows)

    def _check(self) -> None:
        if self.stages > 5 and any(isinstance(each, Lifetime) for each in self.rates):
            raise InputError("with waiting times there may be at most 5 parts. Use fewer, or rates.")

    def _moments(self) -> tuple[Numeric, Numeric]:
        return super()._moments() if as_rates(*self.rates) else moments_of(self._diagram(), *self.parameter_values())

    def own_finest_level(self) -> int | None:
        return None if as_rates(*self.rates) or self._diagram().layout() else self._diagram().finest_level

    def _levels(self) -> list[list[Path]]:
        return [[("rates", n) for n in range(self.stages)]]
