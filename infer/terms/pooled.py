"""Partial pooling: each group has an effect, and the effects are drawn from one normal distribution.

A `Grouping` divides the rows into groups. A `PooledTerm` gives each group an effect on one parameter: an intercept, or
a slope. A `Pool` holds all the terms with one grouping, whose effects are correlated. Different pools, crossed or
nested, are independent.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from infer.support.messages import unknown
from infer.terms.base import Declaration, Design, Term, Values, level_text, levels_of
from infer.terms.formula import FormulaError, Regressors
from likelihoods import math as xp
from likelihoods.interface import Parameter, Prior
from likelihoods.math import Numeric

NEW = "new"  # a group that has not been seen
TYPICAL = "typical"  # a group whose effects are zero
_TYPICAL_POSITION = -1

type Triangle = list[list[Numeric]]  # a lower triangular matrix, by rows


def reserved_word(word: str, levels: Sequence[Hashable]) -> str:
    """Return NEW or TYPICAL, in as many brackets as it takes to differ from every real level."""
    taken = set(map(level_text, levels))
    while word in taken:
        word = f"({word})"
    return word


def meaning_of(value: Hashable, levels: Sequence[Hashable]) -> str | None:
    """Return NEW or TYPICAL if the value stands for one of them. A real level with the same name comes first."""
    text = level_text(value)
    word = text.strip("()")
    if word in (NEW, TYPICAL) and text not in map(level_text, levels):
        return word
    return None


class Grouping:
    """The groups that one column, or the combinations of several, make of the rows.

    Effects have an entry for each group and a last one for a new group, to which no row of the data belongs.
    So `width`, the number of entries, is one more than `count`, the number of groups.
    """

    def __init__(self, columns: tuple[str, ...], frame: pd.DataFrame) -> None:
        self.columns = columns
        self.name = ":".join(columns)
        self._levels = {column: levels_of(frame[column]) for column in columns}
        if len(columns) == 1:
            keys = [(level,) for level in self._levels[columns[0]]]
        else:
            keys = list(frame[list(columns)].drop_duplicates().itertuples(index=False, name=None))
        self._places = {tuple(map(level_text, key)): place for place, key in enumerate(keys)}
        self.labels = [":".join(map(str, key)) for key in keys]
        self.count = len(keys)
        self.width = self.count + 1
        if self.count < 2:
            raise FormulaError(f"{self.name} has one group, so there is nothing to pool. Leave out (1 | {self.name}).")
        self.rows = self.positions(frame)

    @property
    def effect_labels(self) -> list[str]:
        """The name of each entry of the effects."""
        labels = [":".join(key) for key in self._places]
        return [*labels, reserved_word(f"({NEW})", labels)]

    def positions(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the entry of the effects that each row takes, or -1 for a typical group."""
        codes, keys = pd.MultiIndex.from_frame(frame[list(self.columns)].astype(object)).factorize()
        return np.array([self._position(key) for key in keys], int)[codes]

    def _position(self, key: tuple[Hashable, ...]) -> int:
        texts = tuple(map(level_text, key))
        if texts in self._places:
            return self._places[texts]
        meanings = []
        for column, value in zip(self.columns, key, strict=True):
            levels = self._levels[column]
            meanings.append(meaning_of(value, levels))
            if meanings[-1] is None and level_text(value) not in map(level_text, levels):
                words = [reserved_word(word, levels) for word in (NEW, TYPICAL)]
                raise unknown(f"value of {column}", value, [*words, *map(level_text, levels)])
        # A combination of known levels that the data lack is a new group too.
        return _TYPICAL_POSITION if TYPICAL in meanings else self.count

    def is_within(self, other: "Grouping") -> bool:
        """Return whether every group of this grouping lies inside one group of the other."""
        return len(np.unique(self.rows * other.width + other.rows)) == self.count


@dataclass(frozen=True, eq=False)
class Slope:
    """One column of a formula, centred and divided by two standard deviations."""

    regressors: Regressors
    index: int

    @property
    def label(self) -> str:
        return self.regressors.labels[self.index]

    @property
    def centre(self) -> float:
        """The mean of the column's distinct values, so that the two levels of a factor are treated alike."""
        return float(np.unique(self.regressors.values[:, self.index]).mean())

    @property
    def moderate_change(self) -> float:
        """Two standard deviations of the column's distinct values, which is 1 for the two levels of a factor."""
        return float(2 * np.unique(self.regressors.values[:, self.index]).std())

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the standardised column for these rows."""
        return (self.regressors.at(frame)[:, self.index] - self.centre) / self.moderate_change


class PooledTerm(Term):
    """Each group's effect on one parameter: on its value, or with a `slope` on how it changes with a covariate.

    `spread_index` is this term's place among the pooled terms of its parameter, or None if it is the only one.
    The effects of a slope are fitted per two standard deviations of the covariate; `unit` makes them per unit.
    """

    def __init__(
        self,
        parameter: str,
        grouping: Grouping,
        slope: Slope | None,
        frame: pd.DataFrame,
        width: float,
        spread_index: int | None,
    ) -> None:
        self.parameter = parameter
        self.grouping = grouping
        self.slope = slope
        self.frame = frame
        self.width = width
        self.spread_index = spread_index
        self.columns = (*(slope.regressors.columns if slope else ()), *grouping.columns)
        self.unit = 1 / slope.moderate_change if slope else 1.0
        self.short_name = f"{parameter}:{slope.label}" if slope else parameter
        self.spread_name = f"{parameter}_spread"
        stem = f"{parameter}_slope_{slope.label}" if slope else parameter
        self.name = f"{stem}_by_{grouping.name}"

    def declarations(self) -> list[Declaration]:
        label = None
        if self.spread_index is not None:
            label = f"{self.slope.label}|{self.grouping.name}" if self.slope else self.grouping.name
        prior = Prior("HalfNormal", sigma=self.unit * self.width / 2)
        return [Declaration(self.spread_name, Parameter(prior, length="the number of pooled terms"), label)]

    def spread(self, values: Values) -> Numeric:
        """Return the standard deviation of the effects as they are fitted."""
        if self.spread_index is None:
            return values[self.spread_name] / self.unit
        return values.lists[self.spread_name][self.spread_index] / self.unit

    def design(self, frame: pd.DataFrame) -> Design:
        column = self.slope.at(frame) if self.slope else np.ones(len(frame))
        is_typical = self.grouping.positions(frame) == _TYPICAL_POSITION
        return Design.of(np.where(is_typical, 0.0, column)[:, None])

    def coefficients(self, values: Values, frame: pd.DataFrame | None) -> Sequence[Numeric]:
        positions = self.grouping.rows if frame is None else self.grouping.positions(frame)
        effects = values.effects[self.name]
        # For a single row, the effects may have a further axis of draws.
        return [effects[positions[0]] if len(positions) == 1 else xp.take(effects, positions)]


@dataclass(frozen=True, eq=False)
class Pool:
    """The terms that share a grouping. A group's effects in them are jointly normal.

    The pool's correlations begin at `first_correlation` in the list of all of them. `suffix` tells their labels from
    those of other pools.
    """

    grouping: Grouping
    terms: tuple[PooledTerm, ...]
    first_correlation: int
    suffix: str

    @property
    def size(self) -> int:
        """The number of effects, those of a new group included."""
        return len(self.terms) * self.grouping.width

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.terms)), 2))

    def declarations(self) -> list[Declaration]:
        """Return a partial correlation for each pair of terms, given the terms before the first of them."""
        names = [term.short_name for term in self.terms]
        declarations = []
        for first, second in self.pairs:
            given = f"|{','.join(names[:first])}" if first else ""
            prior = Prior("Uniform", lower=-1, upper=1)
            parameter = Parameter(prior, domain="real", length="the number of pairs", role="nuisance")
            declarations.append(
                Declaration("correlation", parameter, f"{names[first]},{names[second]}{given}{self.suffix}")
            )
        return declarations

    def cholesky(self, values: Values) -> Triangle:
        """Return the Cholesky factor of the covariance of a group's effects (Lewandowski, Kurowicka and Joe 2009)."""
        correlations = values.lists.get("correlation", [])[self.first_correlation :]
        partial = dict(zip(self.pairs, correlations, strict=False))
        rows = []
        for row_index, term in enumerate(self.terms):
            unexplained = term.spread(values)
            row = []
            for column_index in range(row_index):
                correlation = partial[column_index, row_index]
                row.append(unexplained * correlation)
                unexplained = unexplained * xp.sqrt((1 - correlation) * (1 + correlation))
            rows.append([*row, unexplained])
        return rows

    def precision(self, values: Values) -> list[list[Numeric]]:
        """Return the inverse of the covariance of a group's effects."""
        factor = self.cholesky(values)
        inverse_columns = [solve_lower(factor, unit) for unit in np.eye(len(self.terms)).tolist()]
        return [[_dot(left, right) for right in inverse_columns] for left in inverse_columns]

    def log_density(self, values: Values, effects: Sequence[Numeric]) -> Numeric:
        """Return the log prior density of each group's effects."""
        factor = self.cholesky(values)
        scores = solve_lower(factor, effects)
        terms = [-0.5 * score * score - xp.log(row[-1]) for score, row in zip(scores, factor, strict=True)]
        return xp.total(terms) - 0.5 * len(terms) * math.log(2 * math.pi)

    def draw(self, values: Values, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return fresh effects for every group, with a row for each of `count` values of the spreads."""
        scores = rng.normal(size=(len(self.terms), self.grouping.width, count))
        return np.concatenate([_dot(row, list(scores)) for row in self.cholesky(values)]).T


def pools_of(terms: Sequence[PooledTerm]) -> tuple[Pool, ...]:
    """Gather pooled terms by their grouping."""
    groupings = list(dict.fromkeys(term.grouping for term in terms))
    pools: list[Pool] = []
    for grouping in groupings:
        members = tuple(term for term in terms if term.grouping is grouping)
        suffix = f" in {grouping.name}" if len(groupings) > 1 else ""
        pools.append(Pool(grouping, members, sum(len(pool.pairs) for pool in pools), suffix))
    return tuple(pools)


def solve_lower(lower: Triangle, right: Sequence[Numeric]) -> list[Numeric]:
    """Solve a lower triangular system by forward substitution."""
    solution: list[Numeric] = []
    for row, value in zip(lower, right, strict=True):
        solution.append((value - _dot(row, solution)) / row[-1])
    return solution


def _dot(left: Sequence[Numeric], right: Sequence[Numeric]) -> Numeric:
    """Return the sum of products, as far as the shorter list goes."""
    return xp.total([a * b for a, b in zip(left, right, strict=False)])
