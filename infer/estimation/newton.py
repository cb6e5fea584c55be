"""Damped Newton steps up a log-likelihood, from many points at once.

A plain Newton step is the slope divided by the curvature. It fails on the likelihoods of this package in two ways: away
from the peak a curvature can have the wrong sign, and along a ridge it is nearly zero, which makes the step enormous.
So `damped_step` works along the principal axes of the curvature. It uses the size of each curvature and ignores its
sign, which makes every component go uphill. It then tries several limits on the length of each component, and keeps the
best trial. All trials from all points are evaluated in one call, because a call costs far more than a point does.

`climb` repeats that step until it reaches a peak. The profile search takes one step at a time, with a spring attached.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

# Each trial clips every component of the Newton step to a radius, in z, and takes a fraction of the result. The last two
# fractions shorten even a step that lies within all of the radii. The values are a judgement.
_TRIAL_RADII = np.array([4, 1, 1 / 4, 1 / 16, 1 / 64])
_TRIAL_FRACTIONS = np.array([1, 1, 1, 0.4, 0.1])
_LEAST_CURVATURE = 1e-12  # Added to each curvature, so that an exactly flat direction does not divide by zero.
_MOST_STEPS = 100  # A guard against a climb that never ends. The value is a judgement.

# A penalty on the log-likelihood. It takes u shaped (point, trial, slot), and returns an array shaped (point, trial).
type Cost = Callable[[np.ndarray], np.ndarray]


@dataclass
class Points:
    """Points on a log-likelihood surface. The leading axes of every field run over the points."""

    z: np.ndarray  # the standardised coordinates, in which steps are taken
    u: np.ndarray  # the slots on the real line, from which quantities are computed
    value: np.ndarray  # the log-likelihood, or minus infinity where it cannot be evaluated
    pulled: np.ndarray  # the log-likelihood less the faint pull that `surface.py` describes; steps go up this
    slope: np.ndarray  # the gradient of `pulled` with respect to z

    def __getitem__(self, rows: np.ndarray | tuple[np.ndarray, np.ndarray]) -> "Points":
        """Return a copy of the points that these index arrays select."""
        return Points(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: np.ndarray, other: "Points") -> None:
        """Overwrite the points that this index array selects."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    def repeated(self, count: int) -> "Points":
        """Return `count` copies of the first point."""
        return self[np.zeros(count, int)]


def no_cost(u: np.ndarray) -> np.ndarray:
    """Return a penalty of zero for every trial."""
    return np.zeros(u.shape[:-1])


def damped_step(
    evaluate: Callable[[np.ndarray], Points], start: Points, slope: np.ndarray, precision: np.ndarray, cost: Cost
) -> tuple[Points, np.ndarray]:
    """Take one damped Newton step up the objective `pulled - cost(u)` from each point of `start`.

    `evaluate` turns an array of z into points. `slope` is the gradient of the objective at each start, and `precision`
    is minus its Hessian, so both include the cost.

    Returns the new points, and for each the gain that a full Newton step promised, which measures how far the start was
    from a maximum. Where no trial is an improvement, the point stays where it was and the promised gain is zero.
    """
    curvatures, axes = np.linalg.eigh(precision)
    curvatures = np.abs(curvatures) + _LEAST_CURVATURE
    slope_along_axes = np.einsum("kij,ki->kj", axes, slope)

    # Clipping shortens the long components first: they lie along the directions in which the curvature says least.
    full_step = slope_along_axes / curvatures
    trial_steps = np.clip(full_step[:, None], -_TRIAL_RADII[:, None], _TRIAL_RADII[:, None])
    trial_steps *= _TRIAL_FRACTIONS[:, None]
    trials = evaluate(start.z[:, None] + np.einsum("kij,ktj->kti", axes, trial_steps))

    # Beside a spike, the promised gain or a trial's cost is rightly infinite. A start may have no likelihood at all.
    with np.errstate(over="ignore", invalid="ignore"):
        promised_gain = (slope_along_axes**2 / curvatures).sum(axis=-1) / 2
        objective_at_start = start.pulled - cost(start.u[:, None])[:, 0]
        gains = np.nan_to_num(trials.pulled - cost(trials.u) - objective_at_start[:, None], nan=-np.inf)

    improved = gains.max(axis=1) > 0
    movers = np.flatnonzero(improved)
    moved = start[np.arange(len(slope))]
    moved[movers] = trials[movers, gains.argmax(axis=1)[movers]]
    return moved, np.where(improved, promised_gain, 0.0)


def climb(
    evaluate: Callable[[np.ndarray], Points],
    precision: Callable[[np.ndarray], np.ndarray],
    z: np.ndarray,
    tolerance: float,
) -> Points:
    """Step uphill from a single z until a step promises less than `tolerance`, and return the one point reached."""
    point = evaluate(z[None])
    for _ in range(_MOST_STEPS):
        point, promised_gain = damped_step(evaluate, point, point.slope, precision(point.z), no_cost)
        if promised_gain[0] < tolerance:
            break
    return point
