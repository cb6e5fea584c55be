"""The quick way to a profile limit, for a log-likelihood that is close to quadratic. `profile.py` gives the overview.

An upper limit is the point where the quantity is greatest, among those whose deviance equals the threshold. If the
log-likelihood is quadratic and the quantity is linear, that point has a closed form, which `step_to_limit` computes. From
the peak, it gives the Wald limit. The step is then repeated from each new point, with the true log-likelihood and slope
there, but still with the curvature of the peak, so no further Hessian is needed (after Venzon and Moolgavkar 1988).

A step of zero means that the deviance equals the threshold, and that the slope of the log-likelihood is opposite to that
of the quantity. Those are the conditions for a limit, and neither involves the curvature. So a poor curvature can keep
the steps from converging, but does not shift the point that they converge to.
"""

from dataclasses import dataclass

import numpy as np

from infer.estimation.newton import Points
from infer.estimation.profile_search import Search

# These four values are judgements. A limit that is given up here is still found, more slowly, with a spring.
_MOST_STEPS = 8  # If more are needed, the curvature at the peak is a poor guide.
_LONGEST_STEP = 2.0  # In any coordinate of z. Further than this, the curvature at the peak is not trusted.
_CONVERGED = 1e-4  # The squared length, in standard errors, of a step that ends the search: a hundredth of one.
_LINEAR = 1e-7  # A quantity that lands this near to its linear prediction keeps its gradient, which saves computing it.


@dataclass(frozen=True)
class Steps:
    """A step towards the limit from each of some points. All is NaN where the approximation has no limit."""

    change: np.ndarray  # in z, shaped (point, coordinate)
    rise: np.ndarray  # the predicted change in the quantity
    squared_length: np.ndarray  # in standard errors


def step_to_limit(slope: np.ndarray, gradient: np.ndarray, covariance: np.ndarray, spare_deviance: np.ndarray) -> Steps:
    """Return the steps that raise a linear quantity most, while a quadratic deviance rises by just `spare_deviance`.

    `slope` is the gradient of the log-likelihood at each point, and `gradient` is that of the quantity. `covariance` is
    the inverse of minus the Hessian. Each step has two parts. The first is Newton's step to the top of the quadratic,
    which adds to the deviance that is spare. The second spends all of that along `covariance @ gradient`, the direction
    in which the quantity rises most cheaply.
    """
    to_top = slope @ covariance
    spare_at_top = spare_deviance + (slope * to_top).sum(axis=1)
    spare_at_top = np.where(spare_at_top > 0, spare_at_top, np.nan)  # Otherwise even the top is beyond the threshold.

    cheapest_direction = gradient @ covariance
    variance = (gradient * cheapest_direction).sum(axis=1)  # of the quantity, by the delta method
    multiplier = np.sqrt(spare_at_top / variance)[:, None]  # Lagrange's

    change = to_top + multiplier * cheapest_direction
    return Steps(
        change=change,
        rise=(gradient * change).sum(axis=1),
        squared_length=(change * (slope + multiplier * gradient)).sum(axis=1),
    )


def find_quadratic_limits(search: Search) -> np.ndarray:
    """Record in `search` each limit that repeated quadratic steps converge to, and return the rows that remain.

    A quantity with no gradient at the peak gives no direction in which to step, so its rows always remain.
    """
    # These four have an entry for each row that is still being stepped.
    rows = search.rows[search.gradients_at_peak.any(axis=1)]
    points = search.peak.repeated(len(rows))
    quantities = search.estimates[rows]
    gradients = search.gradients_at_peak[rows]

    for _ in range(_MOST_STEPS):
        steps = step_to_limit(points.slope, gradients, search.covariance, search.threshold - search.deviances(points))
        predicted = quantities + steps.rise

        converged = steps.squared_length < _CONVERGED
        search.ends[rows[converged]] = predicted[converged]
        search.u_at_ends[rows[converged]] = points.u[converged]

        # A step that is NaN fails both comparisons, so its row is given up.
        continuing = (steps.squared_length >= _CONVERGED) & (np.abs(steps.change).max(axis=1) < _LONGEST_STEP)
        if not continuing.any():
            break
        rows = rows[continuing]
        points = search.surface.at((points.z + steps.change)[continuing])
        quantities = search.quantities_at(points, rows)
        was_linear = np.abs(quantities - predicted[continuing]) < _LINEAR
        gradients = _updated_gradients(search, points, rows, gradients[continuing], stale=~was_linear)

        has_gradient = gradients.any(axis=1)  # Without one, there is no direction in which to step.
        rows = rows[has_gradient]
        points = points[has_gradient]
        quantities = quantities[has_gradient]
        gradients = gradients[has_gradient]

    return search.rows[np.isnan(search.ends)]


def _updated_gradients(
    search: Search, points: Points, rows: np.ndarray, previous: np.ndarray, stale: np.ndarray
) -> np.ndarray:
    """Return the gradient of each row's quantity at its new point, computing only those that are `stale`."""
    gradients = previous.copy()
    if stale.any():
        gradients[stale] = search.gradients(points.z[stale], rows[stale])
    return gradients
