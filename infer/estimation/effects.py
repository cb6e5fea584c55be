"""The mode of the pooled effects for given slots, and the quadratic that approximates the log-likelihood there.

`effect_scores.py` explains what the quadratic is for, and which pools are inner and outer.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import block_diag
from scipy.special import logsumexp

from infer.engine.program import Program, program_for
from infer.estimation.effect_scores import Scores
from infer.problem.problem import Problem
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Numeric

_NUDGE = 1e-5  # for central differences of the exact gradient
_STEP_SHARES = np.array([0, 1, 0.5, 0.2, 0.05, 0.01])  # a Newton step is tried at each of these shares of its length
_LONGEST_STEP = 1.0  # in any one effect: a factor of e
_MOST_STEPS = 100
_ENOUGH_GAIN = 1e-4  # in log density: far less than the sampler could notice
# Gauss-Hermite quadrature needs few nodes in scores, where the integrand is nearly normal.
_NODES_FOR_ONE_TERM = 9
_NODES_IN_ALL = 40


@dataclass(frozen=True)
class _Derivatives:
    """The slope of the log-likelihood in the effects, and minus its second derivatives.

    The inner pool's parts are by group first, and then by term. The outer effects of all pools form one vector.
    """

    inner_slope: np.ndarray  # (group, term)
    outer_slope: np.ndarray  # (outer effect)
    inner: np.ndarray  # (group, term, term)
    between: np.ndarray  # (group, term, outer effect)
    outer: np.ndarray  # (outer effect, outer effect)
    inner_coupling: np.ndarray  # (group, term, slot)
    outer_coupling: np.ndarray  # (outer effect, slot)


class Effects:
    """The current approximation for a problem's pooled effects. `approximate` moves it to other values of the slots."""

    def __init__(self, problem: Problem, weights: np.ndarray) -> None:
        """`weights` multiply the rows' log-likelihoods."""
        self._problem = problem
        self._slot_count = len(problem.slots)
        self.scores = Scores(problem)
        self._inner = np.array([column.places for column in self.scores.columns_of(self.scores.inner)]).T
        outer_columns = self.scores.order[self._inner.shape[1] :]
        self._outer = np.concatenate([np.empty(0, int), *(column.places for column in outer_columns)])
        self._u = problem.prior_middle
        self._mode = np.zeros(problem.size - self._slot_count)
        self._quadratic = self.scores.packed({})
        self._weights = weights

    def quadratic(self, keep: np.ndarray | None = None) -> np.ndarray:
        """Return the packed quadratic, for the log-likelihood with these weights on its rows."""
        return self._quadratic if keep is None else self._quadratic_here(keep)

    def approximate(self, u: np.ndarray) -> None:
        """Move the effects to their mode for these values of the slots, and take the quadratic there."""
        self._u = u[: self._slot_count]
        inner_prior, outer_prior = self._prior_precisions()
        for _ in range(_MOST_STEPS):
            gain = self._step_together(inner_prior, outer_prior) if len(self._outer) else 0.0
            if not max(gain, self._step_inner_groups(inner_prior)) > _ENOUGH_GAIN:
                break
        self._quadratic = self._quadratic_here(self._weights)

    # The search for the mode

    def _step_inner_groups(self, prior: np.ndarray) -> float:
        """Take a Newton step in each inner group, with a line search for each. Return the largest gain."""
        derivatives = self._derivatives(self._weights, only_inner=True)
        here = self._mode[self._inner]
        step = np.linalg.solve(derivatives.inner + prior, (derivatives.inner_slope - here @ prior)[..., None])[..., 0]
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP)
        tried = here + _STEP_SHARES[:, None, None] * step
        effects = np.tile(self._mode, (len(tried), 1))
        effects[:, self._inner] = tried
        log_likelihoods = self._by_inner_group(self._with_slots(effects))
        heights = np.nan_to_num(log_likelihoods, nan=-np.inf) - np.einsum("tga,ab,tgb->tg", tried, prior, tried) / 2
        self._mode[self._inner] = tried[heights.argmax(axis=0), np.arange(len(here))]
        return float((heights.max(axis=0) - heights[0]).max())

    def _step_together(self, inner_prior: np.ndarray, outer_prior: np.ndarray) -> float:
        """Take one Newton step in all the effects, and return its gain."""
        derivatives = self._derivatives(self._weights)
        inner_slope = derivatives.inner_slope - self._mode[self._inner] @ inner_prior
        outer_slope = derivatives.outer_slope - outer_prior @ self._mode[self._outer]
        response, reduced = _without_inner(derivatives, inner_prior)
        step = np.zeros(len(self._mode))
        step[self._outer] = np.linalg.solve(
            reduced + outer_prior, outer_slope - np.einsum("gam,ga->m", response, inner_slope)
        )
        alone = np.linalg.solve(derivatives.inner + inner_prior, inner_slope[..., None])[..., 0]
        step[self._inner] = alone - response @ step[self._outer]
        tried = self._mode + _STEP_SHARES[:, None] * step / max(1, np.abs(step).max() / _LONGEST_STEP)
        inner, outer = tried[:, self._inner], tried[:, self._outer]
        penalties = np.einsum("tga,ab,tgb->t", inner, inner_prior, inner) + np.einsum(
            "tm,mn,tn->t", outer, outer_prior, outer
        )
        heights = np.nan_to_num(self._by_inner_group(self._with_slots(tried)).sum(axis=1), nan=-np.inf) - penalties / 2
        self._mode = tried[heights.argmax()]
        return float(heights.max() - heights[0])

    def _prior_precisions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the prior precision of one inner group's effects, and that of all the outer effects."""
        values = self._problem.bind_unvaried(self._problem.theta_of(self._u).tolist())[1]
        outer = [np.kron(np.array(pool.precision(values)), np.eye(pool.grouping.width)) for pool in self.scores.outer]
        return np.array(self.scores.inner.precision(values)), block_diag(*outer) if outer else np.zeros((0, 0))

    def _with_slots(self, effects: np.ndarray) -> np.ndarray:
        return np.hstack([np.tile(self._u, (len(effects), 1)), effects])

    def _by_inner_group(self, u: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each inner group, at each row of u."""
        grouping = self.scores.inner.grouping
        pointwise = np.where(self._weights > 0, self._problem.pointwise(self._problem.theta_of(u)), 0.0) * self._weights
        return np.array([np.bincount(grouping.rows, row, grouping.width) for row in pointwise])

    def _derivatives(self, keep: np.ndarray, only_inner: bool = False) -> _Derivatives:
        """Differentiate the gradient. Inner groups share no rows, so one nudge serves a term in all of them."""
        term_count = self._inner.shape[1]
        nudged: list[np.ndarray | int] = [self._slot_count + places for places in self._inner.T]
        if not only_inner:
            nudged += [*(self._slot_count + self._outer), *range(self._slot_count)]
        nudges = np.zeros((len(nudged), self._problem.size))
        for row, places in enumerate(nudged):
            nudges[row, places] = _NUDGE
        points = np.append(self._u, self._mode) + np.vstack([np.zeros(self._problem.size), nudges, -nudges])
        program = self._problem.compiled_once("weighted log-likelihood", self._weighted_log_likelihood)
        slopes = program.with_settings(np.append(keep, self._problem.data_vector)).gradient(points)[1]
        slopes = np.nan_to_num(slopes[:, self._slot_count :], posinf=0.0, neginf=0.0)
        ahead, behind = np.split(slopes[1:], 2)
        bends = (behind - ahead).T / (2 * _NUDGE)
        by_inner, by_outer, by_slot = np.split(bends, [term_count, term_count + len(self._outer)], axis=1)
        return _Derivatives(
            inner_slope=slopes[0, self._inner],
            outer_slope=slopes[0, self._outer],
            inner=_made_positive(by_inner[self._inner]),
            between=by_outer[self._inner],
            outer=by_outer[self._outer],
            inner_coupling=by_slot[self._inner],
            outer_coupling=by_slot[self._outer],
        )

    def _weighted_log_likelihood(self) -> Program:
        problem = self._problem
        u = pt.vector("u", shape=(problem.size,))
        settings = pt.vector("settings", shape=(len(problem.frame) + len(problem.data_vector),))
        keep = settings[: len(problem.frame)]
        with at_level(problem.refinement):
            reading = problem.reading_data_from(settings[len(problem.frame) :])
            pointwise = reading.log_likelihood([*self._slot_values(u), u[self._slot_count :]])
        return program_for(u, [pt.switch(keep > 0, keep * pointwise, 0.0).sum()], settings)

    def _slot_values(self, u: TensorVariable) -> list[Numeric]:
        return [slot.link.value(u[index]) for index, slot in enumerate(self._problem.slots)]

    # The quadratic

    def _quadratic_here(self, keep: np.ndarray) -> np.ndarray:
        derivatives = self._derivatives(keep)
        inner_mode, outer_mode = self._mode[self._inner], self._mode[self._outer]
        inner_pull = (
            derivatives.inner_slope
            + np.einsum("gab,gb->ga", derivatives.inner, inner_mode)
            + derivatives.between @ outer_mode
            + derivatives.inner_coupling @ self._u
        )
        quadratic: dict[Hashable, np.ndarray] = {}
        columns = self.scores.columns_of(self.scores.inner)
        for column in columns:
            quadratic["pull", column] = inner_pull[:, column.position]
            quadratic["coupling", column] = derivatives.inner_coupling[:, column.position].T
            for other in columns[column.position :]:
                quadratic["precision", column, other] = derivatives.inner[:, column.position, other.position]
        if len(self._outer):
            quadratic |= self._outer_quadratic(derivatives, inner_pull)
        return self.scores.packed(quadratic)

    def _outer_quadratic(self, derivatives: _Derivatives, inner_pull: np.ndarray) -> dict[Hashable, np.ndarray]:
        """Return the parts of the quadratic that involve outer effects, in their rotated coordinates."""
        inner_prior, outer_prior = self._prior_precisions()
        response, reduced = _without_inner(derivatives, inner_prior)
        precision = reduced + np.einsum("gam,gan->mn", derivatives.between, response)
        pull = (
            derivatives.outer_slope
            + np.einsum("gam,ga->m", derivatives.between, self._mode[self._inner])
            + precision @ self._mode[self._outer]
            + derivatives.outer_coupling @ self._u
        )
        rotation, neglected = self._rotation(reduced + outer_prior)
        # The scores neglect some of the precision. Make up for that in the linear terms, so that their mean is exact here.
        linear = np.column_stack([pull, derivatives.outer_coupling])
        inner_linear = np.concatenate([inner_pull[..., None], derivatives.inner_coupling], axis=-1)
        means = np.linalg.solve(reduced + outer_prior, linear - np.einsum("gam,gas->ms", response, inner_linear))
        linear = rotation.T @ linear - neglected @ (rotation.T @ means)
        precision = rotation.T @ precision @ rotation
        between = derivatives.between @ rotation

        quadratic: dict[Hashable, np.ndarray] = {}
        inner_columns = self.scores.order[: self._inner.shape[1]]
        outer_columns = self.scores.order[self._inner.shape[1] :]
        places = {column: np.flatnonzero(np.isin(self._outer, column.places)) for column in outer_columns}
        for index, column in enumerate(outer_columns):
            mine = places[column]
            quadratic["pull", column] = linear[mine, 0]
            quadratic["coupling", column] = linear[mine, 1:].T
            quadratic["rotation", column.pool] = rotation[np.ix_(mine, mine)]
            for inner in inner_columns:
                quadratic["precision", inner, column] = between[:, inner.position, mine]
            for other in outer_columns[index:]:
                block = precision[np.ix_(mine, places[other])]
                quadratic["precision", column, other] = np.diag(block) if other.pool is column.pool else block
        return quadratic

    def _rotation(self, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rotation of the outer effects, and the part of their rotated precision that the scores neglect.

        For a pool of one term nothing is neglected. With more terms, one rotation cannot make all of them diagonal.
        """
        rotations = []
        neglected = []
        for pool in self.scores.outer:
            width, term_count, size = pool.grouping.width, len(pool.terms), pool.size
            blocks = precision[:size, :size].reshape(term_count, width, term_count, width)
            of_terms = [blocks[term, :, term] / np.trace(blocks[term, :, term]) for term in range(term_count)]
            rotation = np.kron(np.eye(term_count), np.linalg.eigh(np.sum(of_terms, axis=0))[1])
            rotated = rotation.T @ precision[:size, :size] @ rotation
            kept = rotated * np.kron(np.ones((term_count, term_count)), np.eye(width))
            with_later = rotation.T @ precision[:size, size:]
            precision = precision[size:, size:] - with_later.T @ np.linalg.solve(kept, with_later)
            rotations.append(rotation)
            neglected.append(rotated - kept)
        return block_diag(*rotations), block_diag(*neglected)

    # Uses of the quadratic

    def scores_of(self, u: np.ndarray) -> np.ndarray:
        """Return the scores of draws that include their effects."""

        def build() -> Program:
            vector = pt.vector("u", shape=(self._problem.size,))
            settings = pt.vector("quadratic", shape=self._quadratic.shape)
            slots, effects = vector[: self._slot_count], vector[self._slot_count :]
            scores = self.scores.scores_of(slots, self._slot_values(vector), effects, self.scores.unpacked(settings))
            return program_for(vector, [scores], settings)

        return self._problem.compiled_once("scores", build).with_settings(self._quadratic)(u)[0]

    def integrated(self, u: np.ndarray) -> np.ndarray:
        """Return each group's log-likelihood with its effects integrated out, at each row of u. There must be one pool."""
        pool = self.scores.inner
        assert not self.scores.outer

        def build() -> Program:
            vector = pt.vector("slots and scores", shape=(self._problem.size,))
            settings = pt.vector("quadratic", shape=self._quadratic.shape)
            slots, scores = vector[: self._slot_count], vector[self._slot_count :]
            effects, log_densities = self.scores.effects_of(
                slots, self._slot_values(vector), scores, self.scores.unpacked(settings)
            )
            return program_for(vector, [effects, pt.as_tensor(log_densities[pool])], settings)

        program = self._problem.compiled_once("effects", build).with_settings(self._quadratic)
        term_count = len(pool.terms)
        node_count = _NODES_FOR_ONE_TERM if term_count == 1 else max(2, int(_NODES_IN_ALL ** (1 / term_count)))
        nodes, weights = np.polynomial.hermite_e.hermegauss(node_count)
        slots = u[:, : self._slot_count]
        terms = []
        for chosen in map(list, product(range(node_count), repeat=term_count)):
            scores = np.tile(np.repeat(nodes[chosen], pool.grouping.width), (len(u), 1))
            effects, log_density = program(np.hstack([slots, scores]))
            log_likelihood = self._by_inner_group(np.hstack([slots, effects]))
            log_weight = np.sum(np.log(weights[chosen]) + nodes[chosen] ** 2 / 2)
            terms.append(np.where(np.isnan(log_likelihood), -np.inf, log_likelihood) + log_density + log_weight)
        return np.asarray(logsumexp(terms, axis=0))[:, : pool.grouping.count]


def _without_inner(derivatives: _Derivatives, inner_prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far the inner effects give way to each outer one, and the outer precision that is left when they do."""
    response = np.linalg.solve(derivatives.inner + inner_prior, derivatives.between)
    return response, _made_positive(derivatives.outer - np.einsum("gam,gan->mn", derivatives.between, response))


def _made_positive(matrices: np.ndarray) -> np.ndarray:
    """Return symmetric matrices with the same axes, and curvatures of the same size but all positive.

    Away from its peak a log-likelihood can curve the wrong way. The size still gives a Newton step a sensible length.
    """
    curvatures, axes = np.linalg.eigh((matrices + matrices.swapaxes(-1, -2)) / 2)
    return np.asarray((axes * np.abs(curvatures)[..., None, :]) @ axes.swapaxes(-1, -2))
