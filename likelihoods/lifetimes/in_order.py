"""Steps that happen one after another: the sum of their times (Webster 2019, eq. 16).

Whatever can be summed exactly is: fixed lags, gammas with one rate (27), and steps that are Markov chains. The rest
are convolved by quadrature, two at a time, each partial sum being tabulated before the next.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Part
from likelihoods._model import Path, levels_of_all, swappable
from likelihoods.errors import InputError
from likelihoods.kernels.interpolation import positive, tabulated
from likelihoods.kernels.quadrature import End, convolution_rule
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves, any_never
from likelihoods.lifetimes.generic import hump_of
from likelihoods.lifetimes.mixture import Mixture, mixed
from likelihoods.lifetimes.phases import Phases
from likelihoods.lifetimes.waiting import Exponential, Fixed, Gamma
from likelihoods.math import Array, Numeric


class InOrder(Lifetime):
    """Each step starts when the one before it ends.

    >>> lk.InOrder(lk.ArmitageDoll(5, 0.02), lk.Weibull(2, 5)).hazard(60)
    """

    _citation = "Webster (2019)"
    steps = Part(Lifetime, about="steps in sequence").several()

    def _title(self, parts: list[str]) -> str:
        return ", then ".join(parts)

    def _check(self) -> None:
        parts = [part for step in _flat(self.steps) for part in (step.parts if isinstance(step, Mixture) else [step])]
        if jumping := [part for part in parts if part.has_jumps and not isinstance(part, Fixed | InOrder)]:
            raise InputError(f"{jumping[0]} has jumps, so it cannot be a step. Use Fixed itself, or a narrow Gamma.")

    @property
    def has_jumps(self) -> bool:
        return all(step.has_jumps for step in self.steps)

    def _curves(self, t: Array) -> Curves:
        return _sum_of(_flat(self.steps), t, self.parameter_values())

    def log_never(self) -> Numeric:
        return any_never([step.log_never() for step in self.steps])

    def _moments(self) -> tuple[Numeric, Numeric]:
        means, variances = zip(*(step.mean_and_variance() for step in self.steps), strict=True)
        return xp.total(means), xp.total(variances)

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Numeric:
        return xp.total([step.draw_times(shape, rng) for step in self.steps])

    def as_phases(self) -> Phases | None:
        each = [phases for step in self.steps if (phases := step.as_phases()) is not None]
        return reduce(Phases.then, each) if len(each) == len(self.steps) else None

    def own_finest_level(self) -> int | None:
        steps = [step for step in _flat(self.steps) if not isinstance(step, Fixed)]
        count = len(_merged(steps))
        return None if count < 2 else 8 if count == 2 and not any(step.finest_level for step in steps) else 4

    def _levels(self) -> list[list[Path]]:
        """All the steps together; then each step's own, which stalls once that step is instant."""
        return levels_of_all("steps", self.steps)

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        return swappable("steps", self.steps)


@dataclass(frozen=True)
class _Step:
    curves: Callable[[Array], Curves]
    end: Callable[[], End]
    costly: bool = False


def _flat(steps: Sequence[Lifetime]) -> list[Lifetime]:
    return [each for step in steps for each in (_flat(step.steps) if isinstance(step, InOrder) else [step])]


def _sum_of(steps: list[Lifetime], t: Array, like: Sequence[Numeric]) -> Curves:
    for n, step in enumerate(steps):
        if isinstance(step, Mixture) and any(isinstance(node, Fixed) for _, node in step.walk_nodes()):
            branches = [_flat([*steps[:n], part, *steps[n + 1 :]]) for part in step.parts]
            return mixed([_sum_of(branch, t, like) for branch in branches], step.all_weights())
    lags = [step.time for step in steps if isinstance(step, Fixed)]
    parts = _merged([step for step in steps if not isinstance(step, Fixed)])
    if not parts:
        return Fixed().with_values({("time",): xp.total(lags)}).curves_at(t)
    if len(parts) == 1 and not lags:
        return parts[0].curves(t)
    left = xp.broadcast(t - xp.total(lags), *like)[0]
    begun = left > 0
    left = positive(left)

    def cheap(step: _Step) -> _Step:
        if not step.costly:
            return step
        table = tabulated(lambda x: step.curves(x).tails, left, *like)
        return _Step(curves := lambda x: Curves.from_tails(*table(x)), lambda: hump_of(curves, *like))

    tails = reduce(lambda a, b: _convolved(cheap(a), cheap(b)), parts).curves(left).tails
    return Curves.from_tails(
        *(xp.where(begun, tail, before) for tail, before in zip(tails, (-np.inf, -np.inf, 0.0), strict=True))
    )


def _merged(steps: list[Lifetime]) -> list[_Step]:
    """As few steps as exact summation allows."""
    groups: dict[float | tuple[str, int], list[Lifetime]] = {}
    for n, step in enumerate(steps):
        rate = step.rate if isinstance(step, Gamma | Exponential) else None
        key = ("alone", n) if rate is None else rate if isinstance(rate, float) else ("same", id(rate))
        groups.setdefault(key, []).append(step)
    chains, others = [], []
    for group in groups.values():
        phases = [each for step in group if (each := step.as_phases()) is not None]
        if len(phases) == len(group):
            chains += phases
        else:
            others.append(group)
    found = [_Step(step.curves_at, step.density_onset, step.finest_level > 0) for step in map(_joined, others)]
    return [_Step(reduce(Phases.then, chains).curves, End), *found] if chains else found


def _joined(group: list[Lifetime]) -> Lifetime:
    """One step as it is, or the sum of gammas with one rate."""
    if len(group) == 1 or not isinstance(group[0], Gamma | Exponential):
        return group[0]
    shape = xp.total([step.shape if isinstance(step, Gamma) else 1.0 for step in group])
    return Gamma().with_values({("shape",): shape, ("rate",): group[0].rate})


def _convolved(first: _Step, second: _Step) -> _Step:
    left, right = first.end(), second.end()
    if right.knee is None and left.knee is not None:
        first, second, left, right = second, first, right, left

    def curves(t: Array) -> Curves:
        x, y, log_weights = convolution_rule(t, left, right)
        a, b = first.curves(x), second.curves(y)
        # The tails are integrated against the second step's density, which is usually the sharper and so the cut one.
        log_pdf, log_cdf, unfinished = (xp.logsumexp(log_weights + b.log_pdf + tail) for tail in a.tails)
        return Curves.from_tails(log_pdf, log_cdf, xp.logaddexp(second.curves(t).log_sf, unfinished))

    return _Step(curves, End, costly=True)
