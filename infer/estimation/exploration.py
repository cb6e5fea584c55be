"""What the likelihood alone says: its peak, each quantity's profile limits, and which parameters run away.

Both methods of fitting use it. After maximum likelihood its limits are the intervals. After sampling they only say
whether the data, and not the priors, bound each quantity. Pooled effects are integrated out by Laplace's approximation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from infer.estimation.coordinates import Coordinates
from infer.estimation.newton import Points
from infer.estimation.profile import Limits, limits
from infer.estimation.quantities import Quantities
from infer.estimation.surface import PULL, Surface
from infer.support.spread import COVERAGE, CRITICAL
from likelihoods.interface import DOMAINS

# The values of these constants are judgements.
_MOST_RESTARTS = 4
_HIGHER = 0.02  # in log-likelihood: a point this far above the peak is a better one, and not the pull's doing
_WEAK_PULL = PULL / 100
_LEDGE = 0.5  # in log-likelihood: more than the pull can cost, so the climb had stopped on a ledge
_MOST_LEDGES = 5
_FLAT = 0.05  # a deviance this small at the end of a search means that the likelihood never fell
_DRIFTING = 0.1  # strides that a parameter moves when the pull is weakened, if only the pull was holding it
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

    There are two peaks (see `surface.py` for the pull). Profiles start from `_peak`, which the pull holds at the edge of any
    plateau. `_free_peak` has a hundredth of that pull, so its log-likelihood, `_top`, is as good as the maximum.
    """

    def __init__(self, coordinates: Coordinates, quantities: Quantities, u: np.ndarray) -> None:
        """Start from u, which is near the peak; and again from any higher point that the profiles meet."""
        self._problem = coordinates.problem
        self._quantities = quantities
        coordinates = coordinates.in_order()
        for _ in range(_MOST_RESTARTS):
            self._surface = Surface(coordinates, u)
            start = self._surface.at(np.zeros((1, len(u))))
            self._peak, self._free_peak = self._peaks(start.z[0])
            self.u = self._free_peak.u[0]
            self._top = max(start.value[0], self._free_peak.value[0])
            self.threshold = self._threshold()
            self._limits = self._limits_from(quantities, 0)
            if not self._limits.highest.value[0] > self._top + _HIGHER:
                break
            u = self._limits.highest.u[0]
        self.ends = self._limits.ends

    def _peaks(self, z: np.ndarray) -> tuple[Points, Points]:
        """Return the peak with the pull, and with a weaker one. If the second is much higher, go on from there."""
        for _ in range(_MOST_LEDGES):
            held = self._surface.peak(z)
            free = self._surface.peak(held.z[0], _WEAK_PULL)
            if not free.value[0] > held.value[0] + _LEDGE:
                return held, free
            z = free.z[0]
        return self._surface.at(free.z), free

    def ends_of(self, quantities: Quantities) -> np.ndarray:
        """Return `ends` for a longer list of quantities that begins with those explored so far."""
        if len(quantities.all) == len(self.ends):
            return self.ends
        return np.concatenate([self.ends, self._limits_from(quantities, len(self.ends)).ends])

    def _limits_from(self, quantities: Quantities, first: int) -> Limits:
        strides = np.array([quantity.stride for quantity in quantities.all[first:]])
        if not np.isfinite(self.threshold.deviance + self._top):
            nothing = np.full((len(strides), 2), np.nan)
            return Limits(nothing, nothing, nothing[..., None] * self.u, self._peak)

        def measure(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            return quantities.chosen(u, first + which)

        return limits(self._surface, self._peak, self._top, measure, strides, self.threshold.deviance)

    def _threshold(self) -> Threshold:
        """Return the usual threshold, or a wider one when the data also set the size of the noise.

        In a normal linear model with n rows and d to spare, Student's interval ends at a deviance of n log(1 + t²/d). Where
        counting error is part of the noise, the threshold goes only part of the way there, in proportion to the share of the
        variance that is fitted scatter. That interpolation is a judgement. The share is read from the curvature in the
        log of the scatter's standard deviation, which is 2n × share².
        """
        noise_slots = self._problem.slots_with("noise")
        if not noise_slots:
            return Threshold()
        precision = self._surface.precision(self._peak.z)[0]
        row_count = len(self._problem.frame)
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
        slot_count = len(self._problem.slots)
        ends = self.ends[:slot_count].copy()
        where = self._limits.where[:slot_count].copy()
        limit_counts = np.sum(~np.isnan(ends), axis=1)
        pairs = [
            (base, effect)
            for base, effect in self._problem.effect_slots
            if limit_counts[base] == 1 and limit_counts[effect] == 0
        ]
        if pairs:
            bases, effects = np.array(pairs).T

            def value_at_level(u: np.ndarray, which: np.ndarray) -> np.ndarray:
                return np.asarray(self._quantities.chosen(u, bases[which]) + self._quantities.chosen(u, effects[which]))

            strides = self._problem.strides[bases]
            of_sums = limits(self._surface, self._peak, self._top, value_at_level, strides, self.threshold.deviance)
            ends[effects] = of_sums.ends
            where[effects] = of_sums.where
        has_one_limit = np.isnan(ends).sum(axis=1, keepdims=True) == 1
        limited_side = np.isnan(ends).argmin(axis=1)
        return np.where(has_one_limit, where[np.arange(slot_count), limited_side], np.nan)

    def runaways(self) -> dict[str, str]:
        """Return the parameters that have no maximum, and where each is going.

        Such a parameter moves when the pull is weakened, and the likelihood never falls on that side. That is an ordinary
        result if it is going to a value that it may take, such as a β of zero, and has a limit on the other side.
        """
        moves = self._problem.coding.reported(self._free_peak.u[0] - self._peak.u[0])
        runaways = {}
        for index, (slot, quantity) in enumerate(zip(self._problem.slots, self._quantities.all, strict=False)):
            side = int(moves[index] > 0)
            is_drifting = abs(moves[index]) > _DRIFTING * quantity.stride
            if quantity.kind == "nuisance" or not is_drifting or not np.isnan(self.ends[index, side]):
                continue
            # A profile can stall on a curved ridge, so the way that the peak was drifting is tried too.
            if (
                self._limits.far[index, side] > _FLAT
                and self._fall_along_drift(quantity.stride / abs(moves[index])) > _FLAT
            ):
                continue
            end = slot.link.upper if side else slot.link.lower
            _, _, may_be_lowest, _ = DOMAINS[slot.leaves[0].parameter.domain]
            may_take_end = np.isfinite(end) and (end != 0 or may_be_lowest)
            if may_take_end and not np.isnan(self.ends[index, 1 - side]):
                continue
            runaways[quantity.name] = {0: "zero", -np.inf: "minus infinity", np.inf: "infinity"}.get(end, f"{end:g}")
        return runaways

    def _fall_along_drift(self, times: float) -> float:
        """Return the deviance at a point so many times further along the line from the held peak to the free one."""
        further = self.u + times * (self.u - self._peak.u[0])
        coordinates = self._surface.coordinates
        log_likelihood = coordinates.density(prior=False).values(coordinates.x_of(coordinates.apart(further)))[0]
        return float(2 * (self._top - log_likelihood)) if np.isfinite(log_likelihood) else np.inf

    def profile_points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return u where the profiles started, a row of u for where each ended, and whether each of those is a limit."""
        return self._peak.u[0], self._limits.where.reshape(-1, len(self.u)), ~np.isnan(self._limits.ends).ravel()
