"""The sure way to a profile limit: follow the profile outwards from the peak. `profile.py` gives the overview.

A point of the profile is the best point at which the quantity has a given value. A quantity can be any function of the
slots, and some values cannot be reached at all, so it is not constrained exactly. A *spring* holds it near a target
instead, and the search maximises

    log-likelihood - ((quantity - target) / slack)² / 2.

Wherever that maximum lies, no point with the same quantity has a higher likelihood, so it is a point of the profile. The
spring's force balances the profile's slope there, which gives that slope at no cost.

Progress is measured by the *root*, the square root of the deviance, because that is nearly linear in the quantity. A point
is *inside* the interval if its root is at most the *critical root*, the square root of the threshold. In each round:

1. Every unfinished profile takes one Newton step with its spring attached (`step_with_springs`).
2. Those that have not yet settled at their maximum wait for the next round (`has_settled`).
3. Each of the others has a new point of its profile, which narrows the bracket around its limit (`Trail.record`).
4. It ends if that point is at the limit (`Trail.is_at_limit`), or if there seems to be none (`Trail.has_no_limit`).
5. Otherwise it chooses the next value to try, by Newton's method on the root where that stays in the bracket, and by
   bisection or expansion where it does not (`Trail.choose_aim`). Its spring is moved there (`Trail.move_spring`).

Every tolerance in this file is a judgement, and none has a published source.
"""

from dataclasses import dataclass

import numpy as np

from infer.estimation.newton import Points, damped_step
from infer.estimation.profile_search import Search

# How far a profile is followed, in strides. For a positive quantity this is a factor of a million. Much further out,
# rounding error would look like a limit.
REACH = 14.0
_MOST_ROUNDS = 200  # A guard against a search that never ends.
_LEAST_RISE = (
    1e-9  # In strides. A quantity that rises by less anywhere around the peak is a constant, but for rounding.
)

# When a point has settled. The gains are in log-likelihood.
_SETTLED_GAIN = 1e-4  # Near the threshold, the deviance must be accurate.
_WELL_INSIDE = 0.5  # A deviance this far under the threshold is inside for certain, as settling can only lower it,
_SETTLED_GAIN_WELL_INSIDE = 0.05  # so a rough maximum will do.

# When a limit has been found.
_ROOT_TOLERANCE = 0.01  # The root is this near to the critical one, which is about a hundredth of a standard error.
_BRACKET_TOLERANCE = 1e-3  # Or the bracket is this share of its distance from the estimate, as at a cliff,
_LEAST_BRACKET = 1e-9  # plus this many strides, for a cliff at the estimate itself.
_LARGEST_CORRECTION = 0.02  # A last extrapolation is used if it is under this share of the distance from the estimate.

# Where to aim next.
_LEAST_ROOT_TO_EXTRAPOLATE = 0.3  # Below this, the slope of the root is a ratio of two small and inexact numbers.
_EXPANSION = 3  # An aim is at most this many times as far from the estimate as the furthest point inside.
_OVERSHOOT = 1  # A point whose root passes the critical one by more than this is too far out to start from.

# How stiff the spring is.
_SLACKS_PER_MOVE = 5  # A spring starts stretched by this many slacks, so its force outweighs the likelihood's.
_LEAST_SLACK = 0.02  # As a share of the aim's distance from the estimate. Stiffer springs make Newton's steps crawl.
_LEAST_PROGRESS = 0.3  # A point inside that went less than this share of the way to its aim has met a wall.
_STIFFENING = 5  # Each wall divides the slack by this, in case a stronger force gets past it.
_LEAST_SOFTNESS = 1e-3  # After five walls the softness is under this, and the quantity is taken to go no further.


@dataclass
class Trail:
    """The search for one upper limit, which sees only the values of the quantity and the roots of their deviances."""

    estimate: float  # the quantity at the peak
    stride: float  # a moderate change in the quantity
    critical_root: float  # the root at the limit
    inside: float  # the greatest value that is known to be inside the interval
    outside: float  # the least value that seems to be outside it, or infinity if none has been met
    aim: float  # the value at which the next point is meant to settle
    target: float  # where the spring is at rest; beyond the aim, because the likelihood pulls back
    slack: float  # the stretch at which the spring costs half a unit of log-likelihood
    softness: float = 1.0  # a factor on the slack, which falls at each wall

    @classmethod
    def starting_at(cls, estimate: float, standard_error: float, stride: float, critical_root: float) -> "Trail":
        """Start a search at the peak. It aims at the Wald limit, or one stride away if that is nearer."""
        aim = estimate + np.minimum(critical_root * standard_error, stride)
        slack = (aim - estimate) / _SLACKS_PER_MOVE
        return cls(estimate, stride, critical_root, inside=estimate, outside=np.inf, aim=aim, target=aim, slack=slack)

    @property
    def distance(self) -> float:
        """How far from the estimate the interval is known to extend."""
        return self.inside - self.estimate

    def force(self, quantity: float) -> float:
        """Return the spring's force at a settled point, which is how fast the profile log-likelihood falls there."""
        return (self.target - quantity) / self.slack**2

    def extrapolate(self, quantity: float, root: float) -> float:
        """Predict the limit from a settled point by Newton's method, or return infinity if its slope is of no use.

        The deviance rises at twice the spring's force, so the slope of its root is `force / root`.
        """
        force = self.force(quantity)
        if force > 0 and root > _LEAST_ROOT_TO_EXTRAPOLATE:
            return quantity + (self.critical_root - root) * root / force
        return np.inf

    def record(self, quantity: float, root: float) -> None:
        """Narrow the bracket with a settled point, and stiffen the spring if that point has met a wall."""
        if root > self.critical_root:
            self.outside = min(quantity, self.outside)
            return
        if root < self.critical_root and quantity - self.inside < _LEAST_PROGRESS * (self.aim - self.inside):
            self.softness /= _STIFFENING
        self.inside = max(quantity, self.inside)
        if not quantity < self.outside:  # The point that seemed to be outside was only a local maximum.
            self.outside = np.inf

    def is_at_limit(self, root: float) -> bool:
        """Return whether the point just recorded meets the threshold, or the bracket has closed around it."""
        if abs(root - self.critical_root) < _ROOT_TOLERANCE:
            return True
        return self.outside - self.inside < _BRACKET_TOLERANCE * self.distance + _LEAST_BRACKET * self.stride

    def limit(self, quantity: float, root: float) -> float:
        """Return the limit from the last point, refined by extrapolation if that changes it only slightly."""
        extrapolated = self.extrapolate(quantity, root)
        if abs(extrapolated - quantity) < _LARGEST_CORRECTION * (quantity - self.estimate):
            return extrapolated
        return quantity

    def has_no_limit(self) -> bool:
        """Return whether the quantity has gone as far as it can, or out of reach, without leaving the interval."""
        if not np.isinf(self.outside):
            return False
        return self.softness < _LEAST_SOFTNESS or self.distance > REACH * self.stride

    def choose_aim(self, extrapolated: float) -> float:
        """Return the next value to try: the extrapolated limit if it is plausible, and otherwise a safe value.

        The safe value is the middle of the bracket, but no further than the search may expand in one move. If no point
        inside has left the estimate yet, there is no distance to expand, and the last aim takes its place.
        """
        furthest = self.estimate + min(_EXPANSION * self.distance, (REACH + 1) * self.stride)
        middle = (self.inside + self.outside) / 2
        safe = min(middle, furthest if self.distance > 0 else self.aim)
        if self.inside < extrapolated < min(self.outside, max(furthest, safe)):
            return extrapolated
        return safe

    def move_spring(self, aim: float, start: float, force: float) -> None:
        """Set the spring so that a point whose quantity is now `start` will settle near `aim`.

        The likelihood is expected to pull back with `force`, so the target lies beyond the aim by the stretch that
        balances it.
        """
        self.aim = aim
        self.slack = self.softness * max(abs(aim - start) / _SLACKS_PER_MOVE, _LEAST_SLACK * (aim - self.estimate))
        self.target = aim + max(force, 0.0) * self.slack**2


def step_with_springs(
    search: Search, points: Points, rows: np.ndarray, targets: np.ndarray, slacks: np.ndarray
) -> tuple[Points, np.ndarray]:
    """Take one Newton step from each point, up the log-likelihood less the energy of its row's spring.

    Returns the new points and the gain that each step promised. The spring's Hessian is that of Gauss and Newton: it
    leaves out the curvature of the quantity itself.
    """

    def stretch(u: np.ndarray) -> np.ndarray:
        return (search.quantities(u, rows) - targets[:, None]) / slacks[:, None]

    def energy(u: np.ndarray) -> np.ndarray:
        return stretch(u) ** 2 / 2

    stretch_gradient = search.gradients(points.z, rows) / slacks[:, None]
    slope = points.slope - stretch(points.u[:, None]) * stretch_gradient
    precision = search.surface.precision(points.z) + stretch_gradient[:, :, None] * stretch_gradient[:, None, :]
    return damped_step(search.surface.at, points, slope, precision, energy)


def has_settled(promised_gains: np.ndarray, deviances: np.ndarray, threshold: float) -> np.ndarray:
    """Return whether each point is near enough to its maximum to say on which side of the threshold the profile lies.

    A point well inside is inside, settled or not. One outside may only need more steps, so it is held to a tight
    tolerance, which is relaxed in proportion to how far outside it is.
    """
    strict_tolerance = _SETTLED_GAIN * np.maximum(1, deviances - threshold)
    well_inside = deviances < threshold - _WELL_INSIDE
    return promised_gains < np.where(well_inside, _SETTLED_GAIN_WELL_INSIDE, strict_tolerance)


def follow_profiles(search: Search, rows: np.ndarray) -> None:
    """Follow the profile of each of these rows to its limit, and record the answers in `search`."""
    followers = _Followers(search, rows)
    active = np.flatnonzero(followers.can_rise)
    for _ in range(_MOST_ROUNDS):
        if not active.size:
            break
        active = np.setdiff1d(active, followers.take_round(active))

    # An unfinished search reports the outer end of its bracket, which errs towards too wide an interval. Without a
    # bracket it has shown neither that there is a limit nor that there is none.
    for index in active:
        outside = followers.trails[index].outside
        if np.isfinite(outside):
            search.ends[rows[index]] = outside
        else:
            search.unfinished[rows[index]] = True


class _Followers:
    """The trails of a batch of rows, with the points on the surface that each has reached."""

    def __init__(self, search: Search, rows: np.ndarray) -> None:
        self.search = search
        self.rows = rows
        self.points = search.peak.repeated(len(rows))
        self.last_inside = search.peak.repeated(len(rows))  # to go back to after an overshoot

        gradients = search.gradients_at_peak[rows]
        standard_errors = np.sqrt((gradients @ search.covariance * gradients).sum(axis=1))
        self.can_rise = gradients.any(axis=1)

        # Without a gradient a spring has nothing to pull on, so such a trail starts at a point where the quantity is higher.
        level = np.flatnonzero(~self.can_rise)
        if level.size:
            z, rises = search.probe(rows[level])
            self.points[level] = search.surface.at(z)
            self.can_rise[level] = rises > _LEAST_RISE * search.strides[rows[level]]
            standard_errors[level] = rises / np.sqrt(search.threshold)

        self.trails = [
            Trail.starting_at(search.estimates[row], standard_error, search.strides[row], np.sqrt(search.threshold))
            for row, standard_error in zip(rows, standard_errors, strict=True)
        ]

    def take_round(self, active: np.ndarray) -> list[int]:
        """Step the trails with these indices once, and return the indices of those that have now finished."""
        search = self.search
        rows = self.rows[active]
        targets = np.array([self.trails[index].target for index in active])
        slacks = np.array([self.trails[index].slack for index in active])
        moved, promised_gains = step_with_springs(search, self.points[active], rows, targets, slacks)
        self.points[active] = moved
        search.note_highest(self.points)

        quantities = search.quantities_at(moved, rows)
        deviances = search.deviances(moved)
        finished = []
        for position in np.flatnonzero(has_settled(promised_gains, deviances, search.threshold)):
            index = active[position]
            quantity = quantities[position]
            # A point above the supposed top is inside, however far above.
            root = np.sqrt(max(deviances[position], 0.0))
            trail = self.trails[index]
            self._record(index, quantity, root)
            if trail.is_at_limit(root):
                search.ends[rows[position]] = trail.limit(quantity, root)
                finished.append(index)
            elif trail.has_no_limit():
                finished.append(index)
            else:
                self._move_on(index, quantity, root)
        return finished

    def _record(self, index: int, quantity: float, root: float) -> None:
        """Add a settled point to its trail, and keep the point itself if it is inside the interval or at its limit."""
        trail = self.trails[index]
        row = self.rows[index]
        trail.record(quantity, root)
        if root <= trail.critical_root:
            selection = np.array([index])
            self.last_inside[selection] = self.points[selection]
            self.search.furthest_deviance[row] = root**2
        if root < trail.critical_root + _ROOT_TOLERANCE:
            self.search.u_at_ends[row] = self.points.u[index]

    def _move_on(self, index: int, quantity: float, root: float) -> None:
        """Send a trail to its next aim: from its settled point, or after an overshoot from its last point inside."""
        trail = self.trails[index]
        aim = trail.choose_aim(trail.extrapolate(quantity, root))
        if root > trail.critical_root + _OVERSHOOT:
            selection = np.array([index])
            self.points[selection] = self.last_inside[selection]
            trail.move_spring(aim, start=trail.inside, force=0.0)
        else:
            trail.move_spring(aim, start=quantity, force=trail.force(quantity))
