"""What a fit has learnt about its parameters: one interface, which both methods of fitting implement.

`posterior.Posterior` holds draws, and its intervals are their quantiles. `maximum.Maximum` holds the maximum of the
likelihood, and its intervals come from the profile likelihood. Everything that uses a fit, from predictions to plots,
asks this interface and does not need to know which it has.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from infer.engine.program import Program
from infer.estimation.coordinates import Coordinates
from infer.estimation.exploration import Exploration
from infer.estimation.quantities import Back, Quantities
from infer.estimation.region_points import Landmarks
from infer.estimation.settings import Method, SamplerName
from infer.problem.problem import Function, Problem, Theta
from infer.support.spread import Spread, with_intervals
from likelihoods.math import Numeric

MOST_CELLS = 20_000_000  # draws × rows in one array; a larger table keeps no pointwise log-likelihood

type Evaluate = Callable[[np.ndarray], list[np.ndarray]]  # from a row of theta for each draw to some outputs


@dataclass(frozen=True)
class Computation:
    """How an estimate was reached. `trouble` gives any reasons not to trust it. A fit from a file has none of this."""

    trouble: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    sampler: SamplerName | None = None
    algorithm: str | None = None  # that drew the posterior, if it was not NUTS alone
    divergences: int = 0
    statistics: dict[str, np.ndarray] = field(default_factory=dict)  # the sampler's, by chain and draw
    log_likelihood: float | None = None  # at the maximum


@dataclass(frozen=True)
class Summaries:
    """What a method says about each of some quantities. Every array has an entry for each; NaN means "none".

    `spread` is in the user's units. `mean` and `variance` are on the unbounded scales, under the prior and the data
    together, and `prior_share` is the part of each variance that the priors supply.
    """

    spread: Spread
    r_hat: np.ndarray
    ess: np.ndarray
    prior_sensitivity: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    prior_share: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate(ABC):
    """`u` is shaped (chain, draw, slot), with any pooled effects after the slots. A maximum is a single draw."""

    method: ClassVar[Method]
    uses_priors: ClassVar[bool]

    problem: Problem
    u: np.ndarray
    computation: Computation = field(default_factory=Computation, kw_only=True)

    # What each method does in its own way

    @property
    @abstractmethod
    def peak(self) -> np.ndarray:
        """The u at which the posterior or the likelihood is highest, as far as that is known."""

    @property
    @abstractmethod
    def joint_covariance(self) -> np.ndarray:
        """The covariance of the slots' u under the prior and the data together."""

    @abstractmethod
    def spreads_of(self, evaluate: Evaluate, backs: Iterable[Back]) -> list[Spread]:
        """Return the estimate and interval of each output of a function of theta, taken back to the user's units."""

    @abstractmethod
    def summaries(self, quantities: Quantities, ends: np.ndarray) -> Summaries:
        """Return the numbers of the table of results. `ends` holds the quantities' profile limits."""

    @abstractmethod
    def plausible(self, evaluate: Evaluate, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Return so many draws of each output of a function of theta, which together show its uncertainty."""

    @abstractmethod
    def stored(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Return the arrays from which the estimate can be restored, each with the names of its dimensions."""

    # What follows from those

    @cached_property
    def coordinates(self) -> Coordinates:
        """The coordinates in which the posterior or the likelihood is searched."""
        coordinates = Coordinates(self.problem, bayesian=self.uses_priors)
        if coordinates.effects:
            coordinates.effects.approximate(self.peak)
        return coordinates

    @cached_property
    def exploration(self) -> Exploration:
        """What the likelihood alone says about the reported quantities."""
        return Exploration(self.coordinates, Quantities(self.problem), self.peak[: len(self.problem.slots)])

    def keeping(self, **computed: Coordinates | Exploration | Landmarks) -> Self:
        """Keep `coordinates`, an `exploration` or `landmarks` that are known already, and return this estimate."""
        vars(self).update(computed)
        return self

    def __getstate__(self) -> dict[str, object]:
        """Leave out what was compiled, when the estimate is copied or sent to another process."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def theta(self) -> np.ndarray:
        """The draws of theta, by chain and draw."""
        return self.problem.theta_of(self.u)

    @property
    def all_draws(self) -> np.ndarray:
        """The draws of theta from all chains, a row each."""
        return self.theta.reshape(-1, self.u.shape[-1])

    def draws_of(self, function: Function, most: int | None = None) -> list[np.ndarray]:
        """Return a function of theta at every draw, or at no more than `most` evenly spaced ones."""
        return self.problem.evaluator(function)(thinned(self.all_draws, most))

    def curves(self, grid: pd.DataFrame, only: str | None = None) -> tuple[Program, dict[str, Back]]:
        """Return a function from theta to each curve on its unbounded scale, and by name the ways back.

        `only` names one curve, if the others are not needed.
        """
        backs: dict[str, Back] = {}

        def curves(theta: Theta) -> list[Numeric]:
            predicted = self.problem.predictions.curves(*self.problem.bind(theta, grid), grid)
            if only:
                predicted = {only: predicted[only]}
            backs.update({name: curve.back for name, curve in predicted.items()})
            return [curve.value + np.zeros(len(grid)) for curve in predicted.values()]

        return self.problem.evaluator(curves), backs

    def predict(self, grid: pd.DataFrame, only: str | None = None) -> pd.DataFrame:
        """Return the grid with each curve and its interval, or with `only` the one of that name."""
        evaluate, backs = self.curves(grid, only)
        return with_intervals(grid, dict(zip(backs, self.spreads_of(evaluate, backs.values()), strict=True)))

    def simulated(self, draws: int, seed: int, from_prior: bool = False) -> xr.Dataset:
        """Return simulated outcomes, by draw and row of the data."""
        rng = np.random.default_rng(seed)
        theta = self.all_draws
        if from_prior:
            theta = self.problem.theta_of(self.coordinates.prior_sample(draws, np.random.default_rng(seed)))
            theta = self.problem.with_fresh_effects(theta, rng)
        outcomes = self.problem.replicate(rng.choice(theta, draws, replace=draws > len(theta)), rng)
        return xr.Dataset({name: (("draw", "row"), values) for name, values in outcomes.items()})


def thinned(draws: np.ndarray, most: int | None) -> np.ndarray:
    """Return evenly spaced rows, no more than `most` of them."""
    return draws if most is None else draws[:: math.ceil(len(draws) / most)]


def prior_shares(problem: Problem, with_slots: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the part of each quantity's variance that the priors supply, from its covariance with each slot.

    The joint precision is that of the priors plus that of the data. So a quantity's variance is the sum of two quadratic
    forms in those covariances, and this is the priors' one.
    """
    return np.asarray(with_slots**2 @ problem.prior_precision / np.where(variance > 0, variance, np.nan))
