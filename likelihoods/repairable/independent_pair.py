"""Ali (2003), section 2.2: two units, either enough, each with its own repairer.

The units are independent. The thesis uses jump probabilities as rates, and so finds a lower availability.
"""

from collections.abc import Sequence

from likelihoods.math import Array
from likelihoods.repairable._redundant import Redundant
from likelihoods.repairable.repairable_unit import in_series
from likelihoods.repairable.system import Invert, unit_fields


class IndependentPair(Redundant):
    """Two units, either enough, with a repairer each."""

    _words = "an independent pair"
    repairers = (0, 1)
    failure, repair, units = unit_fields(2)

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        each = (in_series([rate], [law], invert) for rate, law in zip(self.failure, self.repair, strict=True))
        (up1, down1, fails1, returns1), (up2, down2, fails2, returns2) = each
        return up1 + down1 * up2, down1 * down2, fails1 * down2 + fails2 * down1, returns1 * up2 + returns2 * up1
