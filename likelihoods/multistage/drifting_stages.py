"""Stages in sequence whose rates change with age: stage j has the rate rates[j] + slopes[j] × age.

This is Webster (2019), eq. 57, solved without the approximations of eqs. 59 to 61, which drop cross terms. The chance
of being in each stage is an integral over the age of entering it. A stage whose rate has fallen to zero stays closed.
"""

from collections.abc import Callable

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Parameter
from likelihoods._model import Path
from likelihoods._prior import Prior
from likelihoods.kernels.interpolation import positive, tabulated
from likelihoods.kernels.quadrature import End, convolution_rule
from likelihoods.lifetimes.any_cell import cells_parameter, first_of
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.multistage._priors import stage_rate


def _slope_prior(model: "DriftingStages", scale: float) -> Prior:
    median = np.exp(dict(stage_rate(model, scale, 2).arguments)["mu"])
    return Prior("HalfNormal", sigma=float(f"{3 * median / scale:.3g}"))


def _table_of(log_chance: Callable[[Array], Array], t: Array, like: list[Numeric]) -> Callable[[Array], Array]:
    table = tabulated(lambda x: [log_chance(xp.broadcast(x, *like)[0])], t, *like)
    return lambda x: table(x)[0]


class DriftingStages(Lifetime):
    """Stages whose rates change linearly with age.

    >>> lk.DriftingStages([0.02, 0.1], slopes=[0.003, 0.001]).hazard(40)
    """

    _words = "drifting stages"
    _citation = "Webster (2019)"
    rates = Parameter(
        lambda model, scale: stage_rate(model, scale, 2),
        domain="nonnegative",
        unit="per time",
        about="rate of each stage at age zero",
    ).per("stages")
    slopes = Parameter(_slope_prior, domain="real", unit="per time²", about="change in each rate with age").per(
        "stages"
    )
    cells = cells_parameter()
    stages = Count(most=20, about="number of stages, when the lists are left out")

    def _log_rate(self, stage: int, age: Array) -> Array:
        rate = self.rates[stage] + self.slopes[stage] * age
        return xp.branch(rate > 0, rate, 1.0, xp.log, -np.inf)

    def _open_until(self, stage: int, age: Numeric) -> Array:
        """This age, or the one at which the stage closed if that is earlier."""
        slope = xp.array(self.slopes[stage])
        return xp.minimum(age, xp.branch(slope < 0, slope, -1.0, lambda slope: -self.rates[stage] / slope, np.inf))

    def _exposure(self, stage: int, start: Numeric, length: Array) -> Array:
        """The stage's rate integrated over this span."""
        end = self._open_until(stage, start + length)
        length = xp.where(end < start + length, xp.maximum(end - start, 0.0), length)
        return length * (self.rates[stage] + self.slopes[stage] * (start + length / 2))

    def _entered(self, stage: int, before: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """The log chance of being in a stage, from that of being in the one before. The last is never left."""

        def log_chance(t: Array) -> Array:
            until = self._open_until(stage - 1, t)
            x, y, log_weights = convolution_rule(until, End(), End())
            stays = 0.0 if stage == self.stages else -self._exposure(stage, x, y + (t - until))
            return xp.logsumexp(log_weights + before(x) + self._log_rate(stage - 1, x) + stays)

        return log_chance

    def _curves(self, t: Array) -> Curves:
        like, begun = self.parameter_values(), t > 0
        safe = xp.broadcast(positive(t), *like)[0]
        stages: list[Callable[[Array], Array]] = [lambda x: -self._exposure(0, 0.0, x)]
        for stage in range(1, self.stages):
            stages.append(_table_of(self._entered(stage, stages[-1]), safe, like))
        now = [stages[0](safe), *(self._entered(n, stages[n - 1])(safe) for n in range(1, self.stages + 1))]
        log_pdf = self._log_rate(self.stages - 1, t) + xp.where(begun, now[-2], 0.0 if self.stages == 1 else -np.inf)
        tails = xp.where(begun, now[-1], -np.inf), xp.where(begun, xp.logaddexp(*now[:-1]), 0.0)
        return first_of(Curves.from_tails(log_pdf, *tails), self.cells)

    def own_finest_level(self) -> int:
        return 5

    def _levels(self) -> list[list[Path]]:
        return [[("cells",)], [(name, n) for name in ("rates", "slopes") for n in range(self.stages)]]
