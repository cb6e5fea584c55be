"""One unit that alternates between working and repair. A fleet's fault log is fitted with this."""

from collections.abc import Sequence

from likelihoods import math as xp
from likelihoods._fields import Part
from likelihoods.kernels.laplace import Complex, Points, summed
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.waiting import Exponential, rate_parameter
from likelihoods.math import Array, Numeric
from likelihoods.repairable.system import Invert, System


class RepairableUnit(System):
    """A single unit with a constant failure rate and any repair law."""

    _words = "repairable units"
    repairers = (0,)
    failure = rate_parameter("failure rate")
    repair = Part(Lifetime, missing=Exponential, about="waiting time for a repair; exponential if left out")

    @property
    def unit_laws(self) -> tuple[Sequence[Numeric], Sequence[Lifetime]]:
        return [self.failure], [self.repair]

    def _by_transform(self, invert: Invert) -> Sequence[Array]:
        return in_series(*self.unit_laws, invert)


def in_series(failure: Sequence[Numeric], repair: Sequence[Lifetime], invert: Invert) -> list[Array]:
    """Any failure stops everything until its repair is done (Ali 2.4.2)."""

    def transforms(points: Points) -> list[Complex]:
        down = summed([law.survival_transform(points, 0.0) * rate for rate, law in zip(failure, repair, strict=True)])
        return [
            Complex(1.0, 0.0),
            down,
            Complex(xp.total(failure), 0.0),
            xp.total(failure) - points.s * down,
            down + 1.0,
        ]

    return invert(transforms)
