"""Coordinates in which each group's effects are nearly standard normal, however much or little data it has.

A group's log-likelihood is approximated by a quadratic. With the effects' own distribution, that gives a normal
distribution of them for any value of the slots, and the sampler works in its standard scores (Tan 2021). Scores of zero
give Laplace's approximation with the effects integrated out, in which modes and profiles are sought.
"""

from itertools import product

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp

from infer.engine.program import program_for
from infer.problem.pooling import Pooling, Triangle, solve_lower
from infer.problem.problem import Problem, Theta
from likelihoods import math as xp
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Array, Numeric

_STEP = 1e-5
_FRACTIONS = np.array([0, 1, 0.5, 0.2, 0.05, 0.01])  # of a Newton step


class Effects:
    """`quadratics` holds the approximation: by parameter, then its pull and its slopes in each effect and slot, then group."""

    def __init__(self, problem: Problem, pooling: Pooling) -> None:
        self._problem, self._pooling, self._count = problem, pooling, len(pooling.names)
        self.quadratics = np.zeros((self._count, 1 + self._count + len(problem.slots), pooling.width))
        self.mode = np.zeros((self._count, pooling.width))
        u = pt.vector(shape=(problem.size,))
        theta = [*(slot.link.value(u[n]) for n, slot in enumerate(problem.slots)), u[len(problem.slots) :]]
        with at_level(problem.level):
            pointwise = problem.log_likelihood(theta)
        self._total, self._pointwise = program_for(u, [pointwise.sum()]), program_for(u, [pointwise])

    def _precision(self, theta: Theta) -> Triangle:
        factor = self._pooling.factor(self._problem.bind(theta, varied=False)[1])
        columns = [solve_lower(factor, unit) for unit in np.eye(self._count).tolist()]
        return [[xp.total([x * y for x, y in zip(a, b, strict=True)]) for b in columns] for a in columns]

    def _normal(self, u: Array, theta: Theta, quadratics: Array) -> tuple[Triangle, list[Numeric]]:
        """The Cholesky factor R of the effects' precision, and Rᵀ times their mean. u has its slots along the first axis."""
        precision, root, pulls = self._precision(theta), list[list[Numeric]](), []
        for a in range(self._count):
            row = solve_lower(root, [precision[a][b] + quadratics[a, 1 + b] for b in range(a)])
            root.append([*row, xp.sqrt(precision[a][a] + quadratics[a, 1 + a] - xp.total([x * x for x in row]))])
            cross = quadratics[a, 1 + self._count :]
            pulls.append(
                quadratics[a, 0] - (xp.contract(cross, u[:, None]) if xp.is_symbolic(u) else u[..., 0].T @ cross)
            )
        return root, solve_lower(root, pulls)

    def of_scores(self, u: Array, theta: Theta, scores: Theta, quadratics: Array) -> tuple[list[Numeric], Numeric]:
        """Each parameter's effects; and for each group, the log density of its scores before its data are counted."""
        root, centre = self._normal(u, theta, quadratics)
        effects: list[Numeric] = [0.0] * self._count
        for a in reversed(range(self._count)):
            later = xp.total([root[b][a] * effects[b] for b in range(a + 1, self._count)])
            effects[a] = (centre[a] + scores[a] - later) / root[a][a]
        own = self._problem.bind(theta, varied=False)[1]
        return effects, self._pooling.log_density(own, effects) - xp.total([xp.log(row[-1]) for row in root])

    def _by_draw(self, u: np.ndarray) -> tuple[np.ndarray, Theta]:
        """Draws shaped to broadcast against the groups."""
        slots = u[:, : len(self._problem.slots)].T[..., None]
        return slots, [slot.link.value(each) for slot, each in zip(self._problem.slots, slots, strict=True)]

    def scores(self, u: np.ndarray) -> np.ndarray:
        """Of draws with their effects, a row each."""
        root, centre = self._normal(*self._by_draw(u), self.quadratics)
        effects = np.split(u[:, len(self._problem.slots) :], self._count, axis=1)
        return np.hstack(
            [xp.total([root[b][a] * effects[b] for b in range(a, self._count)]) - centre[a] for a in range(self._count)]
        )

    def _by_group(self, u: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(self._pooling.rows, each, self._pooling.width) for each in self._pointwise(u)[0]])

    def integrated(self, u: np.ndarray) -> np.ndarray:
        """Each group's log-likelihood with its effects integrated out by Gauss-Hermite quadrature, at each row of u."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(
            max(2, int(40 ** (1 / self._count)) if self._count > 1 else 9)
        )
        (slots, theta), terms = self._by_draw(u), []
        for chosen in map(list, product(range(len(nodes)), repeat=self._count)):
            effects, log_density = self.of_scores(slots, theta, nodes[chosen].tolist(), self.quadratics)
            rows = self._by_group(np.hstack([slots[..., 0].T, *effects]))
            terms.append(
                np.where(np.isnan(rows), -np.inf, rows)
                + log_density
                + np.sum(np.log(weights[chosen]) + nodes[chosen] ** 2 / 2)
            )
        return np.asarray(logsumexp(terms, axis=0))[:, :-1]

    def approximate(self, u: np.ndarray) -> None:
        """Move each group's effects to their mode for these values of the slots, and take the quadratics there."""
        slots, (count, width) = len(self._problem.slots), self.mode.shape
        precision, u = np.array(self._precision(self._problem.theta_of(u)[:slots].tolist())), u[:slots]
        nudges = np.zeros((count + slots, self._problem.size))
        nudges[:count, slots:], nudges[count:, :slots] = np.kron(np.eye(count), np.ones(width)), np.eye(slots)

        def derivatives(nudges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            at = np.append(u, self.mode) + _STEP * np.vstack([0 * nudges[:1], nudges, -nudges])
            slopes = np.nan_to_num(self._total.gradient(at)[1][:, slots:], posinf=0.0, neginf=0.0).reshape(
                -1, count, width
            )
            ahead, behind = np.split(slopes[1:], 2)
            bends = (behind - ahead).transpose(2, 1, 0) / (2 * _STEP)
            sizes, axes = np.linalg.eigh((bends[..., :count] + bends[..., :count].swapaxes(1, 2)) / 2)
            bends[..., :count] = (axes * np.abs(sizes)[:, None]) @ axes.swapaxes(1, 2)
            return slopes[0], bends

        for _ in range(100):
            slope, bends = derivatives(nudges[:count])
            step = np.linalg.solve(bends + precision, (slope - precision @ self.mode).T[..., None])[..., 0].T
            tried = self.mode + _FRACTIONS[:, None, None] * step / np.maximum(1, np.abs(step).max(axis=0))
            values = self._by_group(np.array([np.append(u, each) for each in tried]))
            values = np.nan_to_num(values, nan=-np.inf) - np.einsum("tag,ab,tbg->tg", tried, precision, tried) / 2
            self.mode = tried[values.argmax(axis=0), :, np.arange(width)].T
            if not (values.max(axis=0) - values[0]).max() > 1e-4:
                break
        slope, bends = derivatives(nudges)
        pull = slope + np.einsum("gab,bg->ag", bends[..., :count], self.mode) + (bends[..., count:] @ u).T
        self.quadratics = np.concatenate([pull[:, None], bends.transpose(1, 2, 0)], axis=1)

    def without(self, keep: np.ndarray) -> np.ndarray:
        """The quadratics, less those of any group none of whose rows is kept."""
        return np.asarray(self.quadratics * (np.bincount(self._pooling.rows, keep, self._pooling.width) > 0))
