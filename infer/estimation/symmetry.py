"""Which fitted parameters can trade places without changing the posterior.

The rates of a Moolgavkar model are an example: only their set matters. Such parameters are reported in increasing
order. A *unit* is the slots that move together, such as the shape and scale of one part of a mixture; it is sorted by
its first slot. A *group* is a set of units that can be swapped.
"""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from infer.problem.problem import Problem
from infer.responses.likelihood import DECLARED
from likelihoods.interface import Path

_TRIAL_POINTS = 8  # at which a swap is tried; one would do, but for coincidences
_TRIAL_REACH = 0.3  # the share of the way from a prior's median to its draws, so that the likelihood stays finite

type Unit = list[int]
type Group = list[Unit]


class Symmetry:
    """The symmetries of one problem.

    `twins` are pairs of slots that some kinds of data cannot tell apart even when they alone are swapped, so the swap may
    give a second mode. `unpaired` are the twins that these very data cannot tell apart. `exchangeable` holds the groups.
    """

    def __init__(self, problem: Problem) -> None:
        self.twins = _twins(problem)
        self.unpaired = [pair for pair in self.twins if _swap_changes_nothing(problem, pair)]
        swapped_alone = {index for pair in self.unpaired for index in pair}
        self.exchangeable: list[Group] = []
        for group in _exchangeable_groups(problem):
            units = [[index for index in unit if index not in swapped_alone] for unit in group]
            if units[0]:
                self.exchangeable.append(units)
        self.exchangeable += [[[first], [second]] for first, second in self.unpaired]

    def sort(self, u: np.ndarray) -> np.ndarray:
        """Return a copy of u with exchangeable units in increasing order."""
        u = np.array(u)
        for group in map(np.array, reversed(self.exchangeable)):  # inner parts first
            order = np.argsort(u[..., group[:, 0]], axis=-1)
            u[..., group] = np.take_along_axis(u[..., group], order[..., None], axis=-2)
        return u


def _twins(problem: Problem) -> list[list[int]]:
    pairs = []
    for prefix, node in problem.model.walk_nodes():
        paths = [prefix + path for path in node.fitting_hints.twins() or ()]
        slots = [problem.slot_of[path] for path in paths if path in problem.slot_of]
        if len(set(slots)) == 2:
            pairs.append(slots)
    return pairs


def _swap_changes_nothing(problem: Problem, pair: list[int]) -> bool:
    """Return whether the priors, and the log-likelihood of every row at several points, are the same after a swap."""
    if problem.pools or len({problem.slots[index].prior.key for index in pair}) > 1:
        return False
    rng = np.random.default_rng(0)
    draws = np.column_stack([rng.choice(slot.starting_sample, _TRIAL_POINTS) for slot in problem.slots])
    theta = problem.theta_of(problem.prior_middle + _TRIAL_REACH * (draws - problem.prior_middle))
    swapped = theta.copy()
    swapped[:, pair] = theta[:, pair[::-1]]
    return bool(np.allclose(problem.pointwise(theta), problem.pointwise(swapped), rtol=1e-9))


def _exchangeable_groups(problem: Problem) -> list[Group]:
    """Return the groups of units that the model offers for swapping, and that the priors and formulas treat alike."""
    nodes = list(problem.model.walk_nodes())
    ordered = [prefix for prefix, node in nodes if node.fitting_hints.orders_stages or problem.likelihood.is_ordered]
    present = {leaf.path for leaf in problem.leaves}
    groups: dict[Hashable, Group] = defaultdict(list)
    for prefix, node in nodes:
        if any(prefix[: len(outer)] == outer for outer in ordered):
            continue
        for offered in node.fitting_hints.exchangeable():
            paths = [prefix + path for path in offered if prefix + path in present]
            paths += [effect for path in paths for effect in _effects_on(problem, path)]
            unit = [problem.slot_of[path] for path in paths if _is_fitted_alone(problem, path)]
            if unit:
                groups[prefix, *(_treatment(problem, path) for path in paths)].append(unit)
    return [group for group in groups.values() if len(group) > 1]


def _is_fitted_alone(problem: Problem, path: Path) -> bool:
    return path in problem.slot_of and len(problem.slots[problem.slot_of[path]].leaves) == 1


def _effects_on(problem: Problem, path: Path) -> list[Path]:
    """Return the fixed effects of any formula that applies to this parameter alone. They move with it."""
    return [
        (DECLARED, variation.fixed.name, index)
        for variation in problem.variations
        if variation.fixed and [leaf.path for leaf in variation.leaves] == [path]
        for index in range(len(variation.fixed.labels))
    ]


def _treatment(problem: Problem, path: Path) -> Hashable:
    """Return how the fit treats a parameter. Two can be swapped only if this is equal for both."""
    source: Hashable
    if _is_fitted_alone(problem, path):
        source = problem.slots[problem.slot_of[path]].prior.key
    elif path in problem.slot_of:
        source = ("tied", problem.slot_of[path])
    else:
        source = repr(next(leaf.value for leaf in problem.leaves if leaf.path == path))
    formulas = [
        (variation.formula, path in variation.centred)
        if len(variation.leaves) == 1 and not variation.pooled and not variation.quantity
        else variation
        for variation in problem.variations
        if path in variation.moved
    ]
    return source, *formulas
