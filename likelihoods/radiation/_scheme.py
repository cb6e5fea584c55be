"""The states that all of Ali's (2003) cell models share, solved as a Markov chain or by Laplace transform.

State 0 is undamaged. Damage leads to one of k states, each of which is repaired back to 0 after its own waiting
time, unless the cell first escalates to state k or is altered for good, which is the absorbing state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from likelihoods.kernels.chain import Edge, Readout
from likelihoods.kernels.laplace import Complex, Points, summed
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.phases import MOST_PHASES
from likelihoods.lifetimes.rate_or_law import Clock, as_law, as_rates
from likelihoods.lifetimes.repair_laws import finest_for
from likelihoods.lifetimes.waiting import Exponential, exponential
from likelihoods.math import Numeric
from likelihoods.states.diagram import Diagram
from likelihoods.states.solvable import Layout, Transforms


@dataclass(frozen=True)
class Scheme:
    """Damage that arrives at constant rates."""

    damage: Sequence[Numeric]
    repair: Sequence[Lifetime]
    escalate: Sequence[Numeric]  # empty, or one rate for each state but the last
    alter: Sequence[Numeric]

    start, endings = 0, 1

    @property
    def transient(self) -> int:
        return len(self.repair) + 1

    @property
    def finest_level(self) -> int:
        return finest_for(self.repair)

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
        return Transforms(denominator, [Complex(1.0, 0.0), *states], [density], summed(renewals))


def scheme_of(
    damage: Sequence[Clock],
    repair: Sequence[Lifetime],
    escalate: Sequence[Clock],
    alter: Sequence[Clock],
    start: int = 0,
) -> Scheme | Diagram:
    """The general diagram, unless damage comes at constant rates to an undamaged cell."""
    (first, further, last), count = (as_rates(*each) for each in (damage, escalate, alter)), len(repair)
    if first is not None and further is not None and last is not None and not start:
        return Scheme(first, repair, further, last)
    arrows = [(0, n, as_law(clock)) for n, clock in enumerate(damage, 1)] + [
        (n, 0, law) for n, law in enumerate(repair, 1)
    ]
    arrows += [(n, count, as_law(clock)) for n, clock in enumerate(escalate, 1)]
    return Diagram(count + 1, arrows + [(n, count + 1, as_law(clock)) for n, clock in enumerate(alter, 1)], start)
