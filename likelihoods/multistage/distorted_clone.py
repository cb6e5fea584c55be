"""Stages with clonal growth as a registry sees them: with the frailty, lag and background of `DistortedStages`.

Incidence cannot determine the rates of division, death and mutation in `ClonalExpansion`. If the early mutations are
rare it determines just the net growth g of the clone and its sojourn time T, and the hazard with two stages is
proportional to (e^(gt) - 1) / (e^(gt) + e^(gT)) (Meza and others 2008). The slope of that is the logistic density
f(g (t - T)), and each further stage integrates it once more. So with k stages, by Cauchy's formula,

    H(t) ∝ ∫ (t - s)^(k - 1) f(g (s - T)) ds, from 0 to t.

The formula holds for any k above 1, whole or not.
"""

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter, log_normal
from likelihoods._prior import Prior
from likelihoods.kernels import refinement
from likelihoods.kernels.quadrature import gauss
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.multistage.distorted_stages import HUMAN_SPAN, DistortedStages

_NODES = 32  # enough for five digits at a net growth of 0.3 a year, which is twice the usual
_FINEST_LEVEL = 5  # 1,024 nodes
# Published fits to colorectal, pancreatic and oesophageal cancer lie within a factor of two of these.
_USUAL_GROWTH = 0.12  # a year
_USUAL_SOJOURN = 50  # years


def _stages() -> Parameter:
    """Declare a number of stages that is probably 2 to 5. Two groups may differ about as much as without growth."""
    prior = Prior("TruncatedNormal", mu=3.5, sigma=1.3, lower=1)
    return Parameter(prior, domain="above_one", role="stages", effect_sd=1.4, about="number of stages, whole or not")


def net_growth_parameter() -> Parameter:
    return Parameter(
        lambda _, scale: log_normal(_USUAL_GROWTH * HUMAN_SPAN / scale, 0.5),
        unit="per time",
        about="division less death of the premalignant cells",
    )


def sojourn_time_parameter() -> Parameter:
    return Parameter(
        lambda _, scale: log_normal(_USUAL_SOJOURN * scale / HUMAN_SPAN, 0.5),
        unit="time",
        about="from a clone's first cell to its first malignant one",
    )


class RareClone(Lifetime):
    """Clonal expansion in the limit of rare early mutations, scaled to a cumulative hazard of `level` at time `span`."""

    stages = _stages()
    net_growth = net_growth_parameter()
    sojourn_time = sojourn_time_parameter()
    span = Parameter(log_normal(HUMAN_SPAN, 1), unit="time", about="the time at which the level is stated")
    level = Parameter(log_normal(0.02, 3), about="cumulative hazard at that time")

    def _curves(self, t: Array) -> Curves:
        stages = self.stages
        log_scale = xp.log(self.level) - stages * xp.log(self.span) - self._log_mean_slope(xp.array(self.span), stages)
        log_cumulative = log_scale + xp.log_power(t, stages) + self._log_mean_slope(t, stages)

        def log_hazard() -> Array:
            return log_scale + xp.log(stages) + xp.log_power(t, stages - 1) + self._log_mean_slope(t, stages - 1)

        return Curves(log_cumulative, log_hazard)

    def _log_mean_slope(self, t: Array, power: Numeric) -> Array:
        """Return the log of the mean of f(g (s - T)) from 0 to t, with weights in proportion to (t - s)^(power - 1).

        The rule is Gauss's in the root of t - s. With a small power it misses some of the weight, all of which lies
        next to s = t, so that is where the remainder is put.
        """
        roots, weights = (xp.leading(each, t, *self.parameter_values()) for each in gauss(_NODES << refinement.level()))
        weights = 2 * power * weights * xp.exp((2 * power - 1) * np.log(roots))
        grown = self.net_growth * t
        threshold = self.net_growth * self.sojourn_time
        inside = xp.contract(weights, _logistic_density(grown * (1 - roots**2) - threshold))
        return xp.log(inside + (1 - weights.sum(axis=0)) * _logistic_density(grown - threshold))

    def own_finest_level(self) -> int:
        return _FINEST_LEVEL


def _logistic_density(x: Array) -> Array:
    odds = xp.exp(-xp.absolute(x))
    return odds / ((1 + odds) * (1 + odds))


class DistortedClone(DistortedStages):
    """The mechanism with clonal growth in `infer.count_stages`."""

    _citation = "Meza and others (2008)"
    _mechanism = "clonal expansion"

    stages = _stages()
    net_growth = net_growth_parameter()
    sojourn_time = sojourn_time_parameter()

    def _undistorted(self, span: Numeric, cumulative: Numeric) -> Lifetime:
        return RareClone().with_values(
            {
                ("stages",): self.stages,
                ("net_growth",): self.net_growth,
                ("sojourn_time",): self.sojourn_time,
                ("span",): span,
                ("level",): cumulative,
            }
        )

    def _curves(self, t: Array) -> Curves:
        """A table repeats its ages, and each takes a quadrature, so only the distinct ones are computed."""
        if xp.is_symbolic(t) or self.differs_by_row:
            return super()._curves(t)
        distinct, positions = np.unique(t, return_inverse=True)
        curves = super()._curves(distinct)
        return Curves(xp.take(curves.log_cumulative, positions), lambda: xp.take(curves.log_hazard, positions))

    def own_finest_level(self) -> int:
        return _FINEST_LEVEL
