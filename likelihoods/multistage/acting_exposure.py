"""The models of `infer.locate_exposure`: an exposure that acts on one part of a mechanism, on a flexible baseline.

The mechanism sets the relative risk. The baseline is its hazard without exposure, times a smooth function of age, so
that no action gains merely because its mechanism suits the age curve of the unexposed. Effects are stated at a typical
dose, so that one set of priors serves every unit of dose.
"""

from typing import ClassVar

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Entry, Field, Parameter, log_normal
from likelihoods._model import Derived, Path
from likelihoods._prior import Prior
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.multistage._clone import Clone
from likelihoods.multistage.armitage_doll import ArmitageDoll
from likelihoods.multistage.clonal_expansion import ClonalExpansion
from likelihoods.multistage.distorted_clone import net_growth_parameter, sojourn_time_parameter
from likelihoods.multistage.exposed import Exposed

ACTIONS = ("early", "late", "promotion")
_PIECES = 40  # into which a life is cut to add up its hazard, which is then right to about 0.1%
_DIVISIONS = 800  # of a premalignant cell by the oldest age, or about 10 a year. The curves hardly depend on it.


def _from_column(column: str, count: str) -> Field[tuple[Numeric, ...]]:
    return Parameter(log_normal(1, 3), domain="nonnegative", column=column, about=f"the column `{column}`").per(count)


def _shape(sd: float, about: str) -> Parameter:
    return Parameter(Prior("Normal", mu=0, sigma=sd), domain="real", about=f"{about} of the log baseline over age")


def _effect(about: str) -> Parameter:
    return Parameter(log_normal(1, 1.5), domain="nonnegative", default=0, about=f"{about}, at the typical dose")


class OnFlexibleBaseline(Lifetime):
    """A hazard times a cubic function of age, which is constant outside the ages of the data."""

    youngest = Parameter(log_normal(30, 1), domain="nonnegative", unit="time", about="the youngest age in the data")
    oldest = Parameter(log_normal(85, 1), unit="time", about="the oldest age in the data")
    level = Parameter(log_normal(0.03, 3), about="roughly the cumulative hazard of the unexposed at the oldest age")
    tilt = _shape(0.3, "linear change")
    bend = _shape(0.3, "quadratic change")
    twist = _shape(0.15, "cubic change")
    typical_dose = Parameter(log_normal(1, 3), about="the dose at which the effects are stated")
    lag = Parameter(
        log_normal(4, 1), domain="nonnegative", default=0, unit="time", about="from malignancy to diagnosis"
    )
    dose = _from_column("exposure", "exposures")
    start = _from_column("exposure_from", "windows")
    end = _from_column("exposure_to", "windows")
    at = _from_column("exposure_at", "acute_doses")
    exposures = Count(default=1, most=20, about="number of exposures of one person")
    windows = Count(default=0, least=0, most=20, about="the same, if they are windows")
    acute_doses = Count(default=0, least=0, most=20, about="the same, if they are acute")

    def _untilted(self) -> Lifetime:
        """Return the lifetime whose hazard is multiplied by `_log_factor`."""
        raise NotImplementedError

    def _log_factor(self, t: Array) -> Array:
        """Return the log of the function of age, as a sum of Legendre polynomials."""
        x = xp.minimum(xp.maximum(2 * (t - self.youngest) / (self.oldest - self.youngest) - 1, -1.0), 1.0)
        return self.tilt * x + self.bend * (3 * x**2 - 1) / 2 + self.twist * (5 * x**3 - 3 * x) / 2

    def log_hazard_between(self, start: Array, end: Array) -> Array:
        """The factor changes slowly, so it is taken at the middle of each span."""
        return self._untilted().log_hazard_between(start, end) + self._log_factor((start + end) / 2)

    def _curves(self, t: Array) -> Curves:
        life = self._untilted()
        edges = t * xp.leading(np.linspace(0, 1, _PIECES + 1)[1:], t, *self.parameter_values())
        cumulative = xp.exp(life.log_cumulative_hazard(edges))
        added = xp.concatenate([cumulative[:1], cumulative[1:] - cumulative[:-1]])
        factors = xp.exp(self._log_factor(edges - t / (2 * _PIECES)))
        return Curves(xp.log((added * factors).sum(axis=0)), lambda: life.curves_at(t).log_hazard + self._log_factor(t))

    def _power_law(self, stages: Numeric) -> ArmitageDoll:
        """Return the power law that has the cumulative hazard `level` at the oldest age."""
        cells = self.level * xp.exp(xp.gammaln(stages + 1))
        return ArmitageDoll().with_values({("stages",): stages, ("rate",): 1 / self.oldest, ("cells",): cells})

    def _levels(self) -> list[list[Path]]:
        return [[("level",)]]


class ExcessRisk(OnFlexibleBaseline):
    """The empirical model: the relative risk is 1 plus a constant times the dose received so far."""

    _words = "a linear excess relative risk"
    _citation = "Breslow and Day (1987)"

    stages = Parameter(log_normal(5, 0.6), role="nuisance", about="one more than the baseline's power of age")
    bend = _shape(1.0, "quadratic change")
    twist = _shape(0.5, "cubic change")
    log_ratio = Parameter(
        Prior("Normal", mu=0, sigma=2.5), domain="real", about="log relative risk at the typical dose"
    )

    def _untilted(self) -> Lifetime:
        return self._power_law(self.stages)

    @property
    def _excess(self) -> Array:
        return xp.expm1(self.log_ratio) / self.typical_dose

    def _log_factor(self, t: Array) -> Array:
        until = t - self.lag
        if self.acute_doses:
            shares = [xp.where(until > age, 1.0, 0.0) for age in self.at]
        else:
            shares = [
                xp.maximum(xp.minimum(until, end) - start, 0.0) for start, end in zip(self.start, self.end, strict=True)
            ]
        received = xp.total([dose * share for dose, share in zip(self.dose, shares, strict=True)])
        with np.errstate(invalid="ignore"):  # A protective effect that would make a risk negative is impossible.
            return super()._log_factor(t) + xp.log1p(self._excess * received)

    def _derived(self) -> dict[str, Derived]:
        return {"excess_relative_risk": Derived(self._excess, xp.array, "per unit of dose received")}


class Acting(OnFlexibleBaseline):
    """A mechanism with an exposure. The effects of an acute dose are summed over its instant, so they have a unit of time."""

    _mechanism: ClassVar[str]

    early = _effect("relative increase in the rate of the first stage")
    late = _effect("relative increase in the rate of a late stage")
    promotion = _effect("extra growth rate of premalignant cells")
    power = Parameter(log_normal(1, 0.35), default=1, about="of the dose; below 1, the effect saturates")

    def _exposed(self) -> dict[Path, Entry]:
        """Return the mechanism and the slopes, as arguments of `Exposed`."""
        raise NotImplementedError

    def _untilted(self) -> Lifetime:
        history: dict[Path, Entry] = {
            ("dose",): tuple(dose / self.typical_dose for dose in self.dose),
            ("start",): self.start,
            ("end",): self.end,
            ("at",): self.at,
            ("acute",): int(bool(self.acute_doses)),
            ("promotion",): self.promotion,
            ("power",): self.power,
            ("lag",): self.lag,
        }
        return Exposed(ClonalExpansion()).with_values(history | self._exposed())

    def _title(self, parts: list[str]) -> str:
        acting = [name for name in ACTIONS if not (isinstance(getattr(self, name), float) and getattr(self, name) == 0)]
        return f"{self._mechanism} with an exposure ({' and '.join(acting) or 'no effect'})"


class ActingOnClone(Acting):
    """Two stages with clonal growth. The late stage is the transformation of a premalignant cell."""

    _mechanism = "two-stage clonal expansion"
    _citation = "Moolgavkar and Knudson (1981)"

    net_growth = net_growth_parameter()
    sojourn_time = sojourn_time_parameter()

    def _exposed(self) -> dict[Path, Entry]:
        division = _DIVISIONS / self.oldest
        growth = self.net_growth
        clone = Clone(division, division - growth, growth**2 * xp.exp(-growth * self.sojourn_time) / division)
        rates: dict[Path, Numeric | tuple[Numeric, ...]] = {
            ("rates",): (1.0,),
            ("division",): clone.division,
            ("death",): clone.death,
            ("transformation",): clone.transformation,
            ("cells",): self.level / clone.back(xp.array(self.oldest)).integral,
        }
        return {("life",): ClonalExpansion().with_values(rates), ("slopes",): (self.early, self.late)}


class ActingOnStages(Acting):
    """Several stages with no growth. The late stage is the next to last."""

    _mechanism = "Armitage-Doll"
    _citation = "Day and Brown (1980)"

    stages = Parameter(Prior("TruncatedNormal", mu=6, sigma=2, lower=2), about="number of stages, whole or not")

    def _exposed(self) -> dict[Path, Entry]:
        return {("life",): self._power_law(self.stages), ("slopes",): (self.early, self.late, 0.0)}
