"""The structure of a finite Markov chain, and what can be asked of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from likelihoods import math as xp
from likelihoods.errors import InputError
from likelihoods.kernels.kernel import Kernel
from likelihoods.kernels.markov import markov
from likelihoods.kernels.sequence import MOST_WAITS, sequence
from likelihoods.math import Array, Numeric

MOST_STATES = 1024
Edge = tuple[int, int, Numeric]  # from, to, rate


@dataclass(frozen=True)
class Readout:
    """The chance of being in one of `states`, plus the flow along the edges numbered in `edges`."""

    states: tuple[int, ...] = ()
    edges: tuple[int, ...] = ()


@dataclass(frozen=True)
class Chain:
    """A continuous-time chain that starts in state 0. For a lifetime, the last state is the absorbing one."""

    size: int
    edges: Sequence[Edge]
    rates: Array | None = None  # the edges' rates as one array, where there are too many to handle singly

    def log_readouts(self, readouts: Sequence[Readout], t: Numeric) -> list[Array]:
        if self.size > MOST_STATES:
            raise InputError(f"The model has {self.size:,} states; the limit is {MOST_STATES:,}. Use fewer stages.")
        links = tuple((source, target) for source, target, _ in self.edges)
        spec = layout(self.size, links, tuple(readouts))
        return self._solved(Kernel(markov, len(readouts), spec, shares_work=True), t)

    def _solved(self, kernel: Kernel, t: Numeric) -> list[Array]:
        out = kernel.on_stacked(xp.stack([rate for _, _, rate in self.edges]) if self.rates is None else self.rates, t)
        return [out[n] for n in range(kernel.outputs)]

    def flow_into(self, *states: int) -> Readout:
        """The rate of entering these states from any other."""
        return Readout(edges=tuple(n for n, (a, b, _) in enumerate(self.edges) if b in states and a not in states))

    def outside(self, *states: int) -> Readout:
        return Readout(tuple(state for state in range(self.size) if state not in states))

    def log_tails(self, t: Numeric) -> list[Array]:
        """Logs of the density, the CDF and the survival function of the time to absorption."""
        last = self.size - 1
        if 1 < last <= MOST_WAITS and [edge[:2] for edge in self.edges] == list(pairwise(range(self.size))):
            return self._solved(Kernel(sequence, 3, shares_work=True), t)
        return self.log_readouts([self.flow_into(last), Readout((last,)), self.outside(last)], t)


@lru_cache(maxsize=256)
def layout(size: int, links: tuple[tuple[int, int], ...], readouts: tuple[Readout, ...]) -> tuple[int, ...]:
    """The integers a chain kernel needs: counts, edges, readout terms, and the pairs of states that connect."""
    reach = np.eye(size, dtype=bool)
    depth = np.zeros(size, int)
    forward_only = all(source < target for source, target in links)
    for _ in range(1 if forward_only else size):
        for source, target in sorted(links, reverse=True):
            reach[source] |= reach[target]
            depth[source] = max(depth[source], depth[target] + 1)
    terms = [(n, state, -1) for n, readout in enumerate(readouts) for state in readout.states]
    terms += [(n, links[edge][0], edge) for n, readout in enumerate(readouts) for edge in readout.edges]
    pairs = np.argwhere(reach)
    longest_path = min(int(depth.max()), size - 1)
    parts = [size, longest_path, len(links), len(terms), len(pairs)], links, terms, pairs
    return tuple(np.concatenate([np.ravel(part) for part in parts]).astype(int).tolist())
