"""What a set of states and transitions must supply to be solved."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from likelihoods.kernels.chain import Chain, Edge, Readout
from likelihoods.kernels.laplace import Complex, Points, summed


@dataclass(frozen=True)
class Transforms:
    """Laplace transforms, each still to be divided by `denominator`."""

    denominator: Complex
    states: list[Complex]  # the chance of being in each transient state
    endings: list[Complex]  # the flow into each absorbing one
    renewals: Complex  # the rate of returns to state 0
    pivots: Sequence[Complex] = ()  # further denominators, whose zeros are poles too

    @cached_property
    def scale(self) -> Complex:
        return self.denominator.inverse()

    @cached_property
    def density(self) -> Complex:
        """Of the time to absorption."""
        return summed(self.endings)


@dataclass(frozen=True)
class Layout:
    """A Markov chain with a state for each phase. It starts in its state 0, and its last `endings` states absorb."""

    size: int
    damage: list[Edge]  # those that a dose drives; or all
    repair: list[Edge]
    states: list[Readout]
    endings: int = 1

    @property
    def chain(self) -> Chain:
        """With one absorbing state."""
        last = self.size - self.endings
        return Chain(last + 1, [(a, min(b, last), rate) for a, b, rate in self.damage + self.repair])


class Solvable(Protocol):
    """States are numbered from zero, the `transient` ones first."""

    @property
    def start(self) -> int: ...
    @property
    def transient(self) -> int: ...
    @property
    def endings(self) -> int: ...
    @property
    def finest_level(self) -> int:
        """Of `kernels.refinement`, for its transforms."""

    def layout(self) -> Layout | None:
        """None unless every law is made of exponential phases."""

    def transforms(self, points: Points) -> Transforms: ...
