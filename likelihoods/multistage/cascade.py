"""A system that fails once all its parts have, where each failure speeds up or slows down the others.

Part j fails at rates[j] × boosts[i][j] for every failed i. This is solved as a Markov chain on the sets of failed
parts. Webster (2019), eq. 54, treats the orders of failure as independent, which holds only when failure is rare.
"""

from dataclasses import dataclass

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Entry, Given, Parameter, entries_of, log_normal
from likelihoods._model import Path
from likelihoods.errors import InputError
from likelihoods.kernels.chain import Chain
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.waiting import rate_parameter
from likelihoods.math import Array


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


class Cascade(Lifetime):
    """Parts that must all fail, each failure changing the rates of the rest."""

    _words = "cascading failure"
    _citation = "Webster (2019)"
    rates = rate_parameter("failure rate of each part while all are working").per("stages")
    boosts = (
        _Boosts(log_normal(1, 1), about="boosts[i][j] multiplies part j's rate once part i has failed")
        .per("stages")
        .per("stages")
    )
    stages = Count(most=10, about="number of parts, when the lists are left out")

    def _curves(self, t: Array) -> Curves:
        count = self.stages
        failed, part = np.array([(s, j) for s in range(2**count) for j in range(count) if not s >> j & 1]).T
        values = xp.stack([1.0, *self.rates, *(boost for row in self.boosts for boost in row)])
        rates = values[1 + part]
        for i in range(count):
            rates = rates * values[np.where(failed >> i & 1, 1 + count * (i + 1) + part, 0)]
        edges = [(s, s | 1 << j, np.nan) for s, j in zip(failed.tolist(), part.tolist(), strict=True)]
        return Curves.from_tails(*Chain(2**count, edges, rates).log_tails(t))

    def _levels(self) -> list[list[Path]]:
        return [[("rates", n) for n in range(self.stages)]]
