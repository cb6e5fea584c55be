"""Coordinates in which pooled effects are nearly standard normal, however much or little data each group has.

The log-likelihood is approximated by a quadratic in the effects e and the slots u (`effects.py` finds it):

    pull·e - e·(precision e)/2 - e·(coupling u)

With the effects' own normal distribution, that gives a normal distribution of the effects for any value of the slots.
The sampler works in its standard *scores* (Tan 2021). Scores of zero give Laplace's approximation with the effects
integrated out, in which modes and profiles are sought. The change of coordinates is exact whatever the quadratic; a poor
one only slows the sampler.

The scores come from a Cholesky factor, which takes the pooled terms one at a time. The pool with the most groups, the
*inner* one, goes first: its groups share no rows, so its precision is diagonal. Taking it out couples the groups of every
other, *outer*, pool. But their prior is the same after any rotation of the groups, so they are rotated to make their
precision diagonal too.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from infer.problem.problem import Problem, Theta
from infer.terms.pooled import Pool
from likelihoods import math as xp
from likelihoods.math import Array, Numeric

# The parts of a quadratic, by ("pull", column), ("coupling", column), ("precision", column, column) or ("rotation", pool).
type Quadratic = Mapping[Hashable, Array]


@dataclass(frozen=True, eq=False)
class Column:
    """One pooled term: its pool, its position there, and the places of its effects among all of them."""

    pool: Pool
    position: int
    places: np.ndarray


@dataclass(frozen=True)
class _Factor:
    """The upper triangular R with RᵀR = the effects' precision, and `centre` = R times their mean, by column."""

    diagonal: dict[Column, Array]
    above: dict[Column, dict[Column, Array]]
    centre: dict[Column, Array]

    def of_later(self, column: Column, effects: Mapping[Column, Array]) -> Numeric:
        """Return what the effects of the later columns add to this column's row of R e."""
        return xp.total([_times(block, effects[later]) for later, block in self.above[column].items()])


class Scores:
    """The formulas that lead from scores to effects and back, for the pools of one problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.columns: list[Column] = []  # in the order of the problem's effects
        start = 0
        for pool in problem.pools:
            for position in range(len(pool.terms)):
                self.columns.append(Column(pool, position, np.arange(start, start + pool.grouping.width)))
                start += pool.grouping.width
        self.inner, *self.outer = sorted(problem.pools, key=lambda pool: -pool.grouping.width)
        self.order = [column for pool in (self.inner, *self.outer) for column in self.columns_of(pool)]
        self._shapes: dict[Hashable, tuple[int, ...]] = {}
        for index, column in enumerate(self.order):
            width = len(column.places)
            self._shapes["pull", column] = (width,)
            self._shapes["coupling", column] = (len(problem.slots), width)
            for other in self.order[index:]:
                self._shapes["precision", column, other] = (
                    (width,) if other.pool is column.pool else (width, len(other.places))
                )
        for pool in self.outer:
            self._shapes["rotation", pool] = (pool.grouping.width, pool.grouping.width)

    def columns_of(self, pool: Pool) -> list[Column]:
        return [column for column in self.columns if column.pool is pool]

    # A quadratic travels to a compiled program as one vector of settings.

    def packed(self, quadratic: Quadratic) -> np.ndarray:
        """Return a quadratic as one vector. A part that is missing is zero, or for a rotation the identity."""
        defaults: dict[Hashable, np.ndarray] = {("rotation", pool): np.eye(pool.grouping.width) for pool in self.outer}
        parts = [quadratic.get(key, defaults.get(key, np.zeros(shape))) for key, shape in self._shapes.items()]
        return np.concatenate([part.ravel() for part in parts])

    def unpacked(self, vector: Array) -> Quadratic:
        """Return the parts of a packed quadratic."""
        quadratic = {}
        start = 0
        for key, shape in self._shapes.items():
            size = int(np.prod(shape))
            quadratic[key] = vector[start : start + size].reshape(shape)
            start += size
        return quadratic

    # The formulas

    def effects_of(
        self, u: Array, theta: Theta, scores: Array, quadratic: Quadratic
    ) -> tuple[Array, dict[Pool, Numeric]]:
        """Return the effects with these scores, and for each pool the log prior density of each group's scores."""
        factor = self._factor(u, theta, quadratic)
        rotated: dict[Column, Array] = {}
        for column in reversed(self.order):
            wanted = factor.centre[column] + scores[column.places[0] : column.places[-1] + 1]
            rotated[column] = (wanted - factor.of_later(column, rotated)) / factor.diagonal[column]
        values = self._problem.bind_unvaried(theta)[1]
        log_densities = {}
        for pool in self._problem.pools:
            columns = self.columns_of(pool)
            log_jacobian = -xp.total([xp.log(factor.diagonal[column]) for column in columns])
            log_densities[pool] = pool.log_density(values, [rotated[column] for column in columns]) + log_jacobian
        effects = [
            rotated[column]
            if column.pool is self.inner
            else _times(quadratic["rotation", column.pool], rotated[column])
            for column in self.columns
        ]
        return xp.concatenate(effects), log_densities

    def scores_of(self, u: Array, theta: Theta, effects: Array, quadratic: Quadratic) -> Array:
        """Return the scores of these effects."""
        factor = self._factor(u, theta, quadratic)
        rotated = {}
        for column in self.columns:
            rotated[column] = effects[column.places[0] : column.places[-1] + 1]
            if column.pool is not self.inner:
                rotated[column] = _transposed_times(quadratic["rotation", column.pool], rotated[column])
        scores = [
            factor.diagonal[column] * rotated[column] + factor.of_later(column, rotated) - factor.centre[column]
            for column in self.columns
        ]
        return xp.concatenate(scores)

    def _factor(self, u: Array, theta: Theta, quadratic: Quadratic) -> _Factor:
        """Take the columns out one at a time. A block between two columns of one pool is kept as its diagonal."""
        values = self._problem.bind_unvaried(theta)[1]
        prior = {pool: pool.precision(values) for pool in self._problem.pools}
        pull = {}
        precision = {}
        for index, column in enumerate(self.order):
            pull[column] = quadratic["pull", column] - xp.contract(quadratic["coupling", column], u[:, None])
            for other in self.order[index:]:
                of_prior = prior[column.pool][column.position][other.position] if other.pool is column.pool else 0.0
                precision[column, other] = quadratic["precision", column, other] + of_prior
        factor = _Factor({}, {}, {})
        for index, column in enumerate(self.order):
            later = self.order[index + 1 :]
            # Leaving out the rest of an outer block could make this negative. Any positive scale gives valid scores.
            pivot = precision[column, column] if column.pool is self.inner else xp.absolute(precision[column, column])
            diagonal = factor.diagonal[column] = xp.sqrt(pivot)
            factor.centre[column] = pull[column] / diagonal
            above = factor.above[column] = {
                other: _scaled_rows(precision[column, other], 1 / diagonal) for other in later
            }
            for place, first in enumerate(later):
                pull[first] = pull[first] - _transposed_times(above[first], factor.centre[column])
                for second in later[place:]:
                    product = _cross_product(above[first], above[second], only_diagonal=first.pool is second.pool)
                    precision[first, second] = precision[first, second] - product
        return factor


# A block is a matrix, or a vector that stands for a diagonal matrix.


def _scaled_rows(block: Array, factors: Array) -> Array:
    return block * (factors if block.ndim == 1 else factors[:, None])


def _times(block: Array, vector: Array) -> Array:
    return block * vector if block.ndim == 1 else xp.contract(block.T, vector[:, None])


def _transposed_times(block: Array, vector: Array) -> Array:
    return block * vector if block.ndim == 1 else xp.contract(block, vector[:, None])


def _cross_product(first: Array, second: Array, only_diagonal: bool) -> Array:
    """Return firstᵀ second."""
    if first.ndim == 1:
        return _scaled_rows(second, first)
    return xp.contract(first, second) if only_diagonal else first.T @ second
