"""Profile-likelihood limits for the outputs of any function of the slots, such as a curve at hundreds of doses.

An output's limits are its least and greatest values over the likelihood region (see `region_points.py`). So every point of the
region bounds every output, whichever output it was found for. This module gathers points, and takes each output's
extremes over all of them. Whatever holds at each point then holds for the limits: if survival falls with dose, so does
each of its limits, and if BED is never below the dose, neither is its lower limit.

1. The landmarks are the first points. They, and the slopes at the peak, show which outputs vary alike.
2. Every output gets a search, if there are few. Otherwise the most unlike each other do, as many as a budget allows.
3. Each other output gets two rays, unless it is nearly the same as one that is served already.
4. If the budget for rays runs out, as with many slots and thousands of outputs, some outputs are left that resemble none
   that was served. Each goes as many standard errors from its estimate as the most similar served output does. That is
   the delta method where the served output shows it to be right, and has the served output's skew where not.
5. An output that goes very far, at points where the likelihood was not what stopped it, has no limit on that side.

The budgets count evaluations and not seconds, so the same question always gets the same answer.
"""

from collections.abc import Callable

import numpy as np

from infer.estimation.region_points import RegionPoints

type Outputs = Callable[[np.ndarray], np.ndarray]  # from rows of u to rows of outputs, on their unbounded scales

# The budgets are judgements, set so that a plot takes under a second. Work is counted in numbers computed, and an output is
# taken to cost as much as a row of data. So a model that needs quadrature gets fewer searches than a simple formula does.
_SEARCH_WORK = 20_000_000  # for one step of all searches, each of which evaluates rows and outputs once for every slot
_FEWEST_SEARCHES = 4
_MOST_SEARCHES = 40
_RAY_WORK = 100_000_000  # for one step of all rays, each of which evaluates them once
_FEWEST_RAYS = 16
_MOST_RAYS = 500
_MOST_CELLS = 2_000_000  # points × outputs in one array, which bounds the memory used

# If two outputs have a correlation of r, the point at one's limit takes the other a share r of the way to its own.
_ALIKE = 0.999  # The other then needs no search and no rays.
_SIMILAR = 0.99  # When the budgets have run out, this much is enough.

_NUDGE = 1e-5  # in strides, for the slopes of the outputs
_ROUNDING = 1e-8  # An output that changes by a smaller share of its size is a constant.
# In strides. A search gives up at 14, and this is less so that outputs like the one searched for are also seen to be open.
_VERY_FAR = 10.0
_SIDES = np.array([[-1.0], [1.0]])  # the sign of a move towards the lower limit, and towards the upper


def output_limits(region: RegionPoints, outputs: Outputs, is_logarithmic: np.ndarray) -> np.ndarray:
    """Return a row of lower limits and a row of upper limits, which are infinite where the likelihood sets none.

    `is_logarithmic` says of each output whether its scale is like a logarithm, on which a change of one is moderate. The
    others, such as a difference between two rates, are in the user's units. A limit is NaN if its search did not finish,
    or if the estimate is NaN.
    """
    with np.errstate(all="ignore"):  # far from the peak, an output may overflow or be undefined
        survey = _Survey(region, outputs, is_logarithmic)
        if not region.has_edge:
            return np.where(survey.varies, _SIDES * np.inf, survey.estimates)
        work_per_point = (len(is_logarithmic) + region.row_count) * region.row_cost
        work_per_search = work_per_point * (region.size + 1)
        survey.search(int(np.clip(_SEARCH_WORK / work_per_search, _FEWEST_SEARCHES, _MOST_SEARCHES)))
        survey.send_rays(int(np.clip(_RAY_WORK / work_per_point, _FEWEST_RAYS, _MOST_RAYS)))
        return survey.limits()


class _Survey:
    """The extremes of some outputs over the points of a region that have been found so far."""

    def __init__(self, region: RegionPoints, outputs: Outputs, is_logarithmic: np.ndarray) -> None:
        """Evaluate the outputs at the peak and at the landmarks, and find their slopes."""
        self._region = region
        self._outputs = outputs
        self._is_logarithmic = is_logarithmic
        self._batch_size = max(1, _MOST_CELLS // len(is_logarithmic))
        size = region.size
        landmarks = region.landmarks

        # These points are the centre, and then a step along each coordinate.
        around_centre = region.u_of(_NUDGE * np.eye(size + 1, size, -1))
        values = outputs(np.vstack([region.peak, around_centre, landmarks.u]))
        self.estimates = values[0]
        self._at_centre = values[1]
        slopes = _finite_or_zero((values[2 : size + 2] - self._at_centre) / _NUDGE)
        at_landmarks = values[size + 2 :]
        changes = _finite_or_zero(at_landmarks - self._at_centre)

        self._extremes = _extremes_of(np.vstack([self.estimates, at_landmarks]))
        self._extremes_at_limits = _extremes_of(np.vstack([self._at_centre, at_landmarks[landmarks.is_limit]]))

        steepness = np.linalg.norm(slopes, axis=0)
        rounding = _ROUNDING * np.maximum(np.abs(self._at_centre), is_logarithmic)
        self.varies = np.isfinite(self._at_centre) & (steepness > rounding)
        self.varies |= np.abs(changes).max(axis=0, initial=0.0) > rounding
        # A stride of an output is about the change that a stride of the slots makes in it.
        in_user_units = np.maximum(steepness, np.abs(changes[landmarks.is_limit]).max(axis=0, initial=0.0))
        self._strides = np.where(is_logarithmic, np.maximum(steepness, 1.0), in_user_units)
        self._strides[self._strides == 0] = 1.0

        along_axes = region.axes @ slopes
        self._standard_errors = np.linalg.norm(along_axes, axis=0)
        self._directions = _unit_columns(along_axes)
        # Changes are capped, or the one landmark that is furthest out would make all outputs look alike.
        self._patterns = _unit_columns(np.clip(changes, -self._strides, self._strides))
        self._is_unfinished = np.zeros(self._extremes.shape, bool)
        self._served: list[int] = []  # the outputs that have had a search or rays
        # How like each output is to the nearest of those. It is infinite for one that needs nothing more, or has no slope.
        self._likeness = np.where(self.varies & (steepness > 0), 0.0, np.inf)

    def search(self, most: int) -> None:
        """Follow the profiles of no more than so many outputs, and add every point of the region that is met."""
        all_fit = np.isfinite(self._likeness).sum() <= most
        chosen = self._choose(most, np.inf if all_fit else _ALIKE)
        if not chosen.size:
            return
        known: dict[bytes, np.ndarray] = {}  # a search asks about most points several times

        def measure(u: np.ndarray, which: np.ndarray) -> np.ndarray:
            points = u.reshape(-1, u.shape[-1])
            keys = [point.tobytes() for point in points]
            new = {key: index for index, key in enumerate(keys) if key not in known}
            if new:
                batches = self._batches(points[list(new.values())])
                values = np.vstack([self._outputs(batch)[:, chosen] for batch in batches])
                known.update(zip(new, self._in_strides(values, chosen), strict=True))
            every_chosen = np.reshape([known[key] for key in keys], (*u.shape[:2], len(chosen)))
            return np.asarray(every_chosen[np.arange(len(u)), :, which])

        found, visited = self._region.search(measure, np.ones(len(chosen)))
        self._is_unfinished[:, chosen] = found.unfinished.T
        self._extremes = self._widened(self._extremes, visited)
        self._extremes_at_limits = self._widened(self._extremes_at_limits, found.where[~np.isnan(found.ends)])

    def send_rays(self, most: int) -> None:
        """Send a ray each way for no more than so many outputs, and add the points at which they end."""
        directions = self._directions[:, self._choose(most, _ALIKE)].T
        self._extremes = self._widened(self._extremes, self._region.rays(np.vstack([-directions, directions])))

    def limits(self) -> np.ndarray:
        """Return the lower and upper limits that the points show."""
        reached = _SIDES * self._in_strides(self._extremes)
        reached_at_limits = _SIDES * self._in_strides(self._extremes_at_limits)
        is_open = (reached > _VERY_FAR) & (reached > reached_at_limits + 1)
        ends = np.where(is_open, _SIDES * np.inf, _extremes_of(np.vstack([self._extremes, self._borrowed()])))
        return np.where(np.isnan(self.estimates) | (self._is_unfinished & ~is_open), np.nan, ends)

    def _borrowed(self) -> np.ndarray:
        """Return the limits of step 4, for the outputs that resemble no served one. The others get NaN."""
        borrowed = np.full(self._extremes.shape, np.nan)
        left = np.flatnonzero(self._likeness < _SIMILAR)
        if not left.size:
            return borrowed
        correlations = self._directions[:, left].T @ self._directions[:, self._served]
        nearest = np.abs(correlations).argmax(axis=1)
        correlation = correlations[np.arange(len(left)), nearest]
        lenders = np.array(self._served)[nearest]
        scores = (self._extremes[:, lenders] - self._at_centre[lenders]) / self._standard_errors[lenders]
        limits = self._at_centre[left] + np.copysign(self._standard_errors[left], correlation) * scores
        borrowed[:, left] = np.where(np.abs(correlation) < _SIMILAR, limits, np.nan)
        return borrowed

    def _choose(self, most: int, alike: float) -> np.ndarray:
        """Return up to `most` more outputs to serve, each the least like those before it, until the rest are `alike`.

        Two outputs are alike if they are correlated at the peak, and also change in proportion at the landmarks. The first
        test alone would overlook a parameter at its bound, in which nothing has a slope.
        """
        first = len(self._served)
        for _ in range(most):
            index = int(np.argmin(self._likeness))
            if self._likeness[index] >= alike:
                break
            at_peak = np.abs(self._directions[:, index] @ self._directions)
            at_landmarks = np.abs(self._patterns[:, index] @ self._patterns)
            self._likeness = np.maximum(self._likeness, np.minimum(at_peak, at_landmarks))
            self._likeness[index] = np.inf
            self._served.append(index)
        return np.array(self._served[first:], int)

    def _in_strides(self, values: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return how far these outputs are from their values at the centre, in strides.

        An output in the user's units is put on a scale that turns logarithmic far out, so that "very far" is a large factor.
        """
        distances = (values - self._at_centre[which]) / self._strides[which]
        return np.where(self._is_logarithmic[which], distances, np.arcsinh(distances))

    def _widened(self, extremes: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the extremes, widened to include the outputs at these points."""
        for batch in self._batches(np.unique(u, axis=0)):
            extremes = _extremes_of(np.vstack([extremes, self._outputs(batch)]))
        return extremes

    def _batches(self, u: np.ndarray) -> list[np.ndarray]:
        """Return the rows of u in groups that are small enough to evaluate at once."""
        return [u[start : start + self._batch_size] for start in range(0, len(u), self._batch_size)]


def _extremes_of(values: np.ndarray) -> np.ndarray:
    """Return the least and the greatest entry of each column, passing over NaN."""
    return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])


def _finite_or_zero(values: np.ndarray) -> np.ndarray:
    """Return the values, with zero for any that is infinite or NaN."""
    return np.where(np.isfinite(values), values, 0.0)


def _unit_columns(values: np.ndarray) -> np.ndarray:
    """Return each column scaled to a length of one. A column of zeros stays as it is."""
    return _finite_or_zero(values / np.linalg.norm(values, axis=0))
