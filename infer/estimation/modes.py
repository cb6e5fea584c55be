"""Search for the modes of a posterior or a likelihood. A chain that starts at the wrong mode may never find out.

`find_modes` climbs to a local maximum from each of several starting points:

1. The middle of the prior, and the model's own guess.
2. By turns, the draws from the prior that fit best, and random points near the middle. There are more of these if the
   model has several parts, or if the climbs end at different log densities.
3. The best mode so far, with each pair of parameters that the data may confuse swapped.

In the first two steps each point is first moved so that the curve has about the height that the data show. Otherwise
an error in height would swamp every difference in shape.

If such a pair varies by a factor, the data may confuse the two in each group separately. `with_swaps_in_groups` adds the
modes that this gives. `climbed` finds only the mode next to a given point.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, islice

import numpy as np

from infer.engine.optimise import Mode, maximise
from infer.estimation.coordinates import Coordinates
from infer.estimation.levels import by_group
from infer.problem.problem import Problem
from infer.responses.likelihood import DECLARED
from infer.support.messages import InputError

# How hard to search. These are all judgements, which weigh time against the risk of missing a mode.
MANY_ROWS = 5000  # beyond which each evaluation is dear, and fewer are spent
_PRIOR_DRAWS = 400  # from which the starting points are picked
_LEAST_SCREENED = 20  # of those draws are ranked at a time, however large the table
_RANDOM_EVERY = 3  # One start in so many is random.
_DISTINCT_MODES = 0.5  # Climbs that end further apart than this in log density have found different modes.
_CLIMBS_IF_DISTINCT = 4  # are then wanted for each start that was asked for
_SPARE_ATTEMPTS = 8  # for each start that was asked for, since a climb can fail
_MOST_COMPOSED_CLIMBS = 32  # for a model of several parts
_COMPOSED_BUDGET = 200  # for such a model: the most climbs times coordinates
_SAME_MODE = 0.01  # Climbs that end closer than this in log density are taken to have found the same mode.
_MOST_SWAPPED_MODES = 3  # the highest distinct modes, in which parameters are swapped one group at a time
_MOST_SWAPS = 24  # in all, since each takes a climb

_MOST_TURNS = 30  # between the slots and the pooled effects; only a guard against turns that never settle
_SETTLED_GAIN = 0.02  # in log density: a turn that gains less is the last. It is a judgement.


def find_modes(coordinates: Coordinates, rng: np.random.Generator, starts: int, tolerance: float) -> list[Mode]:
    """Return the end of every climb that succeeded, the best first. The same mode may appear several times.

    `starts` scales the number of climbs, and `tolerance` is in log density.
    """
    problem = coordinates.problem
    prior_draws = coordinates.starting_sample(_PRIOR_DRAWS, rng)
    middle = np.median(prior_draws, axis=0)
    modes: list[Mode] = []

    def climb_from(x: np.ndarray) -> None:
        mode = maximise(coordinates.density(x), x, tolerance, coordinates.runaways)
        if mode:
            unanchored = float(coordinates.density()(mode.x)[0])  # comparable, whichever anchor the climb used
            modes.append(replace(mode, value=unanchored))

    for u in [middle, *_guessed(problem, middle)]:
        climb_from(_start_at(coordinates, u))

    row_cost = max(1, len(problem.frame) // MANY_ROWS)
    promising = _best_first(coordinates, prior_draws, middle, max(_LEAST_SCREENED, _PRIOR_DRAWS // row_cost))
    least_climbs = _least_climbs(coordinates, max(1, starts // row_cost))
    for attempt in range(_SPARE_ATTEMPTS * starts + least_climbs):
        wanted = max(least_climbs, _CLIMBS_IF_DISTINCT * starts) if _are_distinct(modes) else least_climbs
        if len(modes) >= wanted:
            break
        if attempt % _RANDOM_EVERY == 1:
            halfway_to_draw = 0.5 * (middle + prior_draws[attempt])
            climb_from(_start_at(coordinates, halfway_to_draw))
        else:
            climb_from(next(promising))
    if not modes:
        raise InputError(
            f"The data are impossible under {problem.model} at every starting point tried. "
            "Check the fixed values and priors against the units of the data."
        )

    for pair in coordinates.symmetry.twins:
        if pair not in coordinates.symmetry.unpaired:  # swapping those would give the same mode again
            u = coordinates.u_of(max(modes, key=lambda mode: mode.value).x)
            u[pair] = u[pair[::-1]]
            climb_from(coordinates.x_of(u))
    return sorted(modes, key=lambda mode: -mode.value)


def with_swaps_in_groups(coordinates: Coordinates, modes: list[Mode], tolerance: float) -> list[Mode]:
    """Return these modes, and those reached from the highest by swapping twin parameters in one group, the best first."""
    is_distinct = -np.diff([np.inf, *(mode.value for mode in modes)]) > _SAME_MODE
    highest = list(compress(modes, is_distinct))[:_MOST_SWAPPED_MODES]
    starts = (u for mode in highest for u in _swapped_in_one_group(coordinates, coordinates.u_of(mode.x)))
    reached = [climbed(coordinates, coordinates.x_of(u), tolerance) for u in islice(starts, _MOST_SWAPS)]
    return sorted([*modes, *filter(None, reached)], key=lambda mode: -mode.value)


def _swapped_in_one_group(coordinates: Coordinates, u: np.ndarray) -> Iterator[np.ndarray]:
    """Yield u with a pair of twins swapped in each group in turn, as nearly as their formulas allow."""
    for pair in coordinates.symmetry.twins:
        values = [parameter.values for parameter in by_group(coordinates.problem) if parameter.slots[0] in pair]
        if len(values) != 2 or len(values[0]) != len(values[1]):
            continue
        first, second = (np.array([value.weights for value in of_one]) for of_one in values)
        for changes in np.diag((second - first) @ u):
            yield u + np.linalg.lstsq(np.vstack([first, second]), np.concatenate([changes, -changes]))[0]


def _least_climbs(coordinates: Coordinates, starts: int) -> int:
    """Return how many climbs must succeed even if they all agree."""
    problem = coordinates.problem
    usual = 1 + starts
    parts = {id(leaf.owner) for slot in problem.slots for leaf in slot.leaves if leaf.owner is not problem.model}
    if len(parts) <= 1:
        return usual
    # The parts of a composed model can trade roles. But a climb's cost grows with the number of parameters.
    return max(usual, min(_MOST_COMPOSED_CLIMBS, _COMPOSED_BUDGET // coordinates.size))


def _are_distinct(modes: list[Mode]) -> bool:
    """Return whether the climbs so far have found more than one mode."""
    return len(modes) > 1 and bool(np.ptp([mode.value for mode in modes]) > _DISTINCT_MODES)


def _start_at(coordinates: Coordinates, u: np.ndarray) -> np.ndarray:
    """Return x for one point u, moved where possible to the height that the data show."""
    return np.asarray(_at_height_of_data(coordinates, u[None], u)[0])


def _at_height_of_data(coordinates: Coordinates, u: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Return x for each row of u, moved where possible to the height that the data show.

    The height is the density's anchor (see engine/density.py). `near` is the u at which the way to move it is chosen.
    """
    x = coordinates.x_of(u)
    density = coordinates.density(coordinates.x_of(near))
    if density.anchor is None:
        return x
    y = density.y_of(x)
    anchor = coordinates.problem.likelihood.anchor()
    assert anchor is not None
    y[:, density.pivot] = anchor.guess
    log_densities, moved = density.values(y - density.centre)
    return np.where(np.isfinite(log_densities)[:, None], moved, x)


def _best_first(
    coordinates: Coordinates, prior_draws: np.ndarray, middle: np.ndarray, batch_size: int
) -> Iterator[np.ndarray]:
    """Yield x for each draw from the prior. The draws are ranked in batches, and each batch comes best first.

    Only the model's parameters are drawn. The declared ones, such as cohort effects, would only add noise, and so
    stay at the middle of their priors.
    """
    is_declared = [slot.leaves[0].path[0] == DECLARED for slot in coordinates.problem.slots]
    for first in range(0, len(prior_draws), batch_size):
        u = np.where(is_declared, middle, prior_draws[first : first + batch_size])
        x = _at_height_of_data(coordinates, u, middle)
        log_densities = coordinates.density().values(x)[0]
        yield from x[np.argsort(-log_densities)]


def _guessed(problem: Problem, middle: np.ndarray) -> list[np.ndarray]:
    """Return one u: the middle of the prior with the model's own guesses put in. Without any guess, return no u.

    A guess that its prior does not allow is ignored.
    """
    u = middle.copy()
    model = problem.bind_unvaried(problem.theta_of(middle).tolist())[0]
    for prefix, node in model.walk_nodes():
        scale = problem.likelihood.scale_for((*prefix, ""))
        guesses = node.fitting_hints.guesses(scale, problem.fitted_in(prefix))
        for path, guess in guesses.items():
            index = problem.slot_of[prefix + path]
            link = problem.slots[index].link
            if link.lower < guess < link.upper:
                u[index] = link.free(guess)
    return [] if np.array_equal(u, middle) else [u]


def climbed(coordinates: Coordinates, x: np.ndarray, tolerance: float, free: np.ndarray | None = None) -> Mode | None:
    """Return the mode that a climb from x reaches, or None if the climb fails.

    With pooling, the approximation of the groups' effects and the climb in the slots take turns until both settle.
    The climb keeps to the directions in `free`, if they are given.
    """
    reached = None
    for _ in range(_MOST_TURNS):
        if coordinates.effects:
            coordinates.effects.approximate(coordinates.u_of(x))
        density = coordinates.density(x)
        at_start = density.around(x).values(np.zeros(len(x)))[0]
        mode = maximise(density, x, tolerance, coordinates.runaways, free)
        if not mode:
            break
        reached = mode
        x = mode.x
        if not coordinates.effects or mode.value - at_start < _SETTLED_GAIN:
            break
    return reached
