"""The search for a posterior's or a likelihood's modes. A chain that starts at the wrong one may never find out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from infer.engine.optimise import Mode, maximise
from infer.estimation.coordinates import Coordinates
from infer.problem.problem import Problem
from infer.responses.likelihood import DECLARED
from infer.support.messages import InputError

_SCREENED = 400  # draws from the prior
MANY_ROWS = 5000  # beyond which each evaluation is dear, and fewer are spent
_NEAR_PRIOR = 3  # strides from the middle of a prior, within which a parameter is not yet on a plateau
_REFIT_TOLERANCE = 1e-6  # in log-likelihood, which is ample for a likelihood ratio


def find_modes(coordinates: Coordinates, rng: np.random.Generator, starts: int, tolerance: float) -> list[Mode]:
    """Local maxima, best first.

    The search starts from the model's own guess and the middle of the prior. Then it takes turns between the prior
    draws that fit best, and random points near the middle.
    """
    problem, sample = coordinates.problem, coordinates.prior_sample(_SCREENED, rng)
    middle, modes = np.median(sample, axis=0), list[Mode]()

    def climb(x: np.ndarray) -> None:
        if mode := maximise(coordinates.density(x), x, tolerance, coordinates.runaways):
            plain = float(coordinates.density()(mode.x)[0])  # comparable, whichever anchor was used
            modes.append(replace(mode, value=plain))

    def levelled(u: np.ndarray) -> np.ndarray:
        return _levelled(coordinates, u[None], u)[0]

    thrift = max(1, len(problem.frame) // MANY_ROWS)
    promising = _best_first(coordinates, sample, middle, max(20, _SCREENED // thrift))
    for u in [middle, *_guessed(problem, middle)]:
        climb(levelled(u))
    parts = {id(leaf.owner) for slot in problem.slots for leaf in slot.leaves if leaf.owner is not problem.model}
    # The parts of a composed model can trade roles. But a climb's cost grows with the number of parameters.
    least = max(1 + max(1, starts // thrift), min(32, 200 // coordinates.size) if len(parts) > 1 else 0)
    for attempt in range(8 * starts + least):
        several = len(modes) > 1 and np.ptp([mode.value for mode in modes]) > 0.5  # then look harder for the best
        if len(modes) < max(least, 4 * starts * several):
            climb(next(promising) if attempt % 3 != 1 else levelled(0.5 * (middle + sample[attempt])))
    for pair in (pair for pair in coordinates.symmetry.twins if modes and pair not in coordinates.symmetry.unpaired):
        u = coordinates.u_of(max(modes, key=lambda mode: mode.value).x)
        u[pair] = u[pair[::-1]]
        climb(coordinates.x_of(u))
    if not modes:
        raise InputError(
            f"The data are impossible under {problem.model} at every starting point tried. "
            "Check the fixed values and priors against the units of the data."
        )
    return sorted(modes, key=lambda mode: -mode.value)


def _levelled(coordinates: Coordinates, u: np.ndarray, near: np.ndarray) -> np.ndarray:
    """x for each row of u, moved where possible to the level that the data show."""
    x, density = coordinates.x_of(u), coordinates.density(coordinates.x_of(near))
    if density.anchor is None:
        return x
    y = density.y_of(x)
    anchor = coordinates.problem.likelihood.anchor()
    assert anchor is not None
    y[:, density.pivot] = anchor.guess
    values, moved = density.values(y - density.centre)
    return np.where(np.isfinite(values)[:, None], moved, x)


def _best_first(coordinates: Coordinates, sample: np.ndarray, middle: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """x for each draw of the model's parameters, screened so many at a time.

    Those of the observation, such as cohort effects, would only add noise.
    """
    own = [slot.leaves[0].path[0] == DECLARED for slot in coordinates.problem.slots]
    for first in range(0, len(sample), count):
        x = _levelled(coordinates, np.where(own, middle, sample[first : first + count]), middle)
        yield from x[np.argsort(-coordinates.density().values(x)[0])]


def _guessed(problem: Problem, middle: np.ndarray) -> list[np.ndarray]:
    """The middle of the prior with whatever the model itself suggests, if it suggests anything that the priors allow."""
    u, model = middle.copy(), problem.bind_unvaried(problem.theta_of(middle).tolist())[0]
    for prefix, node in model.walk_nodes():
        for path, value in node.fitting_hints.guesses(
            problem.likelihood.scale_for((*prefix, "")), problem.fitted_in(prefix)
        ).items():
            link = problem.slots[n := problem.slot_of[prefix + path]].link
            u[n] = link.free(value) if link.lower < value < link.upper else u[n]
    return [] if np.array_equal(u, middle) else [u]


def climbed(coordinates: Coordinates, x: np.ndarray, tolerance: float, prior: bool = True) -> Mode | None:
    """The nearest mode. With pooling, the slots and the groups' effects take turns until both are there."""
    found = None
    for _ in range(30):
        if coordinates.effects:
            coordinates.effects.approximate(coordinates.u_of(x))
        density = coordinates.density(x, prior)
        before = density.around(x).values(np.zeros(len(x)))[0]
        if not (mode := maximise(density, x, tolerance, coordinates.runaways)):
            break
        found, x = mode, mode.x
        if not coordinates.effects or mode.value - before < 0.02:
            break
    return found


def highest_near(problem: Problem, u: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Return the greatest log-likelihood near u, and where it is. With a reusable problem this takes about a millisecond."""
    coordinates = Coordinates(problem, bayesian=False)
    # On the log scale a parameter that has gone to zero cannot come back, so start once more from nearer its prior.
    reach = _NEAR_PRIOR * problem.strides
    nearer = np.clip(u, problem.prior_middle - reach, problem.prior_middle + reach)
    starts = [u] if np.allclose(u, nearer) else [u, nearer]
    modes = [climbed(coordinates, coordinates.x_of(start), _REFIT_TOLERANCE) for start in starts]
    best = max(filter(None, modes), key=lambda mode: mode.value, default=None)
    return None if best is None else (best.value, coordinates.u_of(best.x))
