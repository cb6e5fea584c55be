"""Ali (2003), section 2.4.2: two units, both needed. While one is repaired the other is switched off."""

from collections.abc import Sequence

from likelihoods import math as xp
from likelihoods.kernels.laplace import Complex, Points, summed
from likelihoods.math import Array
from likelihoods.repairable.system import Invert, SeveralUnits, unit_fields


class SeriesPair(SeveralUnits):
    """Two units, both needed.

    >>> lk.SeriesPair([0.01, 0.02], [lk.Gamma(2, 1), lk.Exponential(1)]).failure_frequency(np.inf)
    """

    _words = "a pair in series"
    repairers, states = (0, 0), ((), (0,), (1,))
    failure, repair, units = unit_fields(2)

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        def transforms(points: Points) -> list[Complex]:
            down = [
                law.survival_transform(points, 0.0) * rate for rate, law in zip(self._rates, self.repair, strict=True)
            ]
            fails = Complex(xp.total(self._rates), 0.0)
            return [fails, fails - points.s * summed(down), Complex(1.0, 0.0), *down, summed(down) + 1.0]

        return invert(transforms)
