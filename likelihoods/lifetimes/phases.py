"""Waiting times that are themselves small Markov chains, and so can be spliced into a larger one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from likelihoods.kernels.chain import Edge

MOST_PHASES = 100


@dataclass(frozen=True)
class Phases:
    """States 0 … size - 1, entered with the given chances and left along the edges that lead to state `size`."""

    size: int
    edges: Sequence[Edge]
    entries: Sequence[tuple[int, Any]] = ((0, 1.0),)

    @classmethod
    def in_series(cls, rates: Sequence[Any]) -> "Phases":
        return cls(len(rates), [(n, n + 1, rate) for n, rate in enumerate(rates)])

    def entering(self, source: int, rate: Any, place: Callable[[int], int]) -> list[Edge]:
        """Edges into these phases from a state of the larger chain, in which phase n is state `place(n)`."""
        return [
            (source, place(n), rate if isinstance(chance, float) and chance == 1 else rate * chance)
            for n, chance in self.entries
        ]

    def inside(self, place: Callable[[int], int]) -> list[Edge]:
        return [(place(a), place(b), rate) for a, b, rate in self.edges if b < self.size]

    @property
    def exits(self) -> list[tuple[int, Any]]:
        return [(a, rate) for a, b, rate in self.edges if b == self.size]
