"""Ali (2003), section 2.4.2: two units, both needed. While one is repaired the other is switched off."""

from collections.abc import Sequence

from likelihoods.math import Array
from likelihoods.repairable.repairable_unit import in_series
from likelihoods.repairable.system import Invert, SeveralUnits, unit_fields


class SeriesPair(SeveralUnits):
    """Two units, both needed."""

    _words = "a pair in series"
    repairers = (0, 0)
    failure, repair, units = unit_fields(2)

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        return in_series(self.failure, self.repair, invert)
