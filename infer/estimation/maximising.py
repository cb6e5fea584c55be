"""Find the maximum of the likelihood, its curvature and its profile limits, and say whether it can be trusted."""

import numpy as np

from infer.engine.optimise import Mode, maximise, precision_at
from infer.estimation.coordinates import Coordinates
from infer.estimation.edges import edges_of
from infer.estimation.estimate import Computation
from infer.estimation.exploration import Exploration
from infer.estimation.maximum import Maximum
from infer.estimation.modes import find_modes, with_swaps_in_groups
from infer.estimation.quantities import Quantities
from infer.problem.problem import Problem
from infer.support.messages import InputError, listed

_TOLERANCE = 1e-11  # in log-likelihood, which places the maximum to about a millionth of a standard error
_STARTS = 6
_EQUALLY_GOOD = 1e-6  # two maxima whose log-likelihoods differ by less are equally good
# This share of the prior's precision is added to the information. A direction in which the likelihood is flat then gets
# a huge variance, and does not make the inverse fail.
_RIDGE = 1e-6
# A negative curvature is rounding error if it is under the first of these, plus the second times the largest curvature.
_ROUNDING_CURVATURE = (1e-3, 1e-8)
_TINY = 1e-6  # a step in x, for central differences of u


def maximum_likelihood(problem: Problem, rng: np.random.Generator, start: np.ndarray | None = None) -> Maximum:
    """Return the maximum of the likelihood. A `start` for u, as from a fit to like data, saves the search for modes."""
    if problem.pools:
        raise InputError(
            "Maximum likelihood would shrink the groups' spread to nothing, so it cannot pool. Use method nuts, or fixed "
            f"effects: C({problem.pools[0].grouping.columns[-1]})."
        )
    coordinates = Coordinates(problem, bayesian=False)
    mode = None if start is None else _climbed_from(coordinates, start)
    mode, *others = [mode] if mode else _all_modes(coordinates, rng)
    other_modes = [coordinates.u_of(other.x) for other in others]
    exploration = Exploration(coordinates, Quantities(problem), coordinates.u_of(mode.x), other_modes)
    # The exploration may have found a higher point. On a flat ridge it has found one of ordinary size.
    explored = _climbed_from(coordinates, exploration.u)
    if explored and explored.value > mode.value - _EQUALLY_GOOD:
        mode = explored
    u = coordinates.u_of(mode.x)
    x = coordinates.x_of(u)
    curvatures, axes = np.linalg.eigh(precision_at(coordinates.density(), x))
    information = _information_in_u(coordinates, x, curvatures, axes)
    covariance = np.linalg.inv(information + _RIDGE * np.diag(problem.prior_precision))
    computation = Computation(
        trouble=_trouble(coordinates, exploration, mode, curvatures), log_likelihood=float(coordinates.density()(x)[0])
    )
    critical = exploration.threshold.critical
    maximum = Maximum(problem, u[None, None], covariance, critical, exploration.lone_limits(), computation=computation)
    return maximum.keeping(exploration=exploration, coordinates=coordinates)


def _all_modes(coordinates: Coordinates, rng: np.random.Generator) -> list[Mode]:
    """Return every mode that a full search meets, the highest first."""
    return with_swaps_in_groups(coordinates, find_modes(coordinates, rng, _STARTS, _TOLERANCE), _TOLERANCE)


def _climbed_from(coordinates: Coordinates, u: np.ndarray) -> Mode | None:
    x = coordinates.x_of(u)
    return maximise(coordinates.density(x), x, _TOLERANCE, coordinates.runaways)


def _information_in_u(coordinates: Coordinates, x: np.ndarray, curvatures: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return minus the Hessian in u, from its eigenvalues and axes in x. At a maximum, a negative one is rounding error."""
    steps = _TINY * np.eye(len(x))
    u_by_x = (coordinates.unsorted(x + steps) - coordinates.unsorted(x - steps)) / (2 * _TINY)
    axes = np.linalg.lstsq(u_by_x, axes)[0]
    return np.asarray((axes * np.abs(curvatures)) @ axes.T)


def _trouble(coordinates: Coordinates, exploration: Exploration, mode: Mode, curvatures: np.ndarray) -> list[str]:
    """Return any reason not to trust the maximum."""
    runaways = {edge.name: edge.end_in_words for edge in edges_of(exploration).failing}
    runaways = runaways or dict.fromkeys(coordinates.runaways(mode.x), "zero or infinity")
    if runaways:
        going = listed(f"{name} goes to {end}" for name, end in runaways.items())
        return [
            f"The likelihood has no maximum: it keeps rising as {going}. "
            "The outcomes may be perfectly separated, or the model may have a part that the data do not need. "
            "Fix that parameter, use a simpler model, or use method nuts."
        ]
    if not exploration.is_settled:
        return [
            "The search for the maximum did not converge: each time it started again, it met a higher likelihood. "
            "Try another seed, fix a parameter, or use method nuts."
        ]
    absolute, relative = _ROUNDING_CURVATURE
    if not (mode.converged and curvatures[0] > -absolute - relative * curvatures[-1]):
        return ["The search for the maximum did not converge. Fix a parameter, or use method nuts."]
    return []
