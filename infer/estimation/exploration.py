"""What the likelihood alone says: its peak, and each quantity's profile limits.

Both methods of fitting use it. After maximum likelihood its limits are the intervals. After sampling they only say
whether the data, and not the priors, bound each quantity. Pooled effects are integrated out by Laplace's approximation.

`region.py` chooses the peaks from which the profiles start, and `edges.py` judges a peak at the edge of the parameter space.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from infer.estimation.coordinates import Coordinates
from infer.estimation.newton import Points
from infer.estimation.profile import Limits, limits
from infer.estimation.profile_search import Measure
from infer.estimation.quantities import Quantities
from infer.estimation.region import Region
from infer.estimation.surface import PULL, Surface
from infer.estimation.ties import Tie
from infer.support.spread import COVERAGE, CRITICAL

# The values of these constants are judgements.
_MOST_RESTARTS = 4
_HIGHER = 0.02  # in log-likelihood: a point this far above the peak is a better one, and not the pull's doing
_WEAK_PULL = PULL / 100
_LEDGE = 0.5  # in log-likelihood: more than the pull can cost, so the climb had stopped on a ledge
_MOST_LEDGES = 5
_INFORMED = 0.05  # the least curvature, per stride squared, of a direction that uses up a degree of freedom
_MOSTLY_COUNTING = 0.1  # below this share of fitted scatter, the noise is taken as known even with no rows to spare


@dataclass(frozen=True)
class Threshold:
    """Where a 95% interval ends: in standard errors, and in deviance."""

    critical: float = CRITICAL
    deviance: float = CRITICAL**2


class Exploration:
    """The peak `u` of the likelihood, and the profile limits of the quantities.

    `ends` has a row for each quantity, with its lower and upper limit on its unbounded scale, or NaN where there is none.
    `limits` says more about them. Unless `is_settled`, the profiles still met higher points after the last restart.

    There are two peaks (see `surface.py` for the pull). Profiles start from `_peak`, which the pull holds at the edge of any
    plateau. `_free_peak` has a hundredth of that pull, so its log-likelihood, `_top`, is as good as the maximum.
    """

    def __init__(
        self, coordinates: Coordinates, quantities: Quantities, u: np.ndarray, modes: Sequence[np.ndarray] = ()
    ) -> None:
        """Start from u, which is near the peak; and again from any higher point that the profiles meet.

        `modes` holds u at any other modes that are known, the highest first.
        """
        self.problem = coordinates.problem
        self.quantities = quantities
        coordinates = coordinates.in_order()
        for _ in range(_MOST_RESTARTS):
            self._surface = Surface(coordinates, u)
            start = self._surface.at(np.zeros((1, len(u))))
            self._peak, self._free_peak = self._peaks(start.z[0])
            self.u = self._free_peak.u[0]
            self._top = max(start.value[0], self._free_peak.value[0])
            self.threshold = self._threshold()
            self._region = self._explored(modes)
            self._limits = self._region.found if self._region else self._no_limits(len(quantities.all))
            self.is_settled = not self._limits.highest.value[0] > self._top + _HIGHER
            if self.is_settled:
                break
            modes = [self.u, *modes]
            u = self._limits.highest.u[0]
        self.ends = self._limits.ends

    @property
    def limits(self) -> Limits:
        """The limits of the quantities, with where and how each search ended."""
        return self._limits

    @property
    def drift(self) -> np.ndarray:
        """How far u moves when the pull is weakened."""
        return np.asarray(self._free_peak.u[0] - self._peak.u[0])

    @property
    def is_unbounded(self) -> bool:
        """Whether the likelihood rises far above the held peak, and so may have no upper bound."""
        return bool(self._top > self._peak.value[0] + _LEDGE)

    @property
    def ties(self) -> list[Tie]:
        """The pairs of exchangeable parameters whose equality the likelihood does not reject."""
        return self._region.ties if self._region else []

    @property
    def peak_count(self) -> int:
        """The number of separate peaks within the threshold."""
        return self._region.separate_peaks if self._region else 1

    def _peaks(self, z: np.ndarray) -> tuple[Points, Points]:
        """Return the peak with the pull, and with a weaker one. If the second is much higher, go on from there."""
        for _ in range(_MOST_LEDGES):
            held = self._surface.peak(z)
            free = self._surface.peak(held.z[0], _WEAK_PULL)
            if not free.value[0] > held.value[0] + _LEDGE:
                return held, free
            z = free.z[0]
        return self._surface.at(free.z), free

    def _explored(self, modes: Sequence[np.ndarray]) -> Region | None:
        """Return the region within the threshold, or None if there is no threshold or no likelihood."""
        if not np.isfinite(self.threshold.deviance + self._top):
            return None
        strides = np.array([quantity.stride for quantity in self.quantities.all])
        region = Region(self._surface, self._peak, self._top, self.threshold.deviance, self.quantities.chosen, strides)
        if not region.found.highest.value[0] > self._top + _HIGHER:  # Otherwise all must be done again from there.
            region.extend(modes)
        return region

    def _no_limits(self, count: int) -> Limits:
        nothing = np.full((count, 2), np.nan)
        return Limits(nothing, nothing, nothing[..., None] * self.u, self._peak, np.zeros((count, 2), bool))

    def limits_from_all_peaks(self, measure: Measure, strides: np.ndarray) -> Limits:
        """Return the profile limits of any quantities. The arguments are those of `profile.limits`."""
        return self._region.limits(measure, strides) if self._region else self._no_limits(len(strides))

    def ends_of(self, quantities: Quantities) -> tuple[np.ndarray, np.ndarray]:
        """Return `ends`, and which searches did not finish, for a list of quantities that begins with those explored."""
        first = len(self.ends)
        if len(quantities.all) == first:
            return self.ends, self._limits.unfinished

        def measure(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            return quantities.chosen(u, first + which)

        more = self.limits_from_all_peaks(measure, np.array([quantity.stride for quantity in quantities.all[first:]]))
        return np.vstack([self.ends, more.ends]), np.vstack([self._limits.unfinished, more.unfinished])

    def _threshold(self) -> Threshold:
        """Return the usual threshold, or a wider one when the data also set the size of the noise.

        In a normal linear model with n rows and d to spare, Student's interval ends at a deviance of n log(1 + t²/d). Where
        counting error is part of the noise, the threshold goes only part of the way there, in proportion to the share of the
        variance that is fitted scatter. That interpolation is a judgement. The share is read from the curvature in the
        log of the scatter's standard deviation, which is 2n × share².
        """
        noise_slots = self.problem.slots_with("noise")
        if not noise_slots:
            return Threshold()
        precision = self._surface.precision(self._peak.z)[0]
        row_count = len(self.problem.frame)
        share = min(1.0, np.sqrt(abs(precision[noise_slots, noise_slots].sum()) / (2 * row_count)))
        of_curve = np.delete(np.delete(precision, noise_slots, axis=0), noise_slots, axis=1)
        spare_rows = row_count - np.sum(np.linalg.eigvalsh(of_curve) > _INFORMED)
        if spare_rows < 1:
            return Threshold(np.inf, np.inf) if share > _MOSTLY_COUNTING else Threshold()
        t_squared_over_dof = special.stdtrit(spare_rows, (1 + COVERAGE) / 2) ** 2 / spare_rows
        usual = CRITICAL**2
        squared_errors = usual + share * (row_count * t_squared_over_dof - usual)
        deviance = usual + share * (row_count * np.log1p(t_squared_over_dof) - usual)
        return Threshold(float(np.sqrt(squared_errors)), float(deviance))

    def lone_limits(self) -> np.ndarray:
        """Return, for each parameter that is bounded on one side only, u at that limit. The other rows are NaN.

        An effect on such a parameter may have no limit at all, while their sum, the value at the effect's level, has one.
        The effect's row then holds the limit of that sum.
        """
        slot_count = len(self.problem.slots)
        ends = self.ends[:slot_count].copy()
        where = self._limits.where[:slot_count].copy()
        limit_counts = np.sum(~np.isnan(ends), axis=1)
        pairs = [
            (base, effect)
            for base, effect in self.problem.effect_slots
            if limit_counts[base] == 1 and limit_counts[effect] == 0
        ]
        if pairs:
            bases, effects = np.array(pairs).T

            def value_at_level(u: np.ndarray, which: np.ndarray) -> np.ndarray:
                return np.asarray(self.quantities.chosen(u, bases[which]) + self.quantities.chosen(u, effects[which]))

            strides = self.problem.strides[bases]
            of_sums = limits(self._surface, self._peak, self._top, value_at_level, strides, self.threshold.deviance)
            ends[effects] = of_sums.ends
            where[effects] = of_sums.where
        has_one_limit = np.isnan(ends).sum(axis=1, keepdims=True) == 1
        limited_side = np.isnan(ends).argmin(axis=1)
        return np.where(has_one_limit, where[np.arange(slot_count), limited_side], np.nan)

    def fall_along_drift(self, times: float) -> float:
        """Return the deviance at a point so many times further along the line from the held peak to the free one."""
        further = self.u + times * (self.u - self._peak.u[0])
        coordinates = self._surface.coordinates
        log_likelihood = coordinates.density(prior=False).values(coordinates.x_of(coordinates.apart(further)))[0]
        return float(2 * (self._top - log_likelihood)) if np.isfinite(log_likelihood) else np.inf

    def profile_points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return u where the profiles started, a row of u for where each ended, and whether each of those is a limit."""
        return self._peak.u[0], self._limits.where.reshape(-1, len(self.u)), ~np.isnan(self._limits.ends).ravel()
