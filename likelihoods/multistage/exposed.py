"""Exposure histories: a model whose rates are raised during windows of age, in step with the dose rate d.

    each mutation rate × (1 + slope × d^power),    division + promotion × d^power

Rates are then piecewise constant. Moolgavkar's stages become a product of transition matrices; clonal expansion is
integrated backwards from each age, in closed form for two stages.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Entry, Field, Given, Parameter, Part, log_normal
from likelihoods._model import Path, levels_of
from likelihoods._prior import Prior
from likelihoods.errors import InputError
from likelihoods.kernels import steps
from likelihoods.kernels.chain import Chain
from likelihoods.kernels.quadrature import smooth_rule
from likelihoods.lifetimes.any_cell import first_of
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.phases import Phases
from likelihoods.math import Array, Numeric
from likelihoods.multistage._clone import Clone
from likelihoods.multistage.clonal_expansion import ClonalExpansion
from likelihoods.multistage.moolgavkar import Moolgavkar


@dataclass(frozen=True)
class _Period:
    start: Numeric
    end: Numeric
    rates: list[Numeric]  # for clonal expansion, the transformation rate comes last
    extra_division: Numeric

    def overlap(self, since: Numeric, t: Array) -> tuple[Array, Array]:
        """The end and the length of this period's part of (since, t)."""
        end = xp.minimum(self.end, t)
        return end, xp.maximum(end - xp.maximum(self.start, since), 0.0)

    def transitions(self, t: Array) -> Array:
        """The chances of going from stage to stage in this period's part of (0, t)."""
        length = self.overlap(0.0, t)[1]
        edges = Phases.in_series([rate * length for rate in self.rates]).edges
        return steps.transition_matrix(Chain(len(self.rates) + 1, edges))


def _window(column: str, about: str) -> Field[tuple[Numeric, ...]]:
    return Parameter(
        log_normal(1, 3), domain="nonnegative", column=column, about=f"{about}; left out, the column `{column}`"
    ).per("windows")


def _staged(life: Given) -> Moolgavkar | ClonalExpansion:
    if not isinstance(life, Moolgavkar | ClonalExpansion):
        raise InputError(f"life must be a Moolgavkar or ClonalExpansion model, not {life!r}.")
    return life


class Exposed(Lifetime):
    """Moolgavkar or clonal expansion, with rates that depend on a history of exposure.

    >>> lk.Exposed(lk.Moolgavkar([0.002, 0.01]), [0.5, 0.1], dose=[4], start=[20], end=[45]).hazard(60)
    """

    _orders_stages = True
    life = Part(Lifetime, about="a Moolgavkar or ClonalExpansion model, with the rates of the unexposed")
    slopes = Parameter(
        log_normal(0.03, 2.5), domain="nonnegative", unit="per dose", about="for each rate, then the transformation"
    ).per("mutations")
    promotion = Parameter(
        lambda _, scale: log_normal(0.03 / scale, 2.5),
        domain="nonnegative",
        unit="per time per dose",
        about="extra division, for clonal expansion",
    )
    power = Parameter(
        Prior("LogNormal", mu=-0.3, sigma=0.5), default=1, about="of the dose rate; below 1, the effect saturates"
    )
    dose = _window("exposure", "dose rate in each window")
    start = _window("exposure_from", "age at which each window opens")
    end = _window("exposure_to", "age at which it closes")
    windows = Count(default=1, most=20, about="number of windows, when the lists are left out")
    mutations = Count(about="number of slopes; follows from the model")

    def _title(self, parts: list[str]) -> str:
        return f"{parts[0]}, with an exposure history"

    def _size(self, name: str, given: dict[str, Given]) -> int:
        life = _staged(given.get("life"))
        return life.stages if name == "mutations" else super()._size(name, given)

    def shortest_arguments(self) -> dict[str, Entry]:
        return {name: value for name, value in super().shortest_arguments().items() if name != "mutations"}

    def _check(self) -> None:
        if isinstance(self.life, Moolgavkar):
            if self.promotion not in (None, 0):
                raise InputError("promotion needs a clone. Use ClonalExpansion, or leave it out.")
            vars(self)["promotion"] = 0.0
        elif _staged(self.life).stages > 4:
            raise InputError("exposure histories are limited to four stages of clonal expansion. Use fewer.")
        ages = [age for window in zip(self.start, self.end, strict=True) for age in window if isinstance(age, float)]
        if ages != sorted(ages):
            raise InputError("windows must be in order of age and must not overlap. Correct start and end.")

    def _periods(self) -> list[_Period]:
        rates = [
            *_staged(self.life).rates,
            *([self.life.transformation] if isinstance(self.life, ClonalExpansion) else []),
        ]
        periods = []
        since: Numeric = 0.0
        for dose, start, end in zip(self.dose, self.start, self.end, strict=True):
            strength = xp.branch(xp.array(dose) > 0, dose, 1.0, lambda dose: dose**self.power, 0.0)
            raised = [rate * (1 + slope * strength) for rate, slope in zip(rates, self.slopes, strict=True)]
            periods += [_Period(since, start, rates, 0.0), _Period(start, end, raised, self.promotion * strength)]
            since = end
        return [*periods, _Period(since, np.inf, rates, 0.0)]

    def _curves(self, t: Array) -> Curves:
        periods, t = self._periods(), xp.broadcast(t, *self.parameter_values())[0]
        last_rate = periods[0].rates[-1]
        for period in periods[1:]:
            last_rate = xp.where(t > period.start, period.rates[-1], last_rate)
        if isinstance(self.life, ClonalExpansion):
            total, slope = self._seeded(self.life, periods, 0, 0.0, t)
            return first_of(Curves(xp.log(total), lambda: xp.log(slope * last_rate)), self.life.cells)
        matrices = [period.transitions(t) for period in periods]
        chances = reduce(steps.product, matrices[1:], matrices[0][:1])
        tails = map(xp.log, (chances[0, -2] * last_rate, chances[0, -1], chances[0, :-1].sum(axis=0)))
        return first_of(Curves.from_tails(*tails), _staged(self.life).cells)

    def _seeded(
        self, life: ClonalExpansion, periods: list[_Period], stage: int, since: Numeric, t: Array
    ) -> tuple[Numeric, Numeric]:
        """∫ rate × the next stage's u over (since, t), and its slope in t divided by the transformation rate."""
        total, slope, chance, sensitivity = map(xp.array, (0.0, 0.0, 0.0, 1.0))
        for period in reversed(periods):
            (end, length), rate = period.overlap(since, t), period.rates[stage]
            if stage == len(period.rates) - 2:
                clone = Clone(life.division + period.extra_division, life.death, period.rates[-1])
                span = clone.back(length, chance)
                total, slope = total + rate * span.integral, slope + rate * sensitivity * span.integral_by_end
                chance, sensitivity = span.chance, sensitivity * span.chance_by_end
            else:
                before, weights = smooth_rule(0.0, length)
                inner, inner_slope = self._seeded(life, periods, stage + 1, end - before, t)
                total = total - rate * (weights * xp.expm1(-inner)).sum(axis=0)
                slope = slope + rate * (weights * xp.exp(-inner) * inner_slope).sum(axis=0)
        return total, slope

    def own_finest_level(self) -> int | None:
        return {3: 7, 4: 3}.get(self.life.stages) if isinstance(self.life, ClonalExpansion) else None

    def _levels(self) -> list[list[Path]]:
        return levels_of(self.life, "life")
