"""Armitage and Doll's power law under exposure, in closed form (Whittemore 1977; Day and Brown 1980).

With k stages, let f, g and l be the factors on the rates of the first, the next to last and the last stage. Then

    hazard(t) ∝ l(t) ∫∫ f(u) g(v) (v - u)^(k - 3) du dv,    over 0 < u < v < t.

The factors are steps or impulses, so the integrals are sums of powers. Ages are taken as fractions of t, which keeps
the powers from overflowing, and makes the unexposed cumulative hazard x^k equal to 1 at the end.
"""

from collections.abc import Sequence
from itertools import pairwise

from likelihoods import math as xp
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.multistage._history import AcuteDose, Period, is_zero, periods_of, rate_at
from likelihoods.multistage.armitage_doll import ArmitageDoll


def power_law_in_windows(life: ArmitageDoll, slopes: Sequence[Numeric], windows: Sequence[Period], t: Array) -> Curves:
    """Return the curves at t when the dose rate is constant within each window."""
    first, next_to_last, last = slopes
    periods = periods_of(windows)
    scale = _positive(t)
    edges = [xp.minimum(period.start, scale) / scale for period in periods[1:]]
    edges.append(xp.array(1.0))

    def first_only(order: int, edge: int) -> Numeric:
        """The cumulative hazard (order 0) or the hazard (1) at an edge, if only the first stage were affected."""
        total = _power(life.stages, order, edges[edge])
        if is_zero(first):
            return total
        for opens in range(0, edge, 2):
            excess = _power(life.stages, order, edges[edge] - edges[opens])
            if opens + 1 < edge:
                excess = excess - _power(life.stages, order, edges[edge] - edges[opens + 1])
            total = total + first * periods[opens + 1].response * excess
        return total

    if is_zero(next_to_last) and is_zero(last):
        return _multiplied(life, t, first_only(0, len(edges) - 1), first_only(1, len(edges) - 1))

    states = [(edges[edge], first_only(0, edge), first_only(1, edge)) for edge in range(len(edges))]
    _, cumulative, waiting = states[0]  # `waiting` counts the cells that lack only the last change
    for period, (before, after) in zip(periods[1:], pairwise(states), strict=True):
        length, gained, arrived = (new - old for new, old in zip(after, before, strict=True))
        from_arrivals = period.raised(gained - before[2] * length, next_to_last)
        cumulative = cumulative + period.raised(waiting * length + from_arrivals, last)
        waiting = waiting + period.raised(arrived, next_to_last)
    return _multiplied(life, t, cumulative, waiting * rate_at(t, periods, 1.0, last))


def power_law_after_doses(
    life: ArmitageDoll, slopes: Sequence[Numeric], doses: Sequence[AcuteDose], t: Array
) -> Curves:
    """Return the curves at t after acute doses. One dose moves a cell on by one stage at most."""
    first, next_to_last, last = slopes
    scale = _positive(t)
    ages = [xp.minimum(dose.age, scale) / scale for dose in doses]
    sizes = [xp.where(dose.age < t, dose.response, 0.0) / scale for dose in doses]

    def first_only(order: int, x: Numeric) -> Numeric:
        """A derivative of the cumulative hazard at x, if only the first stage were affected."""
        total = _power(life.stages, order, x)
        if is_zero(first):
            return total
        started = [size * _power(life.stages, order + 1, x - age) for age, size in zip(ages, sizes, strict=True)]
        return total + first * xp.total(started)

    advanced = []  # the age of each dose, and the cells that it takes through the next to last stage
    if not is_zero(next_to_last):
        for age, size in zip(ages, sizes, strict=True):
            ready_at_birth = xp.where((age <= 0) & (xp.array(life.stages) <= 2), 2.0, 0.0)  # (x²)'' is not 0 at 0
            advanced.append((age, next_to_last * size * (first_only(2, age) + ready_at_birth)))

    def waiting(x: Numeric) -> Numeric:
        """The cells that lack only the last change, just before x."""
        return first_only(1, x) + xp.total([xp.where(age < x, cells, 0.0) for age, cells in advanced])

    cumulative = first_only(0, 1.0) + xp.total([cells * (1 - age) for age, cells in advanced])
    if not is_zero(last):
        cumulative = cumulative + last * xp.total([size * waiting(age) for age, size in zip(ages, sizes, strict=True)])
    return _multiplied(life, t, cumulative, waiting(1.0))


def _positive(t: Array) -> Array:
    """Return t, with a stand-in for age zero, where the unexposed curves already give the answer."""
    return xp.where(t > 0, t, 1.0)


def _power(stages: Numeric, order: int, x: Numeric) -> Numeric:
    """Return a derivative of x^stages, or zero where x is not positive."""
    power: Numeric = xp.branch(xp.array(x) > 0, x, 1.0, lambda x: xp.exp((stages - order) * xp.log(x)), 0.0)
    for taken in range(order):
        power = power * (stages - taken)
    return power


def _multiplied(life: ArmitageDoll, t: Array, cumulative: Numeric, hazard: Numeric) -> Curves:
    """Return the curves from the values in fractions of t, which are 1 and `stages` for the unexposed."""
    unexposed = life.curves_at(t)
    return Curves(
        unexposed.log_cumulative + xp.log(cumulative), lambda: unexposed.log_hazard + xp.log(hazard / life.stages)
    )
