"""Bastogne and Vallois (2014): a cell with several targets, hit and repaired in alternate steps.

In each step every intact target is hit with probability `hit`. If all are then damaged the cell is dead; otherwise
each damaged one is repaired with probability `repair`. The paper's letters q and r swap meaning between its
sections: `hit` is its r (or q0) and `repair` its q (or r0).
"""

from math import comb

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Count, Parameter
from likelihoods._prior import Prior
from likelihoods.errors import InputError
from likelihoods.kernels import steps
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numbers, Numeric
from likelihoods.radiation import _asymptotics, planning
from likelihoods.radiation.dose_response import DoseResponse
from likelihoods.radiation.exposure import Exposure


def targets_count() -> Count:
    return Count(most=50, about="number of targets, all of which must be damaged")


def repair_probability() -> Parameter:
    return Parameter(
        Prior("Beta", alpha=1.5, beta=1.5), domain="probability", about="chance that a target is repaired between steps"
    )


class HitChain(Lifetime, DoseResponse):
    """Targets that are hit and repaired in steps. Time is the number of steps, or of fractions.

    >>> lk.HitChain(targets=3, hit=0.6, repair=0.3).logsf([1, 5])
    """

    _words = "hit-and-repair chain"
    _citation = "Bastogne and Vallois (2014)"
    is_discrete = True
    has_dose_scale = False
    targets = targets_count()
    hit = Parameter(
        Prior("Beta", alpha=1.5, beta=1.5), domain="probability", about="chance that a target is hit in a step"
    )
    repair = repair_probability()
    start = Count(default=0, least=0, most=49, about="targets already damaged at the start")

    def _check(self) -> None:
        if self.start >= self.targets:
            raise InputError(
                f"start ({self.start}) must be below targets ({self.targets}): such a cell is already dead."
            )

    def expected_damaged(self, k: Numbers) -> Numeric:
        """The expected number of damaged targets after k steps."""
        self.parameter_values()
        states = xp.exp(self._log_states(xp.floor(xp.array(k))))
        return xp.total([states[n] * damaged for n, damaged in enumerate(_order(self.targets, self.start))])

    def hit_for_control(self, control: float, cells: Numbers, k: int, tolerance: float = 0.0) -> np.ndarray:
        """The hit probability at which k steps give this control probability. The model's own `hit` is not used."""
        return np.exp(-np.log1p(1 / self._odds_for_control(control, cells, k, tolerance)))[()]

    def asymptotics(
        self, k: int, cells: float, control: float = 0.95, tolerance: float = 0.001
    ) -> dict[str, tuple[float, float]]:
        """The paper's results 2.1 to 2.9, each as (exact, approximation or bound). NaN where its condition fails."""
        planning.check("tolerance", tolerance, 0, 1)
        misses = [float(1 / (1 + self._odds_for_control(control, cells, k, each))) for each in (0.0, tolerance)]
        intact = np.exp(self._log_states(float(k))) @ (self.targets - np.array(_order(self.targets, self.start)))
        exact = _asymptotics.Exact(float(self.logsf(k)), float(self.logcdf(k)), float(intact), *misses)
        first, growth = self.targets - self.start, 1 + (self.targets - 1) * float(self.repair)
        return _asymptotics.compare(exact, first, growth, float(self.hit), k, cells, control, tolerance)

    def _odds_for_control(self, control: float, cells: Numbers, k: int, tolerance: float) -> np.ndarray:
        """As odds, which keep their digits when the hit probability is close to 1."""
        self.parameter_values({("hit",)})
        k_steps = np.floor(planning.check("k", k, 1, 1e6, closed=True))

        def log_survival(odds: np.ndarray) -> np.ndarray:
            return np.asarray(
                log_tails(self.targets, odds / (1 + odds), 1 / (1 + odds), self.repair, k_steps, self.start).log_sf
            )

        return planning.solve(log_survival, planning.log_survival_needed(control, cells, tolerance), 1e-30, 1e100)

    def _log_states(self, k: Numeric) -> Array:
        return log_states(self.targets, self.hit, 1 - self.hit, self.repair, k, self.start)

    def _curves(self, t: Array) -> Curves:
        k = xp.floor(t)
        now, before = self._log_states(k), self._log_states(xp.maximum(k - 1, 0.0))
        left = [self.targets - damaged for damaged in _order(self.targets, self.start)[:-1]]
        log_mass = xp.logaddexp(*(before[n] + xp.log_power(self.hit, float(count)) for n, count in enumerate(left)))
        return Curves.from_tails(
            xp.where((k >= 1) & (k >= t), log_mass, -np.inf), now[-1], xp.logsumexp(now[:-1]), discrete=True
        )

    def _moments(self) -> tuple[Numeric, Numeric]:
        return steps.absorption_moments(
            step_matrix(self.targets, self.hit, 1 - self.hit, self.repair, self.start), self.targets + 1
        )

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return np.round(super()._draw(shape, rng))

    def log_survival_at(self, exposure: Exposure) -> Array:
        return self._curves(np.where(exposure.dose > 0, exposure.fractions, 0.0)).log_sf

    def caveats(self, exposure: Exposure) -> list[str]:
        if len(np.unique(exposure.dose_per_fraction[exposure.dose > 0].round(6))) < 2:
            return []
        return ["HitChain counts fractions and ignores their size, which varies here. MultiTarget links hits to dose."]


def _order(targets: int, start: int) -> list[int]:
    """The number of damaged targets in each state: the start first, and death last."""
    return [start, *(n for n in range(targets + 1) if n != start)]


def step_matrix(targets: int, hit: Numeric, miss: Numeric, repair: Numeric, start: int = 0) -> Array:
    """Π = RQ, (1.3) to (1.5). `miss` is 1 - hit, given separately because it may be tiny."""
    hit, miss, repair = xp.broadcast(hit, miss, repair)
    before, after = np.indices((targets + 1, targets + 1))

    def binomial(trials: np.ndarray, successes: np.ndarray, yes: Array, no: Array) -> Array:
        possible = (successes >= 0) & (successes <= trials)
        successes = np.where(possible, successes, 0)
        ways = xp.leading(np.vectorize(comb, otypes=[float])(trials, successes) * possible, yes)
        return ways * _powers(yes, targets)[successes] * _powers(no, targets)[trials - successes]

    hits = binomial(targets - before, after - before, hit, miss)
    repairs = binomial(np.where(before < targets, before, 0), before - after, repair, 1 - repair)  # the dead stay dead
    order = _order(targets, start)
    return steps.product(hits[order], repairs[:, order])


def _powers(base: Array, most: int) -> Array:
    found: list[Numeric] = [1.0, base]
    while len(found) <= most:
        found.append(found[-1] * base)
    return xp.stack(found)


def log_states(targets: int, hit: Numeric, miss: Numeric, repair: Numeric, k: Numeric, start: int = 0) -> Array:
    return steps.log_states_after(step_matrix(targets, hit, miss, repair, start), targets + 1, k)


def log_tails(targets: int, hit: Numeric, miss: Numeric, repair: Numeric, k: Numeric, start: int = 0) -> Curves:
    states = log_states(targets, hit, miss, repair, k, start)
    return Curves.from_tails(0.0, states[-1], xp.logsumexp(states[:-1]))
