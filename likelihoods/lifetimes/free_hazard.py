"""A hazard that is constant between cuts, and otherwise free: the baseline that assumes no mechanism."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Parameter, log_normal
from likelihoods._model import Path
from likelihoods.errors import InputError
from likelihoods.kernels.quadrature import End
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric


class FreeHazard(Lifetime):
    """A free rate for each band of time. Without `cuts`, a fit takes the bands from the data.

    >>> lk.FreeHazard([0.1, 0.5, 0.2], cuts=[1.5, 4]).hazard([1, 2, 5])
    """

    _words = "a free hazard"

    rates = Parameter(
        lambda _, scale: log_normal(0.03 / scale, 4),
        domain="nonnegative",
        unit="per time",
        about="the hazard in each band",
    ).per("bands")
    cuts = Parameter(log_normal(1, 1), unit="time", about="where one band ends and the next begins").per(
        "bands", shorter=1
    )
    bands = Count(default=1, most=200, about="number of bands: one more than the cuts")

    def _check(self) -> None:
        numbers = [cut for cut in self.cuts if isinstance(cut, float)]
        if len(numbers) < len(self.cuts) or numbers != sorted(set(numbers)):
            raise InputError("give cuts as increasing numbers, or leave out both cuts and bands.")

    @property
    def _spans(self) -> list[tuple[Numeric, Numeric]]:
        return list(pairwise([0.0, *self.cuts, np.inf]))

    def _curves(self, t: Array) -> Curves:
        def log_hazard() -> Array:  # an event at a cut belongs to the band that ends there
            rate = self.rates[0] + 0 * t
            for cut, later in zip(self.cuts, self.rates[1:], strict=True):
                rate = xp.where(t > cut, later, rate)
            return xp.log(rate)

        return Curves(self.log_hazard_between(0 * t, t), log_hazard)

    def log_hazard_between(self, start: Array, end: Array) -> Array:
        overlaps = [xp.maximum(xp.minimum(end, high) - xp.maximum(start, low), 0.0) for low, high in self._spans]
        total = xp.total([rate * overlap for rate, overlap in zip(self.rates, overlaps, strict=True)])
        return xp.branch(total > 0, total, 1.0, xp.log, -np.inf)

    def log_never(self) -> Numeric:
        return xp.where(self.rates[-1] > 0, -np.inf, self._curves(xp.array(self._spans[-1][0])).log_sf)

    def _moments(self) -> tuple[Numeric, Numeric]:
        first: Numeric = 0.0
        second: Numeric = 0.0
        for rate, (low, high) in zip(self.rates, self._spans, strict=True):
            left = xp.exp(self._curves(xp.array(low)).log_sf)
            if isinstance(high, float) and high == np.inf:
                stay = xp.branch(rate > 0, rate, 1.0, lambda rate: 1 / rate, np.inf)
                mean, square = first + left * stay, second + 2 * left * stay * (low + stay)
            else:
                width = high - low
                stay, late = (xp.exp_remainder(rate * width, order) for order in (1, 2))
                first = first + left * width * stay
                second = second + left * width * (2 * high * stay - width * late)
        return mean, xp.branch(mean < np.inf, mean, 0.0, lambda mean: square - mean**2, np.inf)

    def density_onset(self) -> End:
        return End(True)

    def _labels(self) -> dict[Path, str]:
        names = [f"{low:g}-{high:g}" for low, high in self._spans]
        if self.cuts:
            names[0], names[-1] = f"<{self.cuts[0]:g}", f"{self.cuts[-1]:g}+"
        return {("rates", n): name for n, name in enumerate(names) if self.cuts}

    def _levels(self) -> list[list[Path]]:
        return [[("rates", n) for n in range(self.bands)]]


def with_bands(life: Lifetime, cuts: Callable[[], list[float]]) -> Lifetime:
    """The lifetime with these cuts given to any FreeHazard in it that has none."""
    bare = {path: node for path, node in life.walk_nodes() if isinstance(node, FreeHazard) and not node.cuts}
    banded = {path: FreeHazard(node.rates[0], cuts()) for path, node in bare.items()}
    return banded[()] if () in banded else life.with_values(banded) if banded else life
