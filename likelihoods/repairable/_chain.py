"""Any design as a Markov chain, when every repair law is made of exponential phases."""

from collections.abc import Callable, Iterator, Sequence

from likelihoods import math as xp
from likelihoods.kernels.chain import Chain, Edge, Readout
from likelihoods.lifetimes.base import Lifetime
from likelihoods.math import Array, Numeric

State = tuple[tuple[tuple[int, ...], int], ...]  # for each repairer: the queue, and the phase of its first unit


def by_chain(
    failure: Sequence[Numeric],
    repair: Sequence[Lifetime],
    repairers: Sequence[int],
    is_up: Callable[[set[int]], bool],
    sets: Sequence[tuple[int, ...]],
    t: Array | None,
) -> list[Array] | None:
    """What `System._by_transform` gives; None if the laws have no phases, or too many."""
    laws = [phases for law in repair if (phases := law.as_phases()) is not None]
    if len(laws) < len(repair) or (len(laws) > 2 and (laws[0].size + laws[1].size) * laws[2].size > 300):
        return None

    def failed(state: State) -> set[int]:
        return {unit for queue, _ in state for unit in queue}

    def moves(state: State) -> Iterator[tuple[State, Numeric]]:
        def starting(
            repairer: int, queue: tuple[int, ...], rate: Numeric, phase: int | None = None
        ) -> Iterator[tuple[State, Numeric]]:
            for first, chance in laws[queue[0]].entries if queue and phase is None else [(phase or 0, 1.0)]:
                yield (*state[:repairer], (queue, first), *state[repairer + 1 :]), rate * chance

        for unit, repairer in enumerate(repairers if is_up(failed(state)) else ()):
            queue, phase = state[repairer]
            if unit not in queue:
                yield from starting(repairer, (*queue, unit), failure[unit], phase if queue else None)
        for repairer, (queue, phase) in enumerate(state):
            for source, target, rate in laws[queue[0]].edges if queue else ():
                if source == phase:
                    done = target == laws[queue[0]].size
                    yield from starting(repairer, queue[done:], rate, None if done else target)

    states: list[State] = [(((), 0),) * (max(repairers) + 1)]
    numbers = {states[0]: 0}
    edges: list[Edge] = []
    for source, state in enumerate(states):  # grows as states are found
        for target, rate in moves(state):
            if target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            edges.append((source, numbers[target], rate))
    chain, up = Chain(len(states), edges), tuple(n for n, state in enumerate(states) if is_up(failed(state)))
    if t is None:  # long after the slowest phase of repair has been forgotten
        stays = [law.mean_stay(phase) for law in laws for phase in range(law.size)]
        t = xp.constant(2e3 * xp.total(stays))
    readouts = [chain.flow_into(*chain.outside(*up).states), chain.flow_into(0)]
    readouts += [Readout(tuple(n for n, state in enumerate(states) if failed(state) == set(each))) for each in sets]
    return [xp.exp(each) for each in chain.log_readouts(readouts, t)]
