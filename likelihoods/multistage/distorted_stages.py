"""A power law as a registry sees it: with frailty, a lag before diagnosis, and a background from other routes.

It is AnyOf(InOrder(Frailty(ArmitageDoll), Fixed), Exponential), in parameters that say how much each part matters to
the data. So one set of priors serves every cancer, rare or common.
"""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter, log_normal
from likelihoods._model import Chart, Path
from likelihoods._prior import Prior
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.combinators import AnyOf
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.in_order import InOrder
from likelihoods.lifetimes.waiting import Fixed, exponential
from likelihoods.math import Array, Numeric
from likelihoods.multistage.armitage_doll import ArmitageDoll
from likelihoods.multistage.frailty import Frailty

DISTORTIONS = ("frailty", "background", "lag")
HUMAN_SPAN = 85  # years: the oldest age of the tables for which the priors of times are stated
_YOUNG = 37.5 / HUMAN_SPAN  # of the way to the oldest age


class DistortedStages(Lifetime):
    """The mechanism without clonal growth in `infer.count_stages`. A distortion that is fixed at zero is absent."""

    _citation = "Armitage and Doll (1954)"
    _mechanism: ClassVar[str] = "Armitage-Doll"

    oldest = Parameter(log_normal(HUMAN_SPAN, 1), unit="time", about="the oldest age in the data")
    # Two groups may differ severalfold in stages and a thousandfold in risk, as the carriers of some genes do.
    stages = Parameter(log_normal(6, 0.5), role="stages", effect_sd=0.7, about="number of stages, whole or not")
    level = Parameter(log_normal(0.02, 3), effect_sd=4.0, about="cumulative hazard of the stages at the oldest age")
    frailty = Parameter(
        log_normal(0.22, 2.5), domain="nonnegative", about="its variance × the cumulative hazard at the oldest age"
    )
    background = Parameter(
        log_normal(0.05, 2.5), domain="nonnegative", about="a constant rate, over that of the stages in young adults"
    )
    lag = Parameter(
        lambda _, scale: Prior("Gamma", alpha=1.2, beta=float(f"{25.5 / scale:.2g}")),
        domain="nonnegative",
        unit="time",
        about="from the last stage to diagnosis",
    )

    def _title(self, parts: list[str]) -> str:
        present = [name for name in DISTORTIONS if self._has(name)]
        words = " and ".join(filter(None, [", ".join(present[:-1]), *present[-1:]]))
        return f"{self._mechanism} with {words}" if words else self._mechanism

    def _has(self, name: str) -> bool:
        """Return whether a distortion is present. A simulation gives one that is fixed as an array of its value."""
        value = getattr(self, name)
        return not isinstance(value, float | np.ndarray) or bool(np.any(value))

    def _undistorted(self, span: Numeric, cumulative: Numeric) -> Lifetime:
        """Return the stages alone, scaled to have this cumulative hazard at the time `span`."""
        cells = cumulative * xp.exp(xp.gammaln(self.stages + 1))
        return ArmitageDoll().with_values({("stages",): self.stages, ("rate",): 1 / span, ("cells",): cells})

    def _curves(self, t: Array) -> Curves:
        span = self.oldest - self.lag
        cumulative: Numeric = self.level * self.frailty / xp.log1p(self.frailty) if self._has("frailty") else self.level
        life = self._undistorted(span, cumulative)
        if self._has("frailty"):
            life = Frailty(ArmitageDoll()).with_values({("life",): life, ("variance",): self.frailty / cumulative})
        young = xp.exp(life.curves_at(xp.array(_YOUNG * span)).log_hazard)
        if self._has("lag"):
            life = InOrder(Fixed()).with_values({("steps",): (life, Fixed().with_values({("time",): self.lag}))})
        if self._has("background"):
            life = AnyOf(Fixed()).with_values({("routes",): (life, exponential(self.background * young))})
        return life.curves_at(t)

    def _levels(self) -> list[list[Path]]:
        return [[("level",)]]

    def _chart(self, fitted: Collection[Path]) -> Chart | None:
        """A long lag trades against the stages in a straight line, which its log would bend into a narrow horn."""
        paths: list[Path] = [("lag",), ("stages",)]
        if not set(paths) <= set(fitted) or not isinstance(self.oldest, float):
            return None
        unit, trade = self.oldest / 40, 0.055

        def to_logs(x: list[Array]) -> tuple[list[Array], Array]:
            lag = xp.softplus(x[0])
            return [xp.log(unit * lag), x[1] - trade * lag], x[0] - lag - xp.log(lag)

        def from_logs(logs: list[np.ndarray]) -> list[np.ndarray]:
            lag = np.exp(logs[0]) / unit
            return [lag + xp.log1mexp(-lag), logs[1] + trade * lag]

        return Chart(paths, to_logs, from_logs)
