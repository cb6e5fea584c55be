"""A posterior by importance sampling, for a model whose evidence matters as much as its draws.

Rival mechanisms can explain one bend of a curve in several ways, so their posteriors have branches that NUTS is slow
to cross, or never finds. `engine/importance.py` covers them with a mixture. That is started in two ways, since each
sometimes misses a branch which the other finds: around every mode, and by closing in gradually from the prior.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from infer.engine import importance
from infer.engine.density import Density
from infer.engine.importance import Mixture, Weighted
from infer.engine.optimise import Mode, spread
from infer.estimation.coordinates import Coordinates
from infer.estimation.diagnostics import LEAST_ESS
from infer.estimation.estimate import Computation
from infer.estimation.modes import climbed, find_modes
from infer.estimation.posterior import Posterior
from infer.problem.problem import Problem
from likelihoods import math as xp

IMPORTANCE = "adaptive importance sampling"

# These are all judgements.
_MODE_STARTS = 4
_MODE_TOLERANCE = 1e-2  # in log density: a mode only places a component
_SAME_MODE = 0.1  # Climbs that end closer than this in log density are taken to have found the same mode.
_RIVAL_MODE = 12.0  # A mode that is lower than the best by more than this cannot matter.
_TANGENT_STEP = 1e-3  # in standard deviations
_PRIOR_DRAWS = 1000
_MOST_FROM_PRIOR = 16  # coordinates, beyond which closing in from the prior takes too long
_MOST_ROWS_FROM_PRIOR = 60  # and rows, likewise
_STRAIGHT_FROM = 0.1  # times its prior median, a parameter is linear in y,
_STRAIGHT_SPAN = 100  # and from there up by this factor
_DRAWS = (2, 1000)  # equally weighted, as chains and draws
_LEAST_EFFECTIVE = 100  # draws, which give a log evidence to about 0.1
_EFFECTIVE_WITHOUT_ROW = 30  # draws, which give a row's leave-one-out score to about 0.2


class _Straightened:
    """Coordinates y in which each parameter that may be zero, such as a lag, is linear near its prior median.

    Such a parameter trades against others in a straight line, which its log would bend into a narrow horn. Far
    below and far above the median, y is logarithmic.
    The effects of periods and cohorts come last in y, since they are nearly normal. The others are `bent`.
    """

    def __init__(self, coordinates: Coordinates) -> None:
        problem = coordinates.problem
        self._slots = [
            index
            for index, slot in enumerate(problem.slots)
            if slot.link.is_log and slot.leaves[0].parameter.domain == "nonnegative" and slot.role != "noise"
            if index not in coordinates.transformed
        ]
        self._log_units = problem.prior_middle[self._slots] + np.log(_STRAIGHT_FROM)
        is_effect = np.array([slot.role == "nuisance" and slot.link.is_linear for slot in problem.slots])
        self._order = np.argsort(is_effect, kind="stable")
        self.bent = int((~is_effect).sum())

    def y_of(self, x: np.ndarray) -> np.ndarray:
        y = x.copy()
        damped = _STRAIGHT_SPAN * np.log1p(np.exp(x[:, self._slots] - self._log_units) / _STRAIGHT_SPAN)
        y[:, self._slots] = damped + xp.log1mexp(-damped)  # the inverse of softplus
        return y[:, self._order]

    def x_of(self, y: np.ndarray) -> np.ndarray:
        return self._x_with_slopes(y)[0]

    def _x_with_slopes(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return x, and the log of each straightened coordinate's slope in y."""
        x = y[:, np.argsort(self._order)]
        straight = x[:, self._slots]
        damped = xp.softplus(straight)
        log_share = xp.log1mexp(-damped / _STRAIGHT_SPAN)
        x[:, self._slots] = self._log_units + np.log(_STRAIGHT_SPAN) + damped / _STRAIGHT_SPAN + log_share
        return x, straight - damped - np.log(_STRAIGHT_SPAN) - log_share

    def log_density(self, density: Density, y: np.ndarray) -> np.ndarray:
        """Return the log density of y, given that of x."""
        x, log_slopes = self._x_with_slopes(y)
        with np.errstate(invalid="ignore"):  # A parameter that has underflowed to zero gives NaN, or no density.
            return np.asarray(density.values(x)[0] + log_slopes.sum(axis=1))


@dataclass(frozen=True, eq=False)
class Integrated(Posterior):
    """A posterior whose draws were resampled from `weighted` ones, which also give its evidence."""

    weighted: Weighted = field(kw_only=True)

    @property
    def effective_size(self) -> float:
        return self.weighted.effective_size

    def _mixing(self, values: np.ndarray) -> np.ndarray:
        """The draws are independent, so they have no R-hat, and are worth as much as the weighted ones."""
        return np.tile([[np.nan], [self.effective_size]], values.shape[-1])

    def log_evidence(self, rng: np.random.Generator) -> tuple[float, float]:
        return self.weighted.log_integral

    def log_evidence_keeping(self, keep: np.ndarray, rng: np.random.Generator) -> tuple[float, float] | None:
        """Return the log evidence and its error with these weights on the rows, or None if it cannot be found."""
        density = self.coordinates.keeping(self.coordinates.density(), keep)
        log_density = partial(_Straightened(self.coordinates).log_density, density)
        weighted = importance.sample(log_density, self.weighted.mixture, _EFFECTIVE_WITHOUT_ROW, rng, fewest_rounds=1)
        return weighted.log_integral if weighted else None


def integrated(problem: Problem, rng: np.random.Generator) -> Integrated | None:
    """Return the posterior, or None if importance sampling gives too few effective draws."""
    coordinates = Coordinates(problem, bayesian=True)
    if coordinates.obstacle or problem.pools or coordinates.relabelled:
        return None
    straightened = _Straightened(coordinates)
    log_density = partial(straightened.log_density, coordinates.density())

    modes = find_modes(coordinates, rng, _MODE_STARTS, _MODE_TOLERANCE)
    starts = [_around(mode, coordinates, straightened) for mode in _rivals(modes)]
    if coordinates.size <= _MOST_FROM_PRIOR and len(problem.frame) <= _MOST_ROWS_FROM_PRIOR:
        y = straightened.y_of(coordinates.x_of(coordinates.prior_sample(_PRIOR_DRAWS, rng)))
        starts.append(Mixture.single(y.mean(axis=0), np.atleast_2d(np.cov(y.T)), straightened.bent))

    # Each start is adapted by itself first, since one that fits badly would lose its place to one that fits well.
    adapted = [importance.approach(log_density, start, rng) for start in starts]
    weighted = importance.sample(log_density, Mixture.of_all(adapted), LEAST_ESS, rng)
    if weighted is None or weighted.effective_size < _LEAST_EFFECTIVE:
        return None
    x = straightened.x_of(weighted.resampled(int(np.prod(_DRAWS)), rng))
    u = coordinates.u_of(x).reshape(*_DRAWS, -1)
    statistics = {"lp": coordinates.density().values(x)[0].reshape(_DRAWS)}
    computation = Computation(algorithm=IMPORTANCE, statistics=statistics)
    posterior = Integrated(problem, u, coordinates.u_of(modes[0].x), weighted=weighted, computation=computation)
    return posterior.keeping(coordinates=coordinates)


def _around(mode: Mode, coordinates: Coordinates, straightened: _Straightened) -> Mixture:
    """Return one component with the spread of the normal approximation at a mode, carried over to y by its tangents."""
    mode = climbed(coordinates, mode.x, _MODE_TOLERANCE) or mode  # Its spread is then for the anchor that suits it.
    normal = coordinates.density(mode.x).around(mode.x, spread(mode))
    centre = straightened.y_of(mode.x[None])
    tangents = (straightened.y_of(normal.x_of(_TANGENT_STEP * np.eye(coordinates.size))) - centre) / _TANGENT_STEP
    return Mixture.single(centre[0], tangents.T @ tangents, straightened.bent)


def _rivals(modes: list[Mode]) -> list[Mode]:
    """Return the distinct modes that may matter. They are given best first."""
    rivals = modes[:1]
    for mode in modes:
        if modes[0].value - _RIVAL_MODE < mode.value < rivals[-1].value - _SAME_MODE:
            rivals.append(mode)
    return rivals
