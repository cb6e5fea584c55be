"""The maximum of a likelihood from a start that is close to it, perhaps under a hypothesis or without some rows.

With a reusable problem this takes a few milliseconds, which is what makes tests by simulation and the jackknife cheap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from infer.estimation.coordinates import Coordinates
from infer.estimation.modes import climbed
from infer.problem.problem import Problem

_NEAR_PRIOR = 3  # strides from the middle of a prior, within which a parameter is not yet on a plateau
_MUCH_WORSE = 10  # in log-likelihood. It is a judgement, and affects only the time taken.
_TOLERANCE = 1e-6  # in log-likelihood, which places a maximum to a thousandth of a standard error
ROUGH_TOLERANCE = 1e-3  # is ample for the likelihood ratio of a simulated table


@dataclass(frozen=True)
class Constraint:
    """The hypothesis that `rows @ u = values`. The rows are orthonormal.

    They may involve only slots that are not the model's, since those are the same in u as in the coordinates of the search.
    """

    rows: np.ndarray
    values: np.ndarray

    @cached_property
    def free(self) -> np.ndarray:
        """The directions in which u may still move, as columns."""
        return np.asarray(null_space(self.rows))

    def nearest(self, u: np.ndarray) -> np.ndarray:
        """Return the nearest point that meets the constraint."""
        return np.asarray(u - self.rows.T @ (self.rows @ u - self.values))

    def and_holding(self, slots: list[int], values: np.ndarray) -> "Constraint":
        """Return this constraint with some further slots held at these values of u."""
        held = np.eye(self.rows.shape[1])[slots]
        return Constraint(np.vstack([self.rows, held]), np.append(self.values, values))


@dataclass(frozen=True)
class Refit:
    """The greatest log-likelihood that was found, and the slots' u there."""

    log_likelihood: float
    u: np.ndarray


def refitted(
    problem: Problem,
    start: np.ndarray,
    constraint: Constraint | None = None,
    weights: np.ndarray | None = None,
    tolerance: float = _TOLERANCE,
) -> Refit | None:
    """Return the maximum near `start`, or None if the climb fails. `weights` multiply the rows' log-likelihoods."""
    coordinates = Coordinates(problem, bayesian=False, weights=weights)
    # On the log scale a parameter that has gone to zero cannot come back, so start from nearer its prior. If that is
    # much worse, the parameter may rightly be far away, and the climb is made from both points.
    reach = _NEAR_PRIOR * problem.strides
    nearer = np.clip(start, problem.prior_middle - reach, problem.prior_middle + reach)
    points = [nearer, start] if constraint is None else [constraint.nearest(nearer), constraint.nearest(start)]
    starts = coordinates.x_of(np.array(points))
    from_nearer, from_start = coordinates.density().values(starts)[0]
    if from_nearer > from_start - _MUCH_WORSE:
        starts = starts[:1]
    modes = [climbed(coordinates, x, tolerance, None if constraint is None else constraint.free) for x in starts]
    best = max(filter(None, modes), key=lambda mode: mode.value, default=None)
    return None if best is None else Refit(best.value, coordinates.u_of(best.x))
