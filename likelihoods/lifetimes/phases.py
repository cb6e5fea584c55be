"""Waiting times that are themselves small Markov chains, and so can be spliced into a larger one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from likelihoods import math as xp
from likelihoods.kernels.chain import Chain, Edge
from likelihoods.lifetimes.curves import Curves, power_law
from likelihoods.math import Array, Numeric

MOST_PHASES = 100


@dataclass(frozen=True)
class Phases:
    """States 0 … size - 1, entered with the given chances and left along the edges that lead to state `size`."""

    size: int
    edges: Sequence[Edge]
    entries: Sequence[tuple[int, Numeric]] = ((0, 1.0),)

    @classmethod
    def in_series(cls, rates: Sequence[Numeric]) -> "Phases":
        return cls(len(rates), [(n, n + 1, rate) for n, rate in enumerate(rates)])

    @classmethod
    def side_by_side(cls, parts: Sequence["Phases"], weights: Sequence[Numeric]) -> "Phases":
        size, first = sum(part.size for part in parts), 0
        edges: list[Edge] = []
        entries: list[tuple[int, Numeric]] = []
        for part, weight in zip(parts, weights, strict=True):
            edges += part.inside(first.__add__) + [(first + n, size, rate) for n, rate in part.exits]
            entries += [(first + n, weight * chance) for n, chance in part.entries]
            first += part.size
        return cls(size, edges, entries)

    def then(self, other: "Phases") -> "Phases":
        place = self.size.__add__
        handed = [edge for n, rate in self.exits for edge in other.entering(n, rate, place)]
        later = [(place(a), place(b), rate) for a, b, rate in other.edges]
        return Phases(self.size + other.size, self.inside(int) + handed + later, self.entries)

    def curves(self, t: Array) -> Curves:
        if self.size == len(self.edges) == 1:
            return power_law(xp.log(self.edges[0][2]), 1.0, t)
        each = []
        for first, chance in self.entries:
            swap = {0: first, first: 0}  # the kernel starts in state 0
            edges = [(swap.get(a, a), swap.get(b, b), rate) for a, b, rate in self.edges]
            tails = Chain(self.size + 1, edges).log_tails(t)
            each.append([tail + xp.log(chance) for tail in tails])
        return Curves.from_tails(*(xp.logaddexp(*tails) for tails in zip(*each, strict=True)))

    def entering(self, source: int, rate: Numeric, place: Callable[[int], int]) -> list[Edge]:
        """Edges into these phases from a state of the larger chain, in which phase n is state `place(n)`."""
        return [
            (source, place(n), rate if isinstance(chance, float) and chance == 1 else rate * chance)
            for n, chance in self.entries
        ]

    def inside(self, place: Callable[[int], int]) -> list[Edge]:
        return [(place(a), place(b), rate) for a, b, rate in self.edges if b < self.size]

    def mean_stay(self, phase: int) -> Numeric:
        return 1 / xp.total([rate for source, _, rate in self.edges if source == phase])

    @property
    def exits(self) -> list[tuple[int, Numeric]]:
        return [(a, rate) for a, b, rate in self.edges if b == self.size]
