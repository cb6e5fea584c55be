"""The likelihood region: all values of the slots whose deviance is within the threshold of a 95% interval.

The profile-likelihood interval of any quantity runs from its least to its greatest value over this one region. This
module finds points of the region, and `output_limits.py` turns them into intervals. There are three kinds of point:

- *Landmarks* are where the profiles of the table of results ended. The fit has found them already, and saves them.
- A *search* follows one quantity's profile to its limits (see `profile.py`). It is sure, but can take many steps.
- A *ray* goes straight from the peak to the edge of the region, in the direction in which a quantity rises most cheaply
  at the peak. It ends at that quantity's limit if the log-likelihood is quadratic and the quantity is linear. Otherwise
  it falls short, but only to second order, because a quantity is stationary along the edge at its limit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from infer.engine.tape import Tape
from infer.estimation.coordinates import Coordinates
from infer.estimation.exploration import Exploration
from infer.estimation.newton import Points
from infer.estimation.profile import Limits, limits
from infer.estimation.profile_search import Measure
from infer.estimation.surface import PULL, Surface

# Distances from the edge are in the square root of the deviance, whose unit is about a standard error.
_ON_EDGE = 1e-4  # A point this near is on the edge, which gives a limit about four correct digits of its half-width.
_NEAR_EDGE = 0.02  # A search stops within half of this, so its last point is among those that are moved onto the edge.
_MOST_EDGE_STEPS = 6  # Newton's method needs two or three where the root is nearly linear along the ray.
_LARGEST_STRETCH = 2.0  # One such step at most doubles or halves a ray, since a plateau would send it to infinity.
# Added to each curvature, so that no axis has a standard error above ten strides. A direction that is flat at the peak
# says nothing about where the edge is, and would otherwise draw every ray into it. The value is a judgement.
_LEAST_CURVATURE = 0.01

# On a plateau, such as that of a β of zero, slopes are too faint for a search to notice that it should leave. So searches
# start from the peak under a firmer pull, which lifts such parameters well clear. These values are judgements.
_FLAT = 1.0  # With no curvature under this, per stride squared, there is no plateau and the centre will do.
_FIRM_PULLS = (0.1, 0.03, 0.01)  # The first of these is used
_WELL_INSIDE = 0.5  # whose peak is within this share of the way to the edge.

_ROW_COST_WITHOUT_ENGINE = 300.0  # a guess: ten times that of a simple formula in the engine


@dataclass(frozen=True)
class Landmarks:
    """What the profiles of the table of results have shown of the region."""

    threshold: float  # the deviance at the edge
    centre: np.ndarray  # u at the peak, with any parameter that goes to zero held at the start of its plateau
    u: np.ndarray  # a row for the last point of each profile
    is_limit: np.ndarray  # whether each of those is at a limit, and not where a profile without one was given up

    @classmethod
    def of(cls, exploration: Exploration) -> Self:
        """Return the landmarks that an exploration has found."""
        centre, u, is_limit = exploration.profile_points()
        is_finite = np.isfinite(u).all(axis=1)
        return cls(exploration.threshold.deviance, centre, u[is_finite], is_limit[is_finite])


class _RecordingSurface(Surface):
    """A surface that keeps the points at which it is evaluated, and the last Hessian that it computed at a single point."""

    def __init__(self, coordinates: Coordinates, u: np.ndarray) -> None:
        self.visited: list[Points] = []
        self._last_precision: dict[tuple[bytes, float], np.ndarray] = {}
        super().__init__(coordinates, u)

    def at(self, z: np.ndarray, pull: float = PULL) -> Points:
        points = super().at(z, pull)
        self.visited.append(points)
        return points

    def precision(self, z: np.ndarray, pull: float = PULL) -> np.ndarray:
        if z.shape != (1, self.size):
            return super().precision(z, pull)
        key = (z.tobytes(), pull)
        if key not in self._last_precision:
            self._last_precision = {key: super().precision(z, pull)}
        return self._last_precision[key]


class RegionPoints:
    """Finds points of one fit's likelihood region. Its coordinates z are in strides, from the landmarks' centre.

    `axes` has a row for each principal axis of the curvature there, whose length is one standard error. `row_cost` is
    roughly how many numbers are computed to evaluate the model at one row of data.
    """

    def __init__(self, coordinates: Coordinates, peak: np.ndarray, landmarks: Landmarks) -> None:
        """Set out the region around `peak`, which is u at the maximum of the likelihood."""
        self.peak = peak
        self.landmarks = landmarks
        self.size = len(peak)
        self.row_count = len(coordinates.problem.frame)
        program = coordinates.density().tape
        self.row_cost = program.size / self.row_count if isinstance(program, Tape) else _ROW_COST_WITHOUT_ENGINE
        self.critical_root = float(np.sqrt(landmarks.threshold))
        self._surface = _RecordingSurface(coordinates.in_order(), landmarks.centre)
        self._centre = self._surface.at(np.zeros((1, self.size)))
        at_peak = coordinates.density().values(coordinates.x_of(peak))[0]
        self._top = float(np.fmax(at_peak, self._centre.value[0]))
        curvatures, directions = np.linalg.eigh(self._surface.precision(self._centre.z)[0])
        self.axes = (directions / np.sqrt(np.abs(curvatures) + _LEAST_CURVATURE)).T
        self._start = self._off_plateaus() if self.has_edge and curvatures[0] < _FLAT else self._centre

    def _off_plateaus(self) -> Points:
        """Return a point well inside the region, at which no parameter is on a plateau."""
        for pull in _FIRM_PULLS:
            point = self._surface.at(self._surface.peak(self._centre.z[0], pull).z)
            if self._roots(point)[0] < _WELL_INSIDE * self.critical_root:
                return point
        return self._centre

    @property
    def has_edge(self) -> bool:
        """Whether the data exclude anything. They do not if no rows are left to show the size of the noise."""
        return bool(np.isfinite(self.critical_root + self._top))

    def u_of(self, z: np.ndarray) -> np.ndarray:
        """Return the slots on the real line at each z."""
        return self._surface.u_of(z)

    def search(self, measure: Measure, strides: np.ndarray) -> tuple[Limits, np.ndarray]:
        """Profile some quantities. Return their limits, and a row of u for every point of the region that was met."""
        surface = self._surface
        surface.visited = []
        found = limits(surface, self._start, self._top, measure, strides, self.landmarks.threshold)
        visited = [self._centre, *surface.visited]
        near_edge = [points.z[np.abs(self._roots(points) - self.critical_root) < _NEAR_EDGE] for points in visited]
        inside = [self._inside(points) for points in visited]
        return found, np.vstack([*inside, self._towards_edge(np.vstack(near_edge))])

    def rays(self, directions: np.ndarray) -> np.ndarray:
        """Return rows of u in the region, at the ends of rays. Each direction is a unit vector of weights on `axes`."""
        return self._towards_edge(self.critical_root * directions @ self.axes)

    def _towards_edge(self, z: np.ndarray) -> np.ndarray:
        """Move each z to the edge along its line from the centre, and return u at its last point within the region."""
        z = z.copy()
        last_inside = np.full(z.shape, np.nan)
        moving = np.arange(len(z))
        for _ in range(_MOST_EDGE_STEPS):
            if not moving.size:
                break
            points = self._surface.at(z[moving])
            roots = self._roots(points)
            is_inside = roots < self.critical_root + _ON_EDGE
            last_inside[moving[is_inside]] = points.u[is_inside]
            z[moving] *= self._stretches(points, roots)[:, None]
            moving = moving[np.abs(roots - self.critical_root) > _ON_EDGE]
        self._surface.visited = []
        return np.asarray(last_inside[np.isfinite(last_inside).all(axis=1)])

    def _stretches(self, points: Points, roots: np.ndarray) -> np.ndarray:
        """Return the factor on each z that takes it to the edge, by Newton's method on the root of the deviance."""
        fall = -np.sum(points.slope * points.z, axis=1)  # of the log-likelihood, per unit of the factor
        with np.errstate(divide="ignore", invalid="ignore"):  # where it does not fall, the root is taken to be linear
            by_newton = 1 + (self.critical_root - roots) * roots / fall
            stretches = np.where(fall > 0, by_newton, self.critical_root / roots)
        return np.asarray(np.clip(stretches, 1 / _LARGEST_STRETCH, _LARGEST_STRETCH))

    def _roots(self, points: Points) -> np.ndarray:
        """Return the square root of the deviance at each point."""
        return np.asarray(np.sqrt(2 * np.maximum(self._top - points.value, 0.0)))

    def _inside(self, points: Points) -> np.ndarray:
        """Return a row of u for each of these points that is in the region."""
        return np.asarray(points.u[self._roots(points) < self.critical_root + _ON_EDGE])
