"""What the two methods of finding profile limits share. `profile.py` gives the overview.

Each limit is one *row* of a `Search`: row 2n is the lower limit of quantity n, and row 2n + 1 is its upper limit. In the
rows of lower limits the quantity's sign is reversed, so both methods only ever look for an upper limit.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from infer.estimation.newton import Points

_GRADIENT_STEP = 1e-5  # In z, for forward differences. A gradient only steers the search, so five digits are enough.
# In z: a moderate step, and one that leaves a small plateau. They are judgements.
_PROBE_LENGTHS = np.array([1.0, 4.0])
_LEAST_CURVATURE = 1e-9  # Added to each curvature at the peak, so that a flat direction has a huge but finite variance.

# Computes quantities on their unbounded scales. It takes u shaped (point, trial, slot) and, for each point, the index of
# the quantity that is wanted there. It returns an array shaped (point, trial).
type Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]


class LikelihoodSurface(Protocol):
    """What the profile search needs of a log-likelihood. `Surface` provides it for a problem.

    A step of one in z must be a moderate change. Every method takes z with any leading axes, and keeps those axes.
    """

    size: int  # the number of coordinates in z

    def at(self, z: np.ndarray) -> Points:
        """Evaluate the log-likelihood and its gradient at each z."""

    def u_of(self, z: np.ndarray) -> np.ndarray:
        """Return the slots on the real line at each z."""

    def precision(self, z: np.ndarray) -> np.ndarray:
        """Return minus the Hessian at each z. Every entry must be finite."""


class Search:
    """The limits that are sought on one surface, with the answers so far. Its arrays have a row for each limit."""

    def __init__(
        self,
        surface: LikelihoodSurface,
        peak: Points,
        top: float,
        measure: Measure,
        strides: np.ndarray,
        threshold: float,
    ) -> None:
        """Set out two rows for each quantity. The arguments are those of `profile.limits`."""
        self.surface = surface
        self.peak = peak
        self.top = top
        self.threshold = threshold
        self._measure = measure

        count = 2 * len(strides)
        self.rows = np.arange(count)
        self._quantity_index = np.repeat(np.arange(len(strides)), 2)
        self.sign = np.tile([-1.0, 1.0], len(strides))
        self.strides = strides[self._quantity_index]

        # What is known at the peak.
        self.estimates = self.quantities(peak.u[0] * np.ones((count, 1, 1)), self.rows)[:, 0]
        self.gradients_at_peak = self.gradients(peak.z, self.rows)
        curvatures, axes = np.linalg.eigh(surface.precision(peak.z)[0])
        self._axes = axes.T
        self._variances = 1 / (np.abs(curvatures) + _LEAST_CURVATURE)
        self.covariance = (axes * self._variances) @ axes.T  # of z

        # The answers, which the two methods fill in.
        self.ends = np.full(count, np.nan)
        self.unfinished = np.zeros(count, bool)
        self.furthest_deviance = np.full(count, np.nan)
        self.u_at_ends = np.tile(peak.u, (count, 1))
        self.highest = peak

    def quantities(self, u: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the signed quantity of each row at u shaped (row, trial, slot), or NaN where it is not finite."""
        signed = self.sign[rows, None] * self._measure(u, self._quantity_index[rows])
        return np.where(np.isfinite(signed), signed, np.nan)

    def quantities_at(self, points: Points, rows: np.ndarray) -> np.ndarray:
        """Return the signed quantity of each row at that row's point."""
        return self.quantities(points.u[:, None], rows)[:, 0]

    def gradients(self, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the gradient of each row's signed quantity with respect to z, with zero for what cannot be computed.

        `z` holds either a point for each row, or a single point for all of them.
        """
        size = self.surface.size
        offsets = _GRADIENT_STEP * np.eye(size + 1, size, -1)  # no step at first, then a step along each coordinate
        u = self.surface.u_of(z[:, None] + offsets)
        quantities = self.quantities(np.broadcast_to(u, (len(rows), *u.shape[1:])), rows)
        return np.nan_to_num((quantities[:, 1:] - quantities[:, :1]) / _GRADIENT_STEP)

    def probe(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each row, the z near the peak at which its quantity is greatest, and how far it has risen there.

        This finds a way up for a quantity that has no gradient at the peak. The points tried lie along the principal
        axes of the curvature, no further out than the Wald limits.
        """
        lengths = np.minimum(_PROBE_LENGTHS[:, None], np.sqrt(self.threshold * self._variances))
        steps = (lengths[..., None] * self._axes).reshape(-1, self.surface.size)
        z = self.peak.z + np.vstack([steps, -steps])
        u = self.surface.u_of(z)
        rises = self.quantities(np.broadcast_to(u, (len(rows), *u.shape)), rows) - self.estimates[rows, None]
        rises = np.nan_to_num(rises)
        return z[rises.argmax(axis=1)], rises.max(axis=1)

    def deviances(self, points: Points) -> np.ndarray:
        """Return twice the fall in log-likelihood from the top to each point."""
        return 2 * (self.top - points.value)

    def note_highest(self, points: Points) -> None:
        """Remember the highest of these points, if it is higher than any so far."""
        if points.value.max() > self.highest.value[0]:
            self.highest = points[np.argmax(points.value)[None]]
