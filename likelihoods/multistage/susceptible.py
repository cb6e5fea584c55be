"""Only some people can get the disease (Boag 1949):

S(t) = 1 - share + share × S_life(t)
"""

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter, Part
from likelihoods._model import Path, levels_of
from likelihoods._prior import Prior
from likelihoods.kernels.quadrature import End
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric


class Susceptible(Lifetime):
    """A lifetime that applies to a share of the population. The rest never fail.

    >>> lk.Susceptible(lk.Weibull(3, 60), share=0.1).logcdf(80)
    """

    _citation = "Boag (1949)"

    life = Part(Lifetime, about="the lifetime of those who are susceptible")
    share = Parameter(Prior("LogitNormal", mu=-2, sigma=2.5), domain="probability", about="the share who are")

    def _title(self, parts: list[str]) -> str:
        return f"{parts[0]} in a susceptible share"

    def _curves(self, t: Array) -> Curves:
        inner, log_share = self.life.curves_at(t), xp.log(self.share)
        return Curves.from_tails(
            log_share + inner.log_pdf, log_share + inner.log_cdf, self._with_the_rest(inner.log_sf)
        )

    def _with_the_rest(self, log_sf: Numeric) -> Array:
        return xp.logaddexp(xp.log(1 - self.share), xp.log(self.share) + log_sf)

    def log_never(self) -> Numeric:
        return self._with_the_rest(self.life.log_never())

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return np.where(rng.random(shape) < self.share, self.life.draw_times(shape, rng), np.inf)

    def density_onset(self) -> End:
        return self.life.density_onset()

    def _levels(self) -> list[list[Path]]:
        return levels_of(self.life, "life")
