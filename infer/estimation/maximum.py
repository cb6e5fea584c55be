"""An estimate that is the maximum of the likelihood.

Every interval is a pair of profile limits: see `profile.py` for those in the table of results, and `output_limits.py` for
those of curves, plans and contrasts. Standard errors come from the delta method: the curvature at the maximum gives the
covariance of u, and a quantity's slopes turn that into its standard error on its unbounded scale.

Dose estimation needs draws of a curve and not its limits, and those draws are normal. Alone, that would treat an estimate
on its boundary, such as a background of zero, as if it had no uncertainty. So wherever a parameter has a limit on one side
only, the draws also move towards that limit.

The default priors play no part in an estimate or a limit. They only place the starts of the search, keep the covariance
finite in flat directions, and show when a standard error is too meaningless to print.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from infer.estimation.estimate import Estimate, Evaluate, Summaries, prior_shares
from infer.estimation.output_limits import output_limits
from infer.estimation.quantities import Back, Quantities
from infer.estimation.region_points import Landmarks, RegionPoints
from infer.estimation.settings import Method
from infer.support.spread import Spread
from likelihoods.math import Numeric

_NUDGE = 1e-5  # in u, for central differences
_TINY = 1e-6  # a relative step at which any smooth map is linear
# These two are judgements.
_WALD_TOO_WIDE = 1.3  # times the standard error that the profile limits imply
_MOSTLY_PRIOR = 0.5  # if a default prior would supply this share of a variance, the data alone give no standard error


@dataclass(frozen=True, eq=False)
class Maximum(Estimate):
    """`covariance` is that of u, and `critical` the standard errors in half an interval.

    `lone_limits` has a row for each parameter: u at its only profile limit, or NaN if it has two or none.
    """

    method: ClassVar[Method] = "mle"
    uses_priors: ClassVar[bool] = False

    covariance: np.ndarray
    critical: float
    lone_limits: np.ndarray

    @property
    def peak(self) -> np.ndarray:
        return self.u[0, 0]

    @property
    def joint_covariance(self) -> np.ndarray:
        variances, axes = np.linalg.eigh(self.covariance)
        information = (axes / np.abs(variances)) @ axes.T
        return np.linalg.inv(information + np.diag(self.problem.prior_precision))

    @cached_property
    def landmarks(self) -> Landmarks:
        """The points of the likelihood region that the fit found. They are found again if its file does not hold them."""
        return Landmarks.of(self.exploration)

    @cached_property
    def _region(self) -> RegionPoints:
        return RegionPoints(self.coordinates, self.peak, self.landmarks)

    def __getstate__(self) -> dict[str, object]:
        """Keep the landmarks too, so that a copy gives the same intervals."""
        return super().__getstate__() | {"landmarks": self.landmarks}

    def stored(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        scales = self.problem.link_scales
        return {
            "u": (("chain", "draw", "parameter"), self.u * scales),
            "covariance": (("parameter", "other"), self.covariance * np.outer(scales, scales)),
            "critical": ((), np.array(self.critical)),
            "lone_limits": (("other", "parameter"), self.lone_limits * scales),
            "threshold": ((), np.array(self.landmarks.threshold)),
            "centre": (("parameter",), self.landmarks.centre * scales),
            "landmarks": (("landmark", "parameter"), self.landmarks.u * scales),
            "is_limit": (("landmark",), self.landmarks.is_limit),
        }

    def spreads_of(self, evaluate: Evaluate, backs: Iterable[Back]) -> list[Spread]:
        """The intervals are profile limits. Where there is none, an interval ends at the edge of what is possible."""

        def of_u(u: np.ndarray) -> list[np.ndarray]:
            return evaluate(self.problem.theta_of(u))

        def side_by_side(u: np.ndarray) -> np.ndarray:
            return np.hstack([values.reshape(len(u), -1) for values in of_u(u)])

        backs = list(backs)
        estimates = [values[0] for values in of_u(self.peak[None])]
        sizes = [np.size(estimate) for estimate in estimates]
        if not sum(sizes):
            return [Spread(estimate, estimate, estimate, estimate) for estimate in estimates]
        is_logarithmic = np.repeat([_is_logarithmic(back) for back in backs], sizes)
        limits = np.split(output_limits(self._region, side_by_side, is_logarithmic), np.cumsum(sizes)[:-1], axis=1)
        spreads = []
        for estimate, sd, pair, back in zip(estimates, self._wald_errors(of_u), limits, backs, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):  # an undetermined quantity has an unbounded interval
                best = np.asarray(back(estimate))
                ends = np.array([back(end.reshape(np.shape(estimate))) for end in pair])
                is_reversed = (ends[0] > best) | (ends[1] < best)  # as for survival, which falls as the hazard rises
                lower, upper = np.where(is_reversed, ends[::-1], ends)
                spreads.append(Spread(best, _in_units(back, estimate, sd), np.asarray(lower), np.asarray(upper)))
        return spreads

    def plausible(self, evaluate: Evaluate, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """The outputs are taken to be normal, but one that rests on a parameter at its bound is there half of the time."""

        def of_u(u: np.ndarray) -> list[np.ndarray]:
            return evaluate(self.problem.theta_of(u))

        changes = rng.multivariate_normal(np.zeros(len(self.peak)), self.covariance, count, check_valid="ignore")
        overlooked = self._overlooked(of_u)
        scores = np.maximum(rng.standard_normal((count, len(overlooked[0]))), 0.0)
        parts = zip(of_u(self.peak[None]), self._slopes(of_u, np.eye(len(self.peak))), overlooked, strict=True)
        return [
            best + np.tensordot(changes, slopes, axes=1) + np.tensordot(scores, more / self.critical, axes=1)
            for best, slopes, more in parts
        ]

    def summaries(self, quantities: Quantities, ends: np.ndarray) -> Summaries:
        values = quantities(self.peak)
        slopes = self._slopes(lambda u: [quantities(u)], np.eye(len(self.peak)))[0]
        with_slots = slopes.T @ self.joint_covariance
        variance = np.sum(with_slots * slopes.T, axis=1)
        shares = prior_shares(self.problem, with_slots, variance)
        errors = self._wald_errors(lambda u: [quantities(u)])[0]
        rows = []
        for quantity, error, value, limits, share in zip(quantities.all, errors, values, ends, shares, strict=True):
            back = quantity.back
            with np.errstate(over="ignore", invalid="ignore"):  # an undetermined quantity may be beyond the floats
                estimate = back(value)
                wald = float(_in_units(back, value, error))
            sd = self._standard_error(back, wald, value, limits, share)
            rows.append([estimate, sd, *(np.nan if np.isnan(end) else back(np.asarray(end)) for end in limits)])
        nothing = np.full(len(values), np.nan)
        mean = np.where(np.isfinite(values), values, np.nan)
        return Summaries(Spread(*np.array(rows, float).T), nothing, nothing, nothing, mean, variance, shares)

    def _standard_error(self, back: Back, wald: float, value: float, limits: np.ndarray, prior_share: float) -> float:
        """Return Wald's standard error. A flat direction can make that far too large; it is then read from the limits."""
        if np.isnan(limits).any():
            is_meaningful = not np.isnan(limits).all() and prior_share < _MOSTLY_PRIOR
            return wald if is_meaningful else np.nan
        implied = float(_in_units(back, np.asarray(value), np.ptp(limits) / 2 / self.critical))
        return wald if wald < _WALD_TOO_WIDE * implied else implied

    def _slopes(self, evaluate: Callable[[np.ndarray], list[np.ndarray]], directions: np.ndarray) -> list[np.ndarray]:
        """Return the slope of each output along each direction of u. A constant infinity, such as log H(0), has slope zero."""
        slopes = []
        for values in evaluate(self.peak + _NUDGE * np.vstack([directions, -directions])):
            ahead, behind = np.split(np.where(np.isinf(values), 0.0, values), 2)
            slopes.append((ahead - behind) / (2 * _NUDGE))
        return slopes

    def _wald_errors(self, evaluate: Callable[[np.ndarray], list[np.ndarray]]) -> list[np.ndarray]:
        """Return the standard error of each output of a function of u, on its unbounded scale, by the delta method."""
        variances, axes = np.linalg.eigh(self.covariance)
        all_slopes = self._slopes(evaluate, axes.T)
        return [np.sqrt(np.tensordot(np.abs(variances), slopes**2, axes=1)) for slopes in all_slopes]

    def _overlooked(self, evaluate: Callable[[np.ndarray], list[np.ndarray]]) -> list[np.ndarray]:
        """Return what the delta method leaves out of each output's half-width, signed, with a row for each lone limit.

        That is the change from the maximum to the limit, less in quadrature the part that the slopes account for. With
        β = 0, the slope of survival in log β is zero, so the whole fall in survival at β's upper limit is returned. The
        caller adds it to its draws, as if it were an independent error on one side. This is a heuristic.
        """
        has_lone_limit = np.isfinite(self.lone_limits).all(axis=1)
        weights = self.problem.coding.matrix[has_lone_limit]  # of u in each of those parameters
        covariances = weights @ self.covariance
        one_error = covariances / np.sqrt(np.abs(np.sum(covariances * weights, axis=1)))[:, None]
        lengths = np.linalg.norm(one_error, axis=1)
        at_limits = evaluate(np.vstack([self.peak, self.lone_limits[has_lone_limit]]))
        overlooked = []
        for values, slopes in zip(at_limits, self._slopes(evaluate, one_error / lengths[:, None]), strict=True):
            counted = self.critical * (lengths * slopes.T).T
            with np.errstate(over="ignore", invalid="ignore"):  # an output that is infinite at both has not changed
                change = values[1:] - values[0]
                rest = np.sign(change) * np.sqrt(change**2 - counted**2)
            overlooked.append(np.where(np.abs(change) > np.abs(counted), rest, 0.0))
        return overlooked


def _is_logarithmic(back: Back) -> bool:
    """Return whether a scale stretches out a bound in the user's units, as the log does with zero."""
    with np.errstate(all="ignore"):
        return bool(np.isfinite(back(np.array([-np.inf, np.inf]))).any())


def _in_units(back: Back, value: np.ndarray, sd: Numeric) -> np.ndarray:
    """Return a standard error on an unbounded scale in the user's units, to first order."""
    return np.asarray(np.abs(back(value + _TINY * sd) - back(value - _TINY * sd)) / (2 * _TINY))
