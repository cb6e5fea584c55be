"""What is known about the fitted parameters: posterior draws, or a maximum and its covariance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from infer.engine.program import Program
from infer.estimation.coordinates import Coordinates
from infer.problem.problem import Function, Problem, Theta
from likelihoods.math import Numeric

MOST_CELLS = 20_000_000  # draws × rows in one array; a larger table keeps no pointwise log-likelihood
LEVEL = 0.95
CRITICAL = 1.959963984540054  # standard errors, for that level
_STEP = 1e-5
type Back = Callable[[np.ndarray], Numeric]


@dataclass(frozen=True)
class Spread:
    """A quantity's estimate, standard deviation and 95% interval."""

    estimate: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray) -> "Spread":
        """From draws along the first axis. No interpolation, which would turn infinite draws into NaN."""
        middle, lower, upper = np.quantile(
            draws, [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="inverted_cdf"
        )
        with np.errstate(invalid="ignore", over="ignore"):  # an infinite quantity has no standard deviation
            return cls(middle, draws.std(axis=0), lower, upper)


def with_intervals(grid: pd.DataFrame, spreads: dict[str, Spread]) -> pd.DataFrame:
    for name, spread in spreads.items():
        grid = grid.assign(**{name: spread.estimate, f"{name}_lower": spread.lower, f"{name}_upper": spread.upper})
    return grid


@dataclass(frozen=True)
class Uncertainty:
    problem: Problem
    u: np.ndarray  # (chain, draw, slot); a single draw for maximum likelihood
    covariance: np.ndarray | None = None  # of u, for maximum likelihood
    critical: float = CRITICAL  # more, when the size of the noise was estimated too
    lone_limits: np.ndarray | None = None  # a row for each slot: u at its only profile limit, or else NaN
    built: Coordinates | None = None  # saves building them again

    def __reduce__(self) -> tuple[type["Uncertainty"], tuple[object, ...]]:
        """Without what was compiled for it."""
        return Uncertainty, (self.problem, self.u, self.covariance, self.critical, self.lone_limits)

    @cached_property
    def coordinates(self) -> Coordinates:
        found = self.built or Coordinates(self.problem, bayesian=True)
        if found.effects and not self.built:
            found.effects.approximate(np.median(self.u, axis=(0, 1)))
        return found

    @property
    def theta(self) -> np.ndarray:
        return self.problem.theta_of(self.u)

    @property
    def pooled(self) -> np.ndarray:
        """The draws of all chains, a row each."""
        return self.theta.reshape(-1, self.u.shape[-1])

    def curves(self, grid: pd.DataFrame) -> tuple[Program, dict[str, Back]]:
        """A function from draws to each curve on its unbounded scale, and by name the way back."""
        backs: dict[str, Back] = {}

        def curves(theta: Theta) -> list[Numeric]:
            predicted = self.problem.response.predict(*self.problem.bind(theta, grid), grid)
            backs.update({name: each.back for name, each in predicted.items()})
            return [each.value + np.zeros(len(grid)) for each in predicted.values()]

        return self.problem.evaluator(curves), backs

    def predict(self, grid: pd.DataFrame) -> pd.DataFrame:
        evaluate, backs = self.curves(grid)
        return with_intervals(grid, dict(zip(backs, self.spreads_of(evaluate, backs.values()), strict=True)))

    def simulated(self, draws: int, seed: int, from_prior: bool = False) -> xr.Dataset:
        """Outcomes by draw and row of the data."""
        theta, rng = self.pooled, np.random.default_rng(seed)
        if from_prior:
            theta = self.problem.theta_of(self.coordinates.prior_sample(draws, np.random.default_rng(seed)))
            theta = self.problem.with_fresh_effects(theta, rng)
        outcomes = self.problem.replicate(rng.choice(theta, draws, replace=draws > len(theta)), rng)
        return xr.Dataset({name: (("draw", "row"), values) for name, values in outcomes.items()})

    def draws(self, function: Function, most: int | None = None) -> list[np.ndarray]:
        """A function of the slots at each draw, or at evenly spaced ones; draws along the first axis."""
        theta = self.pooled
        return self.problem.evaluator(function)(theta[:: -(-len(theta) // (most or len(theta)))])

    def spreads_of(self, evaluate: Callable[[np.ndarray], list[np.ndarray]], backs: Iterable[Back]) -> list[Spread]:
        """Each output of a function of the slots' values (a draw a row), taken back to its own scale by a monotone map."""
        if self.covariance is not None:
            return self.delta(lambda u: evaluate(self.problem.theta_of(u)), backs)
        theta = self.pooled
        outputs = evaluate(
            theta[:: max(1, len(theta) // 1000) if self.problem.model.finest_level else 1]
        )  # quadrature is slow
        with np.errstate(over="ignore"):  # on the way to a chance of exactly 0 or 1
            return [Spread.of(np.asarray(back(draws))) for draws, back in zip(outputs, backs, strict=True)]

    def jacobian(self, evaluate: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """At the maximum, by central differences: a row for each slot."""
        steps = _STEP * np.eye(self.u.shape[-1])
        return _slopes(evaluate(self.u[0, 0] + np.vstack([steps, -steps])))

    def delta(self, evaluate: Callable[[np.ndarray], list[np.ndarray]], backs: Iterable[Back]) -> list[Spread]:
        """The delta method on each output's unbounded scale. Unlike normal draws, it stays on a curved ridge.

        Each side of the interval also takes in what that method overlooks there.
        """
        variances, axes = np.linalg.eigh(np.asarray(self.covariance))
        outputs = evaluate(self.u[0, 0] + _STEP * np.vstack([0 * variances, axes.T, -axes.T]))
        spreads = []
        for values, more, back in zip(outputs, self.overlooked(evaluate), backs, strict=True):
            middle, sd = values[0], np.sqrt(np.tensordot(np.abs(variances), _slopes(values[1:]) ** 2, axes=1))
            with np.errstate(over="ignore", invalid="ignore"):  # an undetermined quantity has an unbounded interval
                down, up = (np.hypot(self.critical * sd, np.max(side * more, axis=0, initial=0.0)) for side in (-1, 1))
                low, below, at, above, high = (
                    np.asarray(back(middle + shift)) for shift in (-down, -1e-6 * sd, 0, 1e-6 * sd, up)
                )
                spreads.append(Spread(at, np.abs(above - below) / 2e-6, np.minimum(low, high), np.maximum(low, high)))
        return spreads

    def overlooked(self, evaluate: Callable[[np.ndarray], list[np.ndarray]]) -> list[np.ndarray]:
        """What the delta method leaves out of each output's half-width, signed, with a row for each lone limit.

        At its bound, as when beta is zero, a slot has no slope, so that method takes it for known exactly. This is the
        change from the maximum to the slot's profile limit, less in quadrature the part that the slopes account for.
        """
        u, covariance = self.u[0, 0], np.asarray(self.covariance)
        limits = np.empty((0, len(u))) if self.lone_limits is None else self.lone_limits
        slots = np.flatnonzero(np.isfinite(limits).all(axis=1))
        towards = covariance[slots] / np.sqrt(np.abs(covariance[slots, slots]))[:, None]  # one standard error
        lengths, found = np.linalg.norm(towards, axis=1), []
        steps = _STEP * towards / lengths[:, None]
        for values in evaluate(np.vstack([u, limits[slots], u + steps, u - steps])):
            middle, there, beside = np.split(values, [1, 1 + len(slots)])
            counted = self.critical * (lengths * _slopes(beside).T).T
            with np.errstate(over="ignore", invalid="ignore"):  # an output that is infinite at both has not changed
                change = there - middle
                more = np.sign(change) * np.sqrt(change**2 - counted**2)
            found.append(np.where(np.abs(change) > np.abs(counted), more, 0.0))
        return found


def _slopes(values: np.ndarray) -> np.ndarray:
    """From values a step ahead, then a step behind. A constant infinity, such as log H(0), has slope zero."""
    ahead, behind = np.split(np.where(np.isinf(values), 0.0, values), 2)
    return np.asarray((ahead - behind) / (2 * _STEP))
