"""The maximum of the likelihood, and its curvature."""

from dataclasses import dataclass

import numpy as np

from infer.engine.optimise import maximise, precision_at
from infer.estimation.coordinates import Coordinates
from infer.estimation.exploration import Exploration
from infer.estimation.modes import find_modes
from infer.estimation.quantities import Quantities
from infer.estimation.uncertainty import Uncertainty
from infer.support.messages import listed

_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Maximum:
    known: Uncertainty
    exploration: Exploration
    covariance: np.ndarray  # of u, as it would be under the prior
    trouble: list[str]  # any reason not to trust it


def maximum_likelihood(coordinates: Coordinates, quantities: Quantities, rng: np.random.Generator) -> Maximum:
    problem, plain = coordinates.problem, coordinates.density()
    mode = find_modes(coordinates, rng, starts=6, tolerance=_TOLERANCE)[0]
    exploration = Exploration(coordinates, quantities, coordinates.u_of(mode.x))
    # The exploration may have found a higher point. On a flat ridge it has found one of ordinary size.
    x = coordinates.x_of(exploration.u)
    again = maximise(coordinates.density(x), x, _TOLERANCE, coordinates.runaways)
    if again and plain(again.x)[0] > mode.value - 1e-6:
        mode = again
    u = coordinates.u_of(mode.x)
    x, steps, prior = coordinates.x_of(u), 1e-6 * np.eye(len(u)), np.diag(problem.prior_precision)
    curvatures, axes = np.linalg.eigh(precision_at(plain, x))
    u_by_x = (coordinates.unsorted(x + steps) - coordinates.unsorted(x - steps)) / 2e-6
    axes = np.linalg.lstsq(u_by_x, axes)[0]
    information = (axes * np.abs(curvatures)) @ axes.T  # at a maximum, a negative curvature is rounding error
    # Directions in which the likelihood is flat get a huge variance instead of making the inverse fail.
    covariance = np.linalg.inv(information + 1e-6 * prior)
    known = Uncertainty(problem, u[None, None], covariance, exploration.critical, exploration.lone_limits())
    trouble = []
    if lost := exploration.runaways() or dict.fromkeys(coordinates.runaways(mode.x), "zero or infinity"):
        trouble.append(
            f"The likelihood has no maximum: it keeps rising as {listed(f'{name} goes to {end}' for name, end in lost.items())}. "
            "The outcomes may be perfectly separated, or the model may have a part that the data do not need. "
            "Fix that parameter, use a simpler model, or use method nuts."
        )
    elif not (mode.converged and curvatures[0] > -1e-3 - 1e-8 * curvatures[-1]):
        trouble.append("The search for the maximum did not converge. Fix a parameter, or use method nuts.")
    return Maximum(known, exploration, np.linalg.inv(information + prior), trouble)
