"""One unit that alternates between working and repair. A fleet's fault log is fitted with this."""

from collections.abc import Sequence

from likelihoods._fields import Part
from likelihoods.kernels.laplace import Complex, Points
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.rate_or_law import Clock, as_law, rate_or_law
from likelihoods.lifetimes.waiting import Exponential
from likelihoods.math import Array
from likelihoods.repairable.system import Invert, System


class RepairableUnit(System):
    """A single unit with any laws of running time and of repair.

    >>> lk.RepairableUnit(lk.Weibull(2, 100), lk.Gamma(2, 1)).availability([10, np.inf])
    """

    _words = "repairable units"
    repairers, states, can_wear = (0,), ((), (0,)), True
    failure = rate_or_law("failure rate", domain="positive")
    repair = Part(Lifetime, missing=Exponential, about="waiting time for a repair; exponential if left out")

    @property
    def unit_laws(self) -> tuple[Sequence[Clock], Sequence[Lifetime]]:
        return [self.failure], [self.repair]

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        return alternating(self.failure, self.repair, invert)

    def fast_repair_limit(self) -> Lifetime:
        """A single unit's time to first failure, which no repair affects."""
        self.parameter_values()
        return as_law(self.failure)


def alternating(failure: Clock, repair: Lifetime, invert: Invert) -> list[Array]:
    def transforms(points: Points) -> list[Complex]:
        if isinstance(failure, Lifetime):
            up, fails = failure.survival_transform(points, 0.0), failure.density_transform(points, 0.0)
        else:  # in proportion
            up, fails = Complex(1.0, 0.0), Complex(failure, 0.0)
        down = fails * repair.survival_transform(points, 0.0)
        return [fails, fails - points.s * down, up, down, up + down]

    return invert(transforms)
