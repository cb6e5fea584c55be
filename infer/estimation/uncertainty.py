"""What is known about the fitted parameters: posterior draws, or a maximum and its covariance."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from infer.problem.problem import Problem

LEVEL = 0.95
_Z = 1.959963984540054
_STEP = 1e-5
Back = Callable[[np.ndarray], np.ndarray]
Function = Callable[[list[Any]], Sequence[Any]]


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


def with_intervals(grid: Any, spreads: dict[str, Spread]) -> Any:
    for name, spread in spreads.items():
        grid = grid.assign(**{name: spread.estimate, f"{name}_lower": spread.lower, f"{name}_upper": spread.upper})
    return grid


def theta_of(problem: Problem, u: np.ndarray) -> np.ndarray:
    """Values in the user's units from values on the real line; slots along the last axis."""
    return np.stack([slot.link.value(u[..., n]) for n, slot in enumerate(problem.slots)], axis=-1)


@dataclass(frozen=True)
class Uncertainty:
    problem: Problem
    u: np.ndarray  # (chain, draw, slot); a single draw for maximum likelihood
    covariance: np.ndarray | None = None  # of u, for maximum likelihood

    @property
    def theta(self) -> np.ndarray:
        return theta_of(self.problem, self.u)

    def draws(self, function: Function, most: int | None = None) -> list[np.ndarray]:
        """A function of the slots at each draw, or at evenly spaced ones; draws along the first axis."""
        theta = self.theta.reshape(-1, len(self.problem.slots))
        return self.problem.evaluator(function)(theta[:: -(-len(theta) // (most or len(theta)))])

    def spreads_of(self, evaluate: Callable[[np.ndarray], list[np.ndarray]], backs: Iterable[Back]) -> list[Spread]:
        """Each output of a function of the slots' values (a draw a row), taken back to its own scale by a monotone map."""
        if self.covariance is not None:
            return self.delta(lambda u: evaluate(theta_of(self.problem, u)), backs)
        theta = self.theta.reshape(-1, len(self.problem.slots))
        outputs = evaluate(
            theta[:: max(1, len(theta) // 1000) if self.problem.model.finest_level else 1]
        )  # quadrature is slow
        with np.errstate(over="ignore"):  # on the way to a chance of exactly 0 or 1
            return [Spread.of(back(draws)) for draws, back in zip(outputs, backs, strict=True)]

    def jacobian(self, evaluate: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """At the maximum, by central differences: a row for each slot."""
        steps = _STEP * np.eye(self.u.shape[-1])
        return _slopes(evaluate(self.u[0, 0] + np.vstack([steps, -steps])))

    def delta(self, evaluate: Callable[[np.ndarray], list[np.ndarray]], backs: Iterable[Back]) -> list[Spread]:
        """The delta method on each output's unbounded scale. Unlike normal draws, it stays on a curved ridge."""
        variances, axes = np.linalg.eigh(np.asarray(self.covariance))
        outputs = evaluate(self.u[0, 0] + _STEP * np.vstack([0 * variances, axes.T, -axes.T]))
        spreads = []
        for values, back in zip(outputs, backs, strict=True):
            middle, sd = values[0], np.sqrt(np.tensordot(np.abs(variances), _slopes(values[1:]) ** 2, axes=1))
            with np.errstate(over="ignore", invalid="ignore"):  # an undetermined quantity has an unbounded interval
                ends = back(middle - _Z * sd), back(middle + _Z * sd)
                scaled = np.abs(back(middle + 1e-6 * sd) - back(middle - 1e-6 * sd)) / 2e-6
                spreads.append(Spread(back(middle), scaled, np.minimum(*ends), np.maximum(*ends)))
        return spreads


def _slopes(values: np.ndarray) -> np.ndarray:
    """From values a step ahead, then a step behind. A constant infinity, such as log H(0), has slope zero."""
    ahead, behind = np.split(np.where(np.isinf(values), 0.0, values), 2)
    return np.asarray((ahead - behind) / (2 * _STEP))
