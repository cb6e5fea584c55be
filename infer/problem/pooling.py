"""Partial pooling: each group's effects on some parameters are drawn from one correlated normal distribution.

The effects follow the slots in a vector of values, one parameter's after another's. Each has a last entry that belongs to
no row of the data, and so stands for a new group.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from infer.problem.slots import Variable
from infer.problem.vary import Variation, levels_of
from infer.responses.base import Declared, Values
from infer.support.messages import InputError, listed, unknown
from likelihoods import math as xp
from likelihoods.interface import Derived, Parameter, Prior
from likelihoods.math import Array, Numeric

MOST_EFFECTS = 10_000
NEW, TYPICAL = "new", "typical"

type Triangle = list[list[Numeric]]  # lower, by rows; an entry may hold a value for each group


class Pooling:
    def __init__(self, variations: Sequence[Variation], frame: pd.DataFrame) -> None:
        columns = list(dict.fromkeys(str(each.group) for each in variations))
        if len(columns) > 1:
            raise InputError(
                f"One fit pools over one column, not {listed(columns)}. Pool over that with the most groups, and give the "
                f"others as fixed terms, as in C({columns[1]})."
            )
        self.variations, self.column = list(variations), columns[0]
        self.levels: list[Hashable] = levels_of(frame[self.column])
        self.width, self.names = len(self.levels) + 1, [each.name for each in variations]
        self.size = self.width * len(variations)
        if len(self.levels) < 2:
            raise InputError(
                f"{self.column} has one group, so there is nothing to pool. Leave out (1 | {self.column})."
            )
        if self.size > MOST_EFFECTS + len(variations):
            raise InputError(
                f"That is {len(self.levels) * len(variations):,} effects of {self.column}; the limit is {MOST_EFFECTS:,}. "
                "Use fewer groups."
            )
        self.rows = self.positions(frame)

    def parameters(self, widths: Sequence[float]) -> Declared:
        """`widths` are those of each parameter's effects, as a prior sees them."""
        found: Declared = {
            f"{name}_spread": (Parameter(Prior("HalfNormal", sigma=width / 2)), None)
            for name, width in zip(self.names, widths, strict=True)
        }
        pairs = [
            f"{self.names[a]},{self.names[b]}" + (f"|{','.join(self.names[:a])}" if a else "")
            for a, b in combinations(range(len(self.names)), 2)
        ]
        if pairs:
            prior = Prior("Uniform", lower=-1, upper=1)
            found["correlation"] = Parameter(prior, domain="real", length="the number of pairs"), pairs
        return found

    def factor(self, own: Values) -> Triangle:
        """Cholesky's, of the effects' covariance, from their partial correlations (Lewandowski, Kurowicka and Joe 2009)."""
        partial = dict(zip(combinations(range(len(self.names)), 2), own.lists.get("correlation", []), strict=True))
        rows = []
        for b, name in enumerate(self.names):
            left, row = own[f"{name}_spread"], []
            for a in range(b):
                row.append(left * partial[a, b])
                left = left * xp.sqrt((1 - partial[a, b]) * (1 + partial[a, b]))
            rows.append([*row, left])
        return rows

    def log_density(self, own: Values, effects: Sequence[Numeric]) -> Numeric:
        """Of each group's effects."""
        factor = self.factor(own)
        terms = [-0.5 * z * z - xp.log(factor[n][n]) for n, z in enumerate(solve_lower(factor, effects))]
        return xp.total(terms) - 0.5 * len(terms) * math.log(2 * math.pi)

    def drawn(self, own: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        """Effects for fresh groups, a row for each of `count` values of the spreads."""
        z = rng.normal(size=(len(self.names), self.width, count))
        return np.concatenate([xp.total([a * b for a, b in zip(row, z, strict=False)]) for row in self.factor(own)]).T

    def split(self, values: Sequence[Numeric]) -> list[Array]:
        """Each parameter's effects, from what follows the slots: an entry for each effect, or one vector of them all."""
        flat = xp.array(values[0]) if len(values) == 1 else np.array(values) if len(values) else np.zeros(self.size)
        return [flat[start : start + self.width] for start in range(0, self.size, self.width)]

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's group; -1 for the typical one, whose effects are zero."""
        places = {NEW: len(self.levels), TYPICAL: -1} | {_text(level): n for n, level in enumerate(self.levels)}
        codes, values = pd.factorize(frame[self.column])
        if strange := [value for value in values if _text(value) not in places]:
            raise unknown(f"value of {self.column}", strange[0], places)
        return np.array([places[_text(value)] for value in values], int)[codes]

    def at(self, effects: Array, frame: pd.DataFrame | None) -> Numeric:
        """One parameter's effect in each row of the frame, or of the data."""
        rows = self.rows if frame is None else self.positions(frame)
        return (effects[rows[0]] if len(rows) == 1 else xp.take(effects, rows)) * (rows >= 0)

    def variables(self, first: int) -> list[Variable]:
        labels: list[str | int] = [*map(_text, self.levels), f"({NEW})"]
        return [
            Variable(f"{name}_by_{self.column}".replace("/", "÷"), list(range(start, start + self.width)), labels)
            for name, start in zip(self.names, range(first, first + self.size, self.width), strict=True)
        ]


def standard_deviations(own: Values, bases: Mapping[Variation, Numeric]) -> dict[str, Derived]:
    """Between groups, in each parameter's own units; for a probability, to first order."""
    found = {}
    for each, base in bases.items():
        spread, parameter = own[f"{each.name}_spread"], each.leaves[0].parameter
        if parameter.domain in ("real", "probability"):
            log_sd = xp.log(spread) + each.link.log_slope(each.link.free(base))
        else:
            log_sd = each.link.free(base) + 0.5 * (spread**2 + xp.log(xp.expm1(spread**2)))
        found[f"{each.name}_sd"] = Derived(log_sd, xp.exp, parameter.unit)
    return found


def _text(level: Hashable) -> str:
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def solve_lower(lower: Triangle, right: Sequence[Numeric]) -> list[Numeric]:
    found: list[Numeric] = []
    for row, value in zip(lower, right, strict=True):
        found.append((value - xp.total([a * b for a, b in zip(row, found, strict=False)])) / row[-1])
    return found
