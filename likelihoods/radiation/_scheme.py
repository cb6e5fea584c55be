"""The states that all of Ali's (2003) cell models share, solved as a Markov chain or by Laplace transform.

State 0 is undamaged. Damage leads to one of k states, each of which is repaired back to 0 after its own waiting
time, unless the cell first escalates to state k or is altered for good, which is the absorbing state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels.chain import Chain, Edge, Readout
from likelihoods.kernels.laplace import Complex, Points, summed
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.generic import resolving_edges
from likelihoods.lifetimes.phases import MOST_PHASES
from likelihoods.lifetimes.waiting import Exponential, Fixed, exponential
from likelihoods.math import Array, Numeric


@dataclass(frozen=True)
class Transforms:
    """Laplace transforms, each still to be divided by `denominator`."""

    denominator: Complex
    states: list[Complex]  # the chance of being in each transient state
    density: Complex  # of the time to absorption
    renewals: Complex  # the rate of returns to state 0

    @cached_property
    def scale(self) -> Complex:
        return self.denominator.inverse()


@dataclass(frozen=True)
class Layout:
    """A scheme as a Markov chain, with a state for each phase of each repair."""

    size: int
    damage: list[Edge]
    repair: list[Edge]
    states: list[Readout]  # of the scheme, the absorbing one last

    @property
    def chain(self) -> Chain:
        return Chain(self.size, self.damage + self.repair)


@dataclass(frozen=True)
class Scheme:
    """Damage that arrives at constant rates."""

    damage: Sequence[Numeric]
    repair: Sequence[Lifetime]
    escalate: Sequence[Numeric]  # empty, or one rate for each state but the last
    alter: Sequence[Numeric]

    def scaled(self, factor: Numeric) -> "Scheme":
        damage, escalate, alter = (
            [rate * factor for rate in rates] for rates in (self.damage, self.escalate, self.alter)
        )
        return Scheme(damage, self.repair, escalate, alter)

    def without_repair(self) -> "Scheme":
        return replace(self, repair=[exponential(0.0)] * len(self.repair))

    def as_pair(self) -> tuple[Sequence[Numeric], Sequence[Numeric]] | None:
        """The damage and repair rates, if these are two compartments with exponential repair."""
        rates = [law.rate for law in self.repair if isinstance(law, Exponential)]
        crossed = all(mine is other for mine, other in zip(self.alter, self.damage[::-1], strict=True))
        return (self.damage, rates) if crossed and not self.escalate and len(rates) == len(self.repair) == 2 else None

    def layout(self) -> Layout | None:
        """None unless every repair law is made of exponential phases."""
        laws = [phases for law in self.repair if (phases := law.as_phases()) is not None]
        if len(laws) < len(self.repair) or sum(law.size for law in laws) > MOST_PHASES:
            return None
        firsts = np.cumsum([1] + [law.size for law in laws]).tolist()
        damage: list[Edge] = []
        repair: list[Edge] = []
        for i, law in enumerate(laws):
            damage += law.entering(0, self.damage[i], firsts[i].__add__)
            repair += law.inside(firsts[i].__add__) + [(firsts[i] + n, 0, rate) for n, rate in law.exits]
            for state in range(firsts[i], firsts[i + 1]):
                damage.append((state, firsts[-1], self.alter[i]))
                if i < len(self.escalate):
                    damage += laws[-1].entering(state, self.escalate[i], firsts[-2].__add__)
        states = [Readout(tuple(range(*span))) for span in pairwise([0, *firsts, firsts[-1] + 1])]
        return Layout(firsts[-1] + 1, damage, repair, states)

    def transforms(self, points: Points) -> Transforms:
        """Ali's (4.4.29), with escalation possible only while the repair is unfinished."""
        states, renewals = [], []
        escalated: list[Complex] = []
        for i, law in enumerate(self.repair):
            leaving = self.alter[i] + self.escalate[i] if i < len(self.escalate) else self.alter[i]
            entering = summed(escalated) + self.damage[i] if escalated and i == len(self.repair) - 1 else self.damage[i]
            states.append(law.survival_transform(points, leaving) * entering)
            renewals.append(-((points.s + leaving) * states[-1]) + entering)
            escalated += [states[-1] * self.escalate[i]] if i < len(self.escalate) else []
        density = summed([state * rate for state, rate in zip(states, self.alter, strict=True)])
        denominator = points.s * (summed(states) + 1.0) + density  # probability is conserved; nothing cancels
        return Transforms(denominator, [Complex(1.0, 0.0), *states], density, summed(renewals))


@dataclass(frozen=True)
class TimedScheme:
    """Compartments whose damage times follow any law, with every clock restarting at each transition (Ali 4.3.1)."""

    damage: Sequence[Lifetime]
    repair: Sequence[Lifetime]

    def layout(self) -> None:
        return None

    def transforms(self, points: Points) -> Transforms:
        def lasting(clocks: Sequence[Lifetime], ringing: Sequence[Lifetime] = ()) -> Complex:
            """The chance that no clock has rung; or, with `ringing`, the density of one of those being first."""
            running = [clock for clock in clocks if not isinstance(clock, Fixed)]
            until = next((clock.time for clock in clocks if isinstance(clock, Fixed)), None)

            def log_f(x: Array) -> Numeric:
                log_hazard = xp.logaddexp(*(clock.curves_at(x).log_hazard for clock in ringing)) if ringing else 0.0
                return xp.total([clock.curves_at(x).log_sf for clock in running]) + log_hazard

            return points.transform(log_f, lambda: _first_to_ring(running), until)

        undamaged = lasting(self.damage)
        states, density, renewals = [], [], []
        for i, law in enumerate(self.repair):
            others = [*self.damage[:i], *self.damage[i + 1 :]]
            entering, waiting, lost = (
                lasting(self.damage, [self.damage[i]]),
                lasting([law, *others]),
                lasting([law, *others], others),
            )
            states.append(entering * waiting)
            density.append(entering * lost)
            renewals.append(entering * (1.0 - points.s * waiting - lost))
        denominator = points.s * (undamaged + summed(states)) + summed(density)
        return Transforms(denominator, [undamaged, *states], summed(density), summed(renewals))


def _first_to_ring(clocks: Sequence[Lifetime]) -> Array:
    numbers = [value for clock in clocks for value in clock.parameter_values()]
    return resolving_edges(lambda x: xp.logaddexp(*(clock.curves_at(x).log_cumulative for clock in clocks)), *numbers)
