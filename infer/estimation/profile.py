"""Profile-likelihood limits: how far each quantity can go before the deviance, at its best, passes a threshold.

All limits are sought together. Where the likelihood is close to quadratic, a few steps with the curvature at the peak
show that, and end at the limit (Venzon and Moolgavkar 1988). The rest are followed outwards, a spring holding the
quantity near each value in turn while everything else adjusts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from infer.estimation.surface import Points, Surface

REACH = 14.0  # strides: for a positive quantity, a factor of a million. Much further, rounding would look like a limit.
_NUDGE = 1e-5
type Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]  # u shaped (point, trial, slot); each point's quantity


@dataclass(frozen=True)
class Limits:
    """On each quantity's unbounded scale, shaped (quantity, lower and upper)."""

    ends: np.ndarray  # NaN where the likelihood sets no limit
    far: np.ndarray  # there, the deviance at the furthest point reached
    where: np.ndarray  # u at each limit, along a last axis
    highest: Points  # of all that were met


def limits(
    surface: Surface, peak: Points, top: float, measure: Measure, strides: np.ndarray, threshold: float
) -> Limits:
    """`top` is the greatest log-likelihood. `strides` holds a moderate change in each quantity."""
    search = _Search(surface, peak, top, measure, strides, threshold)
    left = search.quadratic()
    for some in np.array_split(left, 1 + len(left) * surface.size**2 // 2_000_000):
        search.follow(some)
    ends, where = (search.sign * search.ends).reshape(-1, 2), search.where.reshape(len(strides), 2, -1)
    return Limits(ends, search.far.reshape(-1, 2), where, search.highest)


class _Search:
    """Each limit is a row. A lower one is sought as the upper limit of minus the quantity."""

    def __init__(
        self, surface: Surface, peak: Points, top: float, measure: Measure, strides: np.ndarray, threshold: float
    ) -> None:
        self.surface, self.peak, self.top, self.measure, self.threshold = surface, peak, top, measure, threshold
        self.which, self.sign = np.repeat(np.arange(len(strides)), 2), np.tile([-1.0, 1.0], len(strides))
        self.strides, self.highest = strides[self.which], peak
        self.ends, self.far = np.full((2, len(self.which)), np.nan)
        self.where = np.tile(peak.u, (len(self.which), 1))
        self.everything = np.arange(len(self.which))
        self.centre = self.values(peak.u[0] * np.ones((len(self.which), 1, 1)), self.everything)[:, 0]
        self.direction = self.gradients(peak.z, self.everything)
        curvatures, axes = np.linalg.eigh(surface.precision(peak.z)[0])
        self.covariance = (axes / (np.abs(curvatures) + 1e-9)) @ axes.T

    def values(self, u: np.ndarray, rows: np.ndarray) -> np.ndarray:
        found = self.sign[rows, None] * self.measure(u, self.which[rows])
        return np.where(np.isfinite(found), found, np.nan)

    def gradients(self, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """At a z for each row, or one for all."""
        nudges = _NUDGE * np.eye(self.surface.size + 1, self.surface.size, -1)
        u = self.surface.u_of(z[:, None] + nudges)
        found = self.values(np.broadcast_to(u, (len(rows), *u.shape[1:])), rows)
        return np.nan_to_num((found[:, 1:] - found[:, :1]) / _NUDGE)

    def quadratic(self) -> np.ndarray:
        """Find the limits for which the curvature at the peak serves. Returns the other rows."""
        rows = self.everything[self.direction.any(axis=1)]
        unknown, here, a, value = rows, self.peak[np.zeros(len(rows), int)], self.direction[rows], self.centre[rows]
        for _ in range(8):
            towards, uphill = a @ self.covariance, here.slope @ self.covariance
            room = 2 * (here.value - self.top) + self.threshold + (here.slope * uphill).sum(axis=1)
            push = np.sqrt(np.where(room > 0, room, np.nan) / (a * towards).sum(axis=1))[:, None]
            step = uphill + push * towards
            expected, size = value + (a * step).sum(axis=1), (step * (here.slope + push * a)).sum(axis=1)
            met = size < 1e-4
            self.ends[rows[met]], self.where[rows[met]] = expected[met], here.u[met]
            going = (size >= 1e-4) & (np.abs(step).max(axis=1) < 2)
            if not going.any():
                break
            rows, a, here = rows[going], a[going], self.surface.at((here.z + step)[going])
            value = self.values(here.u[:, None], rows)[:, 0]
            if (bent := ~(np.abs(value - expected[going]) < 1e-7)).any():
                a[bent] = self.gradients(here.z[bent], rows[bent])
            moving = a.any(axis=1)
            rows, a, here, value = rows[moving], a[moving], here[moving], value[moving]
        return unknown[np.isnan(self.ends[unknown])]

    def follow(self, rows: np.ndarray) -> None:
        a, centre, wanted = self.direction[rows], self.centre[rows], np.sqrt(self.threshold)
        here, safe = (self.peak[np.zeros(len(rows), int)] for _ in range(2))  # `safe` is at `inside`
        inside, outside = centre.copy(), np.full(len(rows), np.inf)
        softness = np.ones(len(rows))
        aim = centre + np.minimum(wanted * np.sqrt((a @ self.covariance * a).sum(axis=1)), self.strides[rows])
        target, slack, active = aim.copy(), (aim - centre) / 5, np.arange(len(rows))
        for _ in range(200):
            if not active.size:
                break
            here[active], value, left = self._settle(here[active], rows[active], target[active], slack[active])
            deviance = 2 * (self.top - here.value[active])
            if here.value.max() > self.highest.value[0]:
                self.highest = here[np.argmax(here.value)[None]]
            # A point well inside is inside, settled or not. One outside may only need more time.
            ready = left < np.where(
                deviance < self.threshold - 0.5, 0.05, 1e-4 * np.maximum(1, deviance - self.threshold)
            )
            done = []
            for n, found, root in zip(active[ready], value[ready], np.sqrt(np.abs(deviance[ready])), strict=True):
                force = (target[n] - found) / slack[n] ** 2  # the spring's, and so the slope of the profile
                guess = found + (wanted - root) * root / force if force > 0 and root > 0.3 else np.inf
                if root < wanted and found - inside[n] < 0.3 * (aim[n] - inside[n]):  # it has met a wall
                    softness[n] /= 5
                stuck = softness[n] < 1e-3
                if root > wanted:
                    outside[n] = min(found, outside[n])
                else:
                    inside[n], safe[n[None]], self.far[rows[n]] = max(found, inside[n]), here[n[None]], root**2
                    outside[n] = outside[n] if found < outside[n] else np.inf  # that was not the best way there
                if root < wanted + 0.01:
                    self.where[rows[n]] = here.u[n]
                distance = inside[n] - centre[n]
                if abs(root - wanted) < 0.01 or outside[n] - inside[n] < 1e-3 * distance + 1e-9 * self.strides[rows[n]]:
                    self.ends[rows[n]] = guess if abs(guess - found) < 0.02 * (found - centre[n]) else found
                    done.append(n)
                elif np.isinf(outside[n]) and (stuck or distance > REACH * self.strides[rows[n]]):
                    done.append(n)
                else:
                    furthest = centre[n] + min(3 * distance, (REACH + 1) * self.strides[rows[n]])
                    fallback = min((inside[n] + outside[n]) / 2, furthest if distance > 0 else aim[n])
                    aim[n] = guess if inside[n] < guess < min(outside[n], max(furthest, fallback)) else fallback
                    if root > wanted + 1:
                        here[n[None]], found, force = safe[n[None]], inside[n], 0.0
                    slack[n] = softness[n] * max(abs(aim[n] - found) / 5, 0.02 * (aim[n] - centre[n]))
                    target[n] = aim[n] + max(force, 0.0) * slack[n] ** 2
            active = np.setdiff1d(active, done)
        self.ends[rows[active]] = np.where(np.isfinite(outside), outside, np.nan)[active]  # the cautious end

    def _settle(
        self, here: Points, rows: np.ndarray, target: np.ndarray, slack: np.ndarray
    ) -> tuple[Points, np.ndarray, np.ndarray]:
        """One step with the spring attached: the new points, their quantities, and the gain that seemed to be left."""

        def stretch(u: np.ndarray) -> np.ndarray:
            return (self.values(u, rows) - target[:, None]) / slack[:, None]

        a = self.gradients(here.z, rows) / slack[:, None]
        slope = here.slope - stretch(here.u[:, None]) * a
        precision = self.surface.precision(here.z) + a[:, :, None] * a[:, None, :]
        moved, left = self.surface.step(here, slope, precision, lambda u: stretch(u) ** 2 / 2)
        return moved, self.values(moved.u[:, None], rows)[:, 0], left
