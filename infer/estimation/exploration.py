"""What the likelihood alone says: its peak, each quantity's limits, and which parameters run away."""

import numpy as np
from scipy import special

from infer.estimation.coordinates import Coordinates
from infer.estimation.profile import Limits, limits
from infer.estimation.quantities import Quantities
from infer.estimation.surface import PULL, Points, Surface
from infer.estimation.uncertainty import CRITICAL, LEVEL
from likelihoods.interface import DOMAINS

_LEVEL_ENOUGH = 0.05  # a deviance this small at the end of the search is the peak itself
_LEDGE = 0.5  # more than the pull can cost the log-likelihood


class Exploration:
    """`ends` has a row for each quantity: its lower and upper limit on the unbounded scale, NaN where there is none."""

    def __init__(self, coordinates: Coordinates, quantities: Quantities, u: np.ndarray) -> None:
        """Start from u, which is near the peak; and again from any higher point that the profiles meet."""
        self._quantities = quantities
        coordinates = coordinates.in_order()
        for _ in range(4):
            self._surface = Surface(coordinates, u)
            start = self._surface.at(np.zeros((1, len(u))))
            self._peak, freer = self._peaks(start.z[0])
            self.u, self._top = freer.u[0], max(start.value[0], freer.value[0])
            self._drift = (freer.u[0] - self._peak.u[0]) / quantities.problem.strides
            self.critical, self.threshold = self._thresholds()
            found = self._limits(0)
            if not found.highest.value[0] > self._top + 0.02:
                break
            u = found.highest.u[0]
        self.ends, self._far, self._where = found.ends, found.far, found.where

    def _peaks(self, z: np.ndarray) -> tuple[Points, Points]:
        """With the pull, and with less of it. Where that frees the climb to go much higher, the first was only a ledge."""
        for _ in range(5):
            held = self._surface.peak(z)
            freer = self._surface.peak(held.z[0], PULL / 100)
            if not freer.value[0] > held.value[0] + _LEDGE:
                return held, freer
            z = freer.z[0]
        return self._surface.at(freer.z), freer

    def extend(self) -> None:
        """Add the limits of quantities that were added since."""
        if len(self.ends) < len(self._quantities.all):
            self.ends = np.concatenate([self.ends, self._limits(len(self.ends)).ends])

    def _limits(self, first: int) -> Limits:
        strides = np.array([each.stride for each in self._quantities.all[first:]])
        if not np.isfinite(self.threshold + self._top):
            return Limits(none := np.full((len(strides), 2), np.nan), none, none[..., None] * self.u, self._peak)

        def measure(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            return self._quantities.chosen(u, first + which)

        return limits(self._surface, self._peak, self._top, measure, strides, self.threshold)

    def _thresholds(self) -> tuple[float, float]:
        """A limit in standard errors, and in deviance. When the data also set the size of the noise, both give Student's."""
        problem = self._quantities.problem
        scatter = [n for n, slot in enumerate(problem.slots) if slot.name.variable in ("dispersion", "scatter")]
        if not scatter:
            return CRITICAL, CRITICAL**2
        precision, rows = self._surface.precision(self._peak.z)[0], len(problem.response.observed)
        # The noise is only partly estimated where counting error is much of it. Were it wholly, the curvature would be 2 × rows.
        share = min(1.0, np.sqrt(abs(precision[scatter, scatter].sum()) / (2 * rows)))
        left = rows - np.sum(np.linalg.eigvalsh(np.delete(np.delete(precision, scatter, 0), scatter, 1)) > 0.05)
        if left < 1:
            return (np.inf, np.inf) if share > 0.1 else (CRITICAL, CRITICAL**2)
        ratio = special.stdtrit(left, (1 + LEVEL) / 2) ** 2 / left
        wald, deviance = (CRITICAL**2 + share * (rows * each - CRITICAL**2) for each in (ratio, np.log1p(ratio)))
        return float(np.sqrt(wald)), float(deviance)

    def lone_limits(self) -> np.ndarray:
        """For each slot that is bounded on one side only, u at that limit. The rows of the other slots are NaN.

        An effect on such a slot may have no limit at all, while their sum, the value at the effect's level, has one.
        """
        problem = self._quantities.problem
        ends, where = (each[: len(problem.slots)].copy() for each in (self.ends, self._where))
        met = np.sum(~np.isnan(ends), axis=1)
        if pairs := [(base, effect) for base, effect in problem.effect_slots if met[base] == 1 and not met[effect]]:
            bases, effects = np.array(pairs).T

            def level(u: np.ndarray, which: np.ndarray) -> np.ndarray:
                return np.asarray(u[np.arange(len(u)), :, bases[which]] + u[np.arange(len(u)), :, effects[which]])

            found = limits(self._surface, self._peak, self._top, level, problem.strides[bases], self.threshold)
            ends[effects], where[effects] = found.ends, found.where
        lone = np.isnan(ends).sum(axis=1, keepdims=True) == 1
        return np.where(lone, where[np.arange(len(ends)), np.isnan(ends).argmin(axis=1)], np.nan)

    def runaways(self) -> dict[str, str]:
        """The parameters whose likelihood keeps rising towards a value that they cannot take, or with no limit at all."""
        found = {}
        for n, (slot, drift) in enumerate(zip(self._quantities.problem.slots, self._drift, strict=True)):
            side = int(drift > 0)
            end = slot.link.upper if side else slot.link.lower
            allowed = np.isfinite(end) and (end != 0 or DOMAINS[slot.leaves[0].parameter.domain][2])
            allowed = allowed and not np.isnan(self.ends[n, 1 - side])  # then the limit on the other side is a result
            level = np.isnan(self.ends[n, side]) and not self._far[n, side] > _LEVEL_ENOUGH
            if abs(drift) > 0.1 and level and not allowed and self._quantities.all[n].role != "nuisance":
                found[str(slot.name)] = "zero" if end == 0 else "infinity" if side else "minus infinity"
        return found
