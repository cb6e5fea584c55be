"""Ali (2003), section 2.4.2: two units, both needed. While one is repaired the other is switched off."""

from collections.abc import Collection, Sequence

from likelihoods import math as xp
from likelihoods.lifetimes.base import Lifetime
from likelihoods.math import Array
from likelihoods.radiation._scheme import exponential
from likelihoods.repairable.repairable_unit import in_series
from likelihoods.repairable.system import Invert, System, unit_fields


class SeriesPair(System):
    """Two units, both needed."""

    _repairers = (0, 0)
    failure, repair, units = unit_fields(2)

    @staticmethod
    def _is_up(failed: Collection[int]) -> bool:
        return not failed

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        return in_series(self.failure, self.repair, invert)

    def _first_failure(self) -> Lifetime:
        return exponential(self._fast_rate())

    def _fast_rate(self) -> Array:
        return xp.total(self.failure)
