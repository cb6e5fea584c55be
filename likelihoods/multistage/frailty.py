"""Gamma frailty (Vaupel, Manton and Stallard 1979): each person's hazard is the lifetime's times a factor with mean 1.

    S(t) = (1 + variance × H(t))^(-1 / variance)

The frail fail first, so the hazard of those who are left levels off, and may fall.
"""

from collections.abc import Callable

from likelihoods import math as xp
from likelihoods._fields import Parameter, Part, log_normal
from likelihoods._model import Path, levels_of
from likelihoods.kernels.quadrature import End
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric


class Frailty(Lifetime):
    """A lifetime in a population whose members differ in risk, by a gamma-distributed factor.

    >>> lk.Frailty(lk.ArmitageDoll(6, 0.025), variance=10).hazard([40, 80])
    """

    _citation = "Vaupel, Manton and Stallard (1979)"

    life = Part(Lifetime, about="the lifetime of someone of average risk")
    # A rare cancer levels off only when variance × H is near 1, so the prior reaches into the thousands.
    variance_ = Parameter(log_normal(3, 3), domain="nonnegative", about="variance of the factor")

    @property
    def variance(self) -> Callable[[], Numeric]:
        """`variance()` is that of the lifetime, as for any other. The factor's is `variance_`."""
        return super().variance

    def _title(self, parts: list[str]) -> str:
        return f"{parts[0]} with frailty"

    def _curves(self, t: Array) -> Curves:
        inner = self.life.curves_at(t)
        if isinstance(self.variance_, float) and self.variance_ == 0:
            return inner
        log_variance = xp.log(self.variance_)
        log_x = log_variance + inner.log_cumulative
        log_cumulative = xp.branch(
            log_x > -37, log_x, 0.0, lambda log_x: xp.log(xp.softplus(log_x)) - log_variance, inner.log_cumulative
        )
        return Curves(log_cumulative, lambda: inner.log_hazard - xp.softplus(log_x))

    def log_never(self) -> Numeric:
        inner = self.life.log_never()
        if isinstance(self.variance_, float) and self.variance_ == 0:
            return inner
        return xp.branch(
            inner > -float("inf"), inner, 0.0, lambda log: -xp.log1p(-self.variance_ * log) / self.variance_, inner
        )

    def density_onset(self) -> End:
        inner = self.life.density_onset()
        return inner if inner.knee is None else super().density_onset()

    def _levels(self) -> list[list[Path]]:
        return levels_of(self.life, "life")
