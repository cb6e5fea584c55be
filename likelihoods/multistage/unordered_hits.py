"""A cell needs several mutations in any order, each arising with a small chance at every division.

S(t) = (1 - (1 - (1 - mutation)^(divisions × t))^stages)^cells        Webster (2019), eq. 8
"""

from likelihoods import math as xp
from likelihoods._fields import Parameter, log_normal
from likelihoods._model import Path
from likelihoods._prior import Prior
from likelihoods.lifetimes.any_cell import cells_parameter, first_of
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves, power_law
from likelihoods.math import Array


class UnorderedHits(Lifetime):
    """Mutations in any order, counted by cell divisions.

    >>> lk.UnorderedHits(4, mutation=1e-6, divisions=50, cells=1e8).hazard(60)
    """

    _words = "unordered hits"
    _citation = "Webster (2019)"
    stages = Parameter(log_normal(5, 0.6), role="stages", about="number of mutations needed, whole or not")
    mutation = Parameter(
        Prior("LogitNormal", mu=-12, sigma=2.5), domain="probability", about="chance of each mutation in a division"
    )
    divisions = Parameter(lambda _, scale: log_normal(1000 / scale, 2), unit="per time", about="rate of cell division")
    cells = cells_parameter(default=None)

    def _curves(self, t: Array) -> Curves:
        one = power_law(xp.log(-self.divisions * xp.log1p(-self.mutation)), 1.0, t)
        log_cdf = self.stages * one.log_cdf
        at_zero = xp.log_power(0.0 * t, self.stages - 1)
        others_done = xp.branch(t > 0, one.log_cdf, 0.0, lambda done: (self.stages - 1) * done, at_zero)
        log_pdf = xp.log(self.stages) + one.log_pdf + others_done
        log_sf = xp.branch(one.log_sf > -37, log_cdf, -1.0, xp.log1mexp, xp.log(self.stages) + one.log_sf)
        return first_of(Curves.from_tails(log_pdf, log_cdf, log_sf), self.cells)

    def _levels(self) -> list[list[Path]]:
        return [[("cells",)], [("divisions",)]]
