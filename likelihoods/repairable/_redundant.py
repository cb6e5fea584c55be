"""What the designs with a redundant pair share: they fail when both of its units are down at once."""

from collections.abc import Collection
from typing import ClassVar

from likelihoods.lifetimes.base import Lifetime
from likelihoods.math import Numeric
from likelihoods.radiation.compartments import Compartments
from likelihoods.repairable.system import SeveralUnits


class Redundant(SeveralUnits):
    """The first two units are the pair."""

    states: ClassVar[tuple[tuple[int, ...], ...]] = ((), (0,), (1,), (0, 1))

    @staticmethod
    def is_up(failed: Collection[int]) -> bool:
        return len(failed) < 2

    def _both_down(self) -> Compartments:
        """This is Ali's two-compartment cell."""
        return Compartments().with_values({("damage",): tuple(self.failure[:2]), ("repair",): tuple(self.repair[:2])})

    def _first_failure(self) -> Lifetime:
        return self._both_down()

    def _fast_rate(self) -> Numeric:
        """For equal units this is Ali's 2 α / λ², with mean repair α and mean life λ."""
        return self._rates[0] * self._rates[1] * (self.repair[0].mean() + self.repair[1].mean())
