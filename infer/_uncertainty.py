"""What is known about the fitted parameters: posterior draws, or a maximum and its covariance."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from infer._problem import Problem

LEVEL = 0.95
_Z = 1.959963984540054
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

    def spreads(self, function: Function, backs: Iterable[Callable[[np.ndarray], np.ndarray]]) -> list[Spread]:
        """Each output of the function, taken back to its own scale by a monotone map."""
        if self.covariance is None:
            return [Spread.of(back(draws)) for draws, back in zip(self.draws(function), backs, strict=True)]
        # The delta method on the function's unbounded scale. Unlike normal draws it stays on a curved ridge.
        variances, axes = np.linalg.eigh(self.covariance)
        steps, centre = 1e-5 * axes.T, self.u[0, 0]
        outputs = self.problem.evaluator(function)(
            theta_of(self.problem, np.vstack([centre, centre + steps, centre - steps]))
        )
        spreads = []
        for values, back in zip(outputs, backs, strict=True):
            middle, (ahead, behind) = values[0], np.split(np.where(np.isinf(values[0]), 0.0, values[1:]), 2)
            sd = np.sqrt(np.tensordot(np.abs(variances), ((ahead - behind) / 2e-5) ** 2, axes=1))
            with np.errstate(over="ignore", invalid="ignore"):  # an undetermined quantity has an unbounded interval
                ends = back(middle - _Z * sd), back(middle + _Z * sd)
                scaled = np.abs(back(middle + 1e-6 * sd) - back(middle - 1e-6 * sd)) / 2e-6
            spreads.append(Spread(back(middle), scaled, np.minimum(*ends), np.maximum(*ends)))
        return spreads
