"""The maximum of the likelihood, and its curvature."""

import numpy as np

from infer.engine.optimise import precision_at
from infer.estimation.coordinates import Coordinates
from infer.estimation.modes import find_modes
from infer.estimation.uncertainty import Uncertainty
from infer.support.messages import listed


def maximum_likelihood(coordinates: Coordinates, rng: np.random.Generator) -> tuple[Uncertainty, np.ndarray, list[str]]:
    """The estimate, the covariance it would have under the prior, and any reason not to trust it."""
    mode = find_modes(coordinates, rng, starts=6, tolerance=1e-11)[0]
    u = coordinates.u_of(mode.x)
    x, steps, prior = coordinates.x_of(u), 1e-6 * np.eye(len(u)), np.diag(coordinates.problem.prior_precision)
    curvatures, axes = np.linalg.eigh(precision_at(coordinates.density(), x))
    u_by_x = (coordinates.unsorted(x + steps) - coordinates.unsorted(x - steps)) / 2e-6
    axes = np.linalg.lstsq(u_by_x, axes)[0]
    information = (axes * np.abs(curvatures)) @ axes.T  # at a maximum, a negative curvature is rounding error
    # Directions in which the likelihood is flat get a huge variance instead of making the inverse fail.
    known = Uncertainty(coordinates.problem, u[None, None], np.linalg.inv(information + 1e-6 * prior))
    is_maximum = curvatures[0] > -1e-3 - 1e-8 * curvatures[-1]
    trouble = []
    if not (mode.converged and is_maximum):
        lost = listed(coordinates.runaways(mode.x))
        why = f": the likelihood keeps rising towards a zero or infinite {lost}" if lost else ""
        trouble.append(f"The search for the maximum did not converge{why}. Fix a parameter, or use method nuts.")
    return known, np.linalg.inv(information + prior), trouble
