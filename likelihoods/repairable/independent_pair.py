"""Ali (2003), section 2.2: two units, either enough, each with its own repairer.

The units are independent. The thesis uses jump probabilities as rates, and so finds a lower availability.
They may wear out, which is the setting of its theorem 2.6.1.
"""

from collections.abc import Sequence

from likelihoods.errors import InputError
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.rate_or_law import as_rates
from likelihoods.math import Array
from likelihoods.repairable._redundant import Redundant
from likelihoods.repairable.repairable_unit import alternating
from likelihoods.repairable.system import Invert, unit_fields


class IndependentPair(Redundant):
    """Two units, either enough, with a repairer each.

    >>> lk.IndependentPair([lk.Weibull(2, 100), 0.02], [lk.Gamma(2, 1), lk.Exponential(1)]).availability(np.inf)
    """

    _words = "an independent pair"
    repairers, can_wear = (0, 1), True
    failure, repair, units = unit_fields(2)

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        each = (alternating(clock, law, invert) for clock, law in zip(self.failure, self.repair, strict=True))
        (fails1, returns1, up1, down1), (fails2, returns2, up2, down2) = each
        frequencies = fails1 * down2 + fails2 * down1, returns1 * up2 + returns2 * up1
        return *frequencies, up1 * up2, down1 * up2, up1 * down2, down1 * down2

    def _first_failure(self) -> Lifetime:
        if as_rates(*self.failure):
            return self._both_down()
        raise InputError(
            "The time to a pair's first failure has no exact solution when its units wear, as one ages through the other's "
            "repairs. Use fast_repair_limit(), which holds when repairs are short."
        )
