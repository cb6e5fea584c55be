"""A fault log as spells of running and of repair, and the reverse: a log simulated from a system."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter, Part
from likelihoods._prior import Prior
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.rate_or_law import as_law
from likelihoods.math import Array
from likelihoods.repairable.system import System

Fault = tuple[int, float, float]  # unit, failed, repaired (infinite if it is not by the end)


class ImpossibleLog(Exception):
    """Arguments: the number of the fault, and what is wrong with it."""


@dataclass(frozen=True)
class Spell:
    unit: int
    repairing: bool
    length: float
    ended: bool
    fault: int | None  # that ends a run, or is being repaired


def spells(design: type[System], faults: Sequence[Fault], start: float, end: float) -> Iterator[Spell]:
    """One system's spells. Waiting for the repairer is not repair, and being switched off is not running."""
    # At one instant: earlier repairs end, then faults begin, then those of zero length end.
    events = [(failed, 1, n) for n, (_, failed, _) in enumerate(faults)]
    events += [
        (repaired, 0 if repaired > failed else 2, n)
        for n, (_, failed, repaired) in enumerate(faults)
        if repaired <= end
    ]
    running, now = [0.0] * len(design.repairers), start
    queues: dict[int, list[int]] = {repairer: [] for repairer in design.repairers}
    since: dict[int, float] = {}
    was_up = True
    for time, order, n in [*sorted(events), (end, 3, -1)]:
        down = {faults[each][0] for queue in queues.values() for each in queue}
        if time > now:
            was_up = design.is_up(down)
            running = [length + (time - now) * (was_up and unit not in down) for unit, length in enumerate(running)]
        now = time
        if n < 0:
            break
        unit = faults[n][0]
        queue = queues[repairer := design.repairers[unit]]
        if order == 1:
            if not (was_up or design.is_up(down)):
                raise ImpossibleLog(n, "this unit fails while the system is down, when it should be switched off")
            yield Spell(unit, False, running[unit], True, n)
            running[unit], since[repairer] = 0.0, since[repairer] if queue else now
            queue.append(n)
        elif queue[0] != n:
            raise ImpossibleLog(
                n, "this repair ends before that of a unit which failed earlier and has the same repairer"
            )
        else:
            yield Spell(unit, True, now - since[repairer], True, queue.pop(0))
            since[repairer] = now
    yield from (Spell(unit, False, length, False, None) for unit, length in enumerate(running) if length > 0)
    yield from (
        Spell(faults[queue[0]][0], True, end - since[repairer], False, queue[0])
        for repairer, queue in queues.items()
        if queue
    )


def simulate(system: System, start: float, end: float, rng: np.random.Generator) -> Iterator[Fault]:
    failure, repair = system.unit_laws
    now, free = start, dict.fromkeys(system.repairers, start)
    until: dict[int, float] = {}  # when each failed unit will be back

    def life(unit: int) -> float:
        never = isinstance(failure[unit], float) and failure[unit] == 0
        return np.inf if never else float(as_law(failure[unit]).draw_times((), rng))

    left = [life(unit) for unit in range(len(failure))]  # of running time
    while now < end:
        running = [unit for unit in range(len(left)) if unit not in until and system.is_up(until)]
        unit = min(running, key=left.__getitem__, default=None)
        fails = np.inf if unit is None else now + left[unit]
        before, now = now, min(fails, *until.values(), end)
        left = [time - (now - before) * (each in running) for each, time in enumerate(left)]
        until = {each: time for each, time in until.items() if time > now}
        if unit is not None and now == fails:
            repairer, left[unit] = system.repairers[unit], life(unit)
            until[unit] = free[repairer] = max(now, free[repairer]) + float(repair[unit].draw_times((), rng))
            yield unit, now, until[unit] if until[unit] <= end else np.inf


class OneOf(Lifetime):
    """A different law for each record."""

    laws = Part(Lifetime).several()
    which = Parameter(Prior(), domain="nonnegative")

    def _curves(self, t: Array) -> Curves:
        # Each law sees its own records' times, and one harmless time in place of the others'.
        each = [(self.which == n, law.curves_at(xp.where(self.which == n, t, 1.0))) for n, law in enumerate(self.laws)]

        def chosen(name: str) -> Array:
            return xp.array(xp.total([xp.where(mine, getattr(curves, name), 0.0) for mine, curves in each]))

        curves = Curves(chosen("log_cumulative"), lambda: chosen("log_hazard"))
        curves.log_pdf = chosen("log_pdf")  # far cheaper than the tails, and all that most records need
        return curves
