"""Any semi-Markov process (Ali 2003, 4.4.1-4.4.4): each arrow out of a state has a clock, and the first to ring is taken.

Every clock restarts at each transition. The transforms are solved by eliminating one state after another, with each pivot
written as the sum of all the ways out, so that nothing cancels (Grassmann, Taksar and Heyman 1985).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from likelihoods import math as xp
from likelihoods.kernels.chain import Edge, Readout
from likelihoods.kernels.laplace import Complex, Points, summed
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.generic import resolving_edges
from likelihoods.lifetimes.phases import MOST_PHASES
from likelihoods.lifetimes.repair_laws import finest_for
from likelihoods.lifetimes.waiting import Exponential, Fixed
from likelihoods.math import Array, Numeric
from likelihoods.states.solvable import Layout, Transforms

type Arrow = tuple[int, int, Lifetime]  # from, to, waiting time


@dataclass(frozen=True)
class Diagram:
    transient: int
    arrows: Sequence[Arrow]
    start: int = 0

    @property
    def endings(self) -> int:
        return max(target for _, target, _ in self.arrows) + 1 - self.transient

    @property
    def finest_level(self) -> int:
        general = [(source, law) for source, _, law in self.arrows if not isinstance(law, Exponential)]
        return finest_for([law for _, law in general]) if len(dict(general)) == len(general) else 4

    def _leaving(self, state: int) -> list[tuple[int, Lifetime]]:
        return [(target, law) for source, target, law in self.arrows if source == state]

    def layout(self) -> Layout | None:
        """A state of the chain is one of ours, with the phase of each of its clocks."""
        clocks = [
            [(target, phases) for target, law in self._leaving(state) if (phases := law.as_phases()) is not None]
            for state in range(self.transient)
        ]
        size = sum(math.prod(phases.size for _, phases in each) for each in clocks)
        mixed = any(len(phases.entries) > 1 or phases.entries[0][0] for _, phases in clocks[self.start])
        if sum(map(len, clocks)) < len(self.arrows) or size > MOST_PHASES or mixed:
            return None
        clocks += [[]] * self.endings
        order = sorted(range(len(clocks)), key=lambda state: state != self.start)
        places = [
            (state, at) for state in order for at in product(*(range(phases.size) for _, phases in clocks[state]))
        ]
        number, edges = {place: n for n, place in enumerate(places)}, list[Edge]()
        for (state, at), source in number.items():
            for n, (target, phases) in enumerate(clocks[state]):
                for _, step, rate in (edge for edge in phases.edges if edge[0] == at[n]):
                    if step < phases.size:
                        edges.append((source, number[state, (*at[:n], step, *at[n + 1 :])], rate))
                        continue
                    for entries in product(*(each.entries for _, each in clocks[target])):
                        chances = [chance for _, chance in entries if not (isinstance(chance, float) and chance == 1)]
                        edges.append(
                            (
                                source,
                                number[target, tuple(first for first, _ in entries)],
                                math.prod(chances, start=rate),
                            )
                        )
        states = [
            Readout(tuple(n for n, place in enumerate(places) if place[0] == state)) for state in range(len(clocks))
        ]
        return Layout(len(places), [edge for edge in edges if edge[0] != edge[1]], [], states, self.endings)

    def transforms(self, points: Points) -> Transforms:
        stays, steps = [], []
        for state in range(self.transient):
            stay, rings = race([law for _, law in self._leaving(state)], points)
            stays.append(stay)
            steps.append({target: ring for (target, _), ring in zip(self._leaving(state), rings, strict=True)})
        onward = [{target: step for target, step in each.items() if target < self.transient} for each in steps]
        lost = [
            summed([points.s * stay, *(step for target, step in each.items() if target >= self.transient)])
            for stay, each in zip(stays, steps, strict=True)
        ]
        left, pivots, feeds = list(range(self.transient)), [], {}
        for state in [each for each in reversed(left) if each != self.start]:
            left.remove(state)
            onward[state].pop(state, None)
            pivots.append(summed([lost[state], *onward[state].values()]))
            inverse = pivots[-1].inverse()
            feeds[state] = {source: onward[source].pop(state) * inverse for source in left if state in onward[source]}
            for source, feed in feeds[state].items():
                lost[source] = lost[source] + feed * lost[state]
                for target, step in onward[state].items():
                    onward[source][target] = feed * step + onward[source].get(target, 0.0)
        visits = {self.start: Complex(1.0, 0.0)}
        for state in reversed(feeds):
            visits[state] = summed(
                [Complex(0.0, 0.0), *(visits[source] * feed for source, feed in feeds[state].items())]
            )

        def flow_into(target: int) -> Complex:
            return summed(
                [Complex(0.0, 0.0), *(visits[n] * each[target] for n, each in enumerate(steps) if target in each)]
            )

        endings = [flow_into(self.transient + n) for n in range(self.endings)]
        return Transforms(
            lost[self.start], [visits[n] * stay for n, stay in enumerate(stays)], endings, flow_into(0), pivots
        )


def race(clocks: Sequence[Lifetime], points: Points) -> tuple[Complex, list[Complex]]:
    """The transforms of the chance that no clock has rung, and of each one's density of being the first."""
    killing = xp.total([clock.rate for clock in clocks if isinstance(clock, Exponential)])
    general = [clock for clock in clocks if not isinstance(clock, Exponential)]
    if not general:
        stay = Exponential().with_values({("rate",): killing}).survival_transform(points, 0.0)
        rings = []
    elif len(general) == 1:
        stay, rings = general[0].survival_transform(points, killing), [general[0].density_transform(points, killing)]
    else:
        stay, *rings = (_by_quadrature(general, ringing, killing, points) for ringing in (None, *general))
    return stay, [stay * clock.rate if isinstance(clock, Exponential) else rings.pop(0) for clock in clocks]


def _by_quadrature(clocks: Sequence[Lifetime], ringing: Lifetime | None, killing: Numeric, points: Points) -> Complex:
    running = [clock for clock in clocks if not isinstance(clock, Fixed)]
    until = next((clock.time for clock in clocks if isinstance(clock, Fixed)), None)

    def log_f(x: Array) -> Numeric:
        log_hazard = ringing.curves_at(x).log_hazard if ringing and not isinstance(ringing, Fixed) else 0.0
        return xp.total([clock.curves_at(x).log_sf for clock in running]) - killing * x + log_hazard

    def log_cumulative(x: Array) -> Array:
        return xp.logaddexp(*(clock.curves_at(x).log_cumulative for clock in running), xp.log(killing * x))

    if isinstance(ringing, Fixed):
        return ringing.density_transform(points, 0.0) * xp.exp(log_f(xp.array(ringing.time)))
    numbers = [killing, *(value for clock in running for value in clock.parameter_values())]
    return points.transform(log_f, lambda: resolving_edges(log_cumulative, *numbers), until)
