"""Cells stop dividing with age: the hazard is multiplied by 1 - t / limit, and is zero beyond the limit.

Around a power law this is the beta model of Pompei and Wilson (2001). By parts, with m = min(t, limit),

    H(t) = (1 - m / limit) H_life(m) + (1 / limit) ∫ H_life from 0 to m
"""

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter, Part, log_normal
from likelihoods._model import Path, levels_of
from likelihoods.errors import InputError
from likelihoods.kernels.interpolation import positive
from likelihoods.kernels.quadrature import End, smooth_rule
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.multistage.armitage_doll import ArmitageDoll


class Senescence(Lifetime):
    """A lifetime whose hazard fades in a straight line, to nothing at an age limit.

    >>> lk.Senescence(lk.ArmitageDoll(6, 0.025), limit=105).hazard([80, 100])
    """

    _citation = "Pompei and Wilson (2001)"

    life = Part(Lifetime, about="the lifetime without senescence")
    limit = Parameter(
        lambda _, scale: log_normal(1.6 * scale, 0.7), unit="time", about="the age at which the hazard reaches zero"
    )

    def _title(self, parts: list[str]) -> str:
        return f"{parts[0]} with senescence"

    def _check(self) -> None:
        if self.life.has_jumps:
            raise InputError(f"{self.life} has jumps, and so no hazard to fade. Use a continuous lifetime.")

    def _curves(self, t: Array) -> Curves:
        alive = t < self.limit
        until = xp.where(alive, t, self.limit)
        inner = self.life.curves_at(until)
        log_left = xp.branch(alive, -until / self.limit, 0.0, xp.log1p, -np.inf)
        begun = until > 0
        terms = (xp.where(begun, each, 0.0) for each in (log_left + inner.log_cumulative, self._log_area(until)))
        return Curves(xp.where(begun, xp.logaddexp(*terms), -np.inf), lambda: inner.log_hazard + log_left)

    def _log_area(self, until: Array) -> Array:
        """The log of the second term."""
        until = positive(until)
        if type(self.life) is ArmitageDoll:
            return self.life.curves_at(until).log_cumulative + xp.log(until / self.limit / (self.life.stages + 1))
        x, weights = smooth_rule(0.0, until, *self.parameter_values())
        return xp.logsumexp(xp.log(weights / self.limit) + self.life.curves_at(x).log_cumulative)

    def log_never(self) -> Numeric:
        return -xp.exp(self._log_area(xp.array(self.limit)))

    def own_finest_level(self) -> int | None:
        return None if type(self.life) is ArmitageDoll else 4 if self.life.finest_level else 9

    def density_onset(self) -> End:
        return End(self.life.density_onset().bounded, xp.constant(self.limit))

    def _levels(self) -> list[list[Path]]:
        return levels_of(self.life, "life")
