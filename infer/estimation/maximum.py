"""An estimate that is the maximum of the likelihood.

The intervals in the table of results are profile limits (see `profile.py`). Those of curves and contrasts come from the
delta method: the curvature at the maximum gives the covariance of u, and a quantity's slopes turn that into its standard
error on its unbounded scale. The delta method treats an estimate on its boundary, such as β = 0, as if it had no
uncertainty. So wherever a parameter has a limit on one side only, the change from the maximum to that limit is added.

The default priors play no part in an estimate or a limit. They only place the starts of the search, keep the covariance
finite in flat directions, and show when a standard error is too meaningless to print.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from infer.estimation.estimate import Estimate, Evaluate, Summaries, prior_shares
from infer.estimation.quantities import Back, Quantities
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

    def stored(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        scales = self.problem.link_scales
        return {
            "u": (("chain", "draw", "parameter"), self.u * scales),
            "covariance": (("parameter", "other"), self.covariance * np.outer(scales, scales)),
            "critical": ((), np.array(self.critical)),
            "lone_limits": (("other", "parameter"), self.lone_limits * scales),
        }

    def spreads_of(self, evaluate: Evaluate, backs: Iterable[Back]) -> list[Spread]:
        return self._delta_method(lambda u: evaluate(self.problem.theta_of(u)), backs)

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
        by_curvature = self._delta_method(
            lambda u: list(quantities(u).T), [quantity.back for quantity in quantities.all]
        )
        rows = []
        for quantity, wald, value, limits, share in zip(
            quantities.all, by_curvature, values, ends, shares, strict=True
        ):
            sd = self._standard_error(quantity.back, float(wald.sd), value, limits, share)
            rows.append(
                [wald.estimate, sd, *(np.nan if np.isnan(end) else quantity.back(np.asarray(end)) for end in limits)]
            )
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

    def _delta_method(self, evaluate: Callable[[np.ndarray], list[np.ndarray]], backs: Iterable[Back]) -> list[Spread]:
        """Return the spread of each output of a function of u. Unlike normal draws of u, this stays on a curved ridge."""
        variances, axes = np.linalg.eigh(self.covariance)
        parts = zip(
            evaluate(self.peak[None]), self._slopes(evaluate, axes.T), self._overlooked(evaluate), backs, strict=True
        )
        spreads = []
        for (value,), slopes, overlooked, back in parts:
            sd = np.sqrt(np.tensordot(np.abs(variances), slopes**2, axes=1))
            with np.errstate(over="ignore", invalid="ignore"):  # an undetermined quantity has an unbounded interval
                below = np.hypot(self.critical * sd, np.max(-overlooked, axis=0, initial=0.0))
                above = np.hypot(self.critical * sd, np.max(overlooked, axis=0, initial=0.0))
                ends = np.array([back(value - below), back(value + above)])
                spreads.append(
                    Spread(np.asarray(back(value)), _in_units(back, value, sd), ends.min(axis=0), ends.max(axis=0))
                )
        return spreads

    def _overlooked(self, evaluate: Callable[[np.ndarray], list[np.ndarray]]) -> list[np.ndarray]:
        """Return what the delta method leaves out of each output's half-width, signed, with a row for each lone limit.

        That is the change from the maximum to the limit, less in quadrature the part that the slopes account for. With
        β = 0, the slope of survival in log β is zero, so the whole fall in survival at β's upper limit is returned. The
        caller adds the largest on each side in quadrature, as if it were an independent error. This is a heuristic.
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


def _in_units(back: Back, value: np.ndarray, sd: Numeric) -> np.ndarray:
    """Return a standard error on an unbounded scale in the user's units, to first order."""
    return np.asarray(np.abs(back(value + _TINY * sd) - back(value - _TINY * sd)) / (2 * _TINY))
