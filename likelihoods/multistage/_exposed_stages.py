"""Moolgavkar's stages and clonal expansion, when their rates are constant within periods of age.

The stages become a product of transition matrices. Clonal expansion is integrated backwards from each age, in closed
form for two stages.
"""

from collections.abc import Sequence
from functools import reduce

from likelihoods import math as xp
from likelihoods.kernels import steps
from likelihoods.kernels.chain import Chain
from likelihoods.kernels.quadrature import smooth_rule
from likelihoods.lifetimes.any_cell import first_of
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.phases import Phases
from likelihoods.math import Array, Numeric
from likelihoods.multistage._clone import Clone
from likelihoods.multistage._history import Period, is_zero, rate_at
from likelihoods.multistage.clonal_expansion import ClonalExpansion
from likelihoods.multistage.moolgavkar import Moolgavkar


def stages_in_periods(life: Moolgavkar, slopes: Sequence[Numeric], periods: Sequence[Period], t: Array) -> Curves:
    """Return the curves of Moolgavkar's stages at t."""

    def transitions(period: Period) -> Array:
        length = period.overlap(0.0, t)[1]
        amounts = [period.raised(rate, slope) * length for rate, slope in zip(life.rates, slopes, strict=True)]
        return steps.transition_matrix(Chain(len(amounts) + 1, Phases.in_series(amounts).edges))

    matrices = [transitions(period) for period in periods]
    chances = reduce(steps.product, matrices[1:], matrices[0][:1])
    density = chances[0, -2] * rate_at(t, periods, life.rates[-1], slopes[-1])
    tails = map(xp.log, (density, chances[0, -1], chances[0, :-1].sum(axis=0)))
    return first_of(Curves.from_tails(*tails), life.cells)


def clones_in_periods(
    life: ClonalExpansion, slopes: Sequence[Numeric], promotion: Numeric, periods: Sequence[Period], t: Array
) -> Curves:
    """Return the curves of clonal expansion at t."""

    def clone_in(period: Period) -> Clone:
        division = life.division
        if not (is_zero(promotion) or is_zero(period.response)):
            division = division + promotion * period.response
        return Clone(division, life.death, period.raised(life.transformation, slopes[-1]))

    def seeded(stage: int, since: Numeric) -> tuple[Numeric, Numeric]:
        """∫ rate × the next stage's u over (since, t), and its slope in t divided by the transformation rate."""
        total, slope, chance, sensitivity = map(xp.array, (0.0, 0.0, 0.0, 1.0))
        for period in reversed(periods):
            end, length = period.overlap(since, t)
            rate = period.raised(life.rates[stage], slopes[stage])
            if stage == len(life.rates) - 1:
                span = clone_in(period).back(length, chance)
                total = total + rate * span.integral
                slope = slope + rate * sensitivity * span.integral_by_end
                chance = span.chance
                sensitivity = sensitivity * span.chance_by_end
            else:
                before, weights = smooth_rule(0.0, length)
                inner, inner_slope = seeded(stage + 1, end - before)
                total = total - rate * (weights * xp.expm1(-inner)).sum(axis=0)
                slope = slope + rate * (weights * xp.exp(-inner) * inner_slope).sum(axis=0)
        return total, slope

    total, slope = seeded(0, 0.0)
    transformation = rate_at(t, periods, life.transformation, slopes[-1])
    return first_of(Curves(xp.log(total), lambda: xp.log(slope * transformation)), life.cells)
