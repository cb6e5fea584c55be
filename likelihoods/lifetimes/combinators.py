"""The latest and the earliest of several independent times (Webster 2019, eqs. 4 and 1)."""

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Part
from likelihoods._model import Path, levels_of_all, swappable
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves, any_never
from likelihoods.lifetimes.waiting import Exponential
from likelihoods.math import Array, Numeric


class AllOf(Lifetime):
    """Failure once every step has happened, in any order.

    >>> lk.AllOf(lk.Exponential(1), lk.Weibull(2, 3)).logcdf(2)
    """

    _words = "the last of several steps"
    _citation = "Webster (2019)"
    steps = Part(Lifetime, about="steps that run at the same time").several()

    def _curves(self, t: Array) -> Curves:
        each = [step.curves_at(t) for step in self.steps]
        done = [curves.log_cdf for curves in each]
        first_undone = [curves.log_sf + xp.total(done[:n]) for n, curves in enumerate(each)]
        last_done = [_times(curves.log_pdf, xp.total(done[:n] + done[n + 1 :])) for n, curves in enumerate(each)]
        return Curves.from_tails(xp.logaddexp(*last_done), xp.total(done), xp.logaddexp(*first_undone))

    def log_never(self) -> Numeric:
        return any_never([step.log_never() for step in self.steps])

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return np.max([step.draw_times(shape, rng) for step in self.steps], axis=0)

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        return swappable("steps", self.steps)


class AnyOf(Lifetime):
    """Failure by whichever route finishes first.

    >>> lk.AnyOf(lk.ArmitageDoll(5, 0.02), lk.Exponential(1e-5)).hazard([20, 60])
    """

    _words = "the first of several routes"
    _citation = "Webster (2019)"
    routes = Part(Lifetime, about="competing routes").several()

    def _curves(self, t: Array) -> Curves:
        each = [route.curves_at(t) for route in self.routes]
        return Curves(
            xp.logaddexp(*(c.log_cumulative for c in each)), lambda: xp.logaddexp(*(c.log_hazard for c in each))
        )

    def log_never(self) -> Numeric:
        return xp.total([route.log_never() for route in self.routes])

    def _title(self, parts: list[str]) -> str:
        constant = [isinstance(route, Exponential) for route in self.routes]
        return f"{parts[0]}, with a background" if constant == [False, True] else super()._title(parts)

    def _levels(self) -> list[list[Path]]:
        """All the routes together; then each one's own, which stalls once that route is negligible."""
        return levels_of_all("routes", self.routes)

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return np.min([route.draw_times(shape, rng) for route in self.routes], axis=0)

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        return swappable("routes", self.routes)


def _times(log_density: Array, log_chance: Numeric) -> Array:
    """A density that may be infinite at t = 0, times a chance that may be zero there."""
    return xp.where(xp.array(log_chance) <= -np.inf, 0.0, log_density) + log_chance
