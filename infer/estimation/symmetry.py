"""Which fitted parameters can trade places without changing the posterior."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from infer.problem.problem import Problem
from infer.problem.slots import reference_draws
from infer.responses.base import OWN
from likelihoods.interface import Path


class Symmetry:
    """`exchangeable` holds groups of units, and a unit its slots. `unpaired` are the `twins` that these data confuse."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.twins = self._twins()
        self.unpaired = [pair for pair in self.twins if self._swappable(pair)]
        loose = {n for pair in self.unpaired for n in pair}
        groups = [[[n for n in unit if n not in loose] for unit in group] for group in self._exchangeable()]
        self.exchangeable = [group for group in groups if group[0]] + [[[a], [b]] for a, b in self.unpaired]

    def sort(self, u: np.ndarray) -> np.ndarray:
        """Relabel exchangeable units in increasing order."""
        u = np.array(u)
        for group in map(np.array, reversed(self.exchangeable)):  # inner parts first
            order = np.argsort(u[..., group[:, 0]], axis=-1)
            u[..., group] = np.take_along_axis(u[..., group], order[..., None], axis=-2)
        return u

    def _twins(self) -> list[list[int]]:
        """Pairs of slots whose swap may give a second mode."""
        pairs = [
            [prefix + path for path in node.fitting_hints.twins() or ()]
            for prefix, node in self.problem.model.walk_nodes()
        ]
        slots = [[self.problem.slot_of[path] for path in pair if path in self.problem.slot_of] for pair in pairs]
        return [pair for pair in slots if len(set(pair)) == 2]

    def _swappable(self, pair: list[int]) -> bool:
        """Whether the priors and these very data are indifferent to the swap."""
        problem, rng = self.problem, np.random.default_rng(0)
        if problem.pooling or len({problem.slots[n].prior.key for n in pair}) > 1:
            return False
        theta = np.empty(
            (2, 8, len(problem.slots))
        )  # eight points near the middle of the prior, as they are and swapped
        for n, slot in enumerate(problem.slots):
            draws = reference_draws(slot.prior)
            theta[..., n] = slot.link.value(0.3 * rng.choice(draws, 8) + 0.7 * np.median(draws))
        theta[1][:, pair] = theta[0][:, pair[::-1]]
        rows = problem.evaluator(lambda theta: [problem.log_likelihood(theta)])(theta)[0]
        return bool(np.allclose(rows[0], rows[1], rtol=1e-9))

    def _exchangeable(self) -> list[list[list[int]]]:
        """Groups of units that the model and the priors treat alike. A unit lists its own slots, sort key first."""
        slots, leaves = self.problem.slots, {leaf.path: leaf for leaf in self.problem.leaves}

        def own(path: Path) -> bool:
            return path in self.problem.slot_of and len(slots[self.problem.slot_of[path]].leaves) == 1

        def trait(path: Path) -> Hashable:
            if path not in self.problem.slot_of:
                return repr(leaves[path].value)
            return slots[self.problem.slot_of[path]].prior.key if own(path) else ("tied", self.problem.slot_of[path])

        def effects(path: Path) -> list[Path]:
            """A unit carries along the effects of a formula that is its alone."""
            mine = [each for each in self.problem.variations if each.leaves == [leaves[path]]]
            return [(OWN, each.variable, n) for each in mine for n in range(len(each.labels))]

        def formulas(path: Path) -> tuple[Hashable, ...]:
            varied = [each for each in self.problem.variations if leaves[path] in each.leaves]
            return tuple(each.formula if len(each.leaves) == 1 and not each.group else each for each in varied)

        groups = defaultdict(list)
        nodes = list(self.problem.model.walk_nodes())
        ordered = [
            prefix for prefix, node in nodes if node.fitting_hints.orders_stages or self.problem.response.ordered
        ]
        for prefix, node in nodes:
            for unit in (
                () if any(prefix[: len(outer)] == outer for outer in ordered) else node.fitting_hints.exchangeable()
            ):
                paths = [prefix + path for path in unit if prefix + path in leaves]
                paths += [effect for path in paths for effect in effects(path)]
                if mine := [self.problem.slot_of[path] for path in paths if own(path)]:
                    groups[prefix, *map(trait, paths), *map(formulas, paths)].append(mine)
        return [group for group in groups.values() if len(group) > 1]
