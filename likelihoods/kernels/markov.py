"""State probabilities and flows of any finite Markov chain, to full relative precision, with their gradient."""

import math

import numpy as np

from likelihoods.kernels._ladder import by_ladder, plan
from likelihoods.kernels._series import LONGEST, by_series, series_length, unpack
from likelihoods.kernels.arrays import Block, Integers, Matrix, Vector
from likelihoods.kernels.jit import entry, inner
from likelihoods.kernels.lanes import padded

_CHUNK = 256  # times solved together; bounds the memory kept for the gradient


@inner
def _solve(
    spec: Integers,
    rates: Vector,
    exits: Vector,
    times: Vector,
    out: Matrix,
    out_bar: Matrix,
    rates_bar: Vector,
    times_bar: Vector,
    backward: bool,
) -> None:
    """By the cheaper method, and in wide numbers if that underflows. Times are positive."""
    size, moves, fastest, latest = spec[0], spec[0] + spec[2], 0.0, 0.0
    for c in range(len(times)):
        latest, times_bar[c] = max(latest, times[c]), 0.0
    for i in range(size):
        fastest = max(fastest, exits[i])
    fastest = max(fastest, 1e-4 / latest)  # any bound on the exit rates will do, but not zero
    use_series = fastest * latest < LONGEST
    alone = series_length(fastest * latest, spec[1]) if use_series else 0
    if use_series and fastest * latest > 20.0:
        _, rungs, terms = plan(spec, fastest, latest)
        blocks, width = padded(size) / 4 + 1, padded(len(times)) / 4 + 1
        ladder = terms * ((moves + size) * blocks + (size + 4) * width) + rungs * spec[4] * (blocks + width)
        use_series = alone * (1.3 * (moves + spec[3]) + 4 * width) < ladder
    if use_series:
        if by_series(spec, rates, exits, fastest, latest, alone, times, out, out_bar, rates_bar, times_bar, backward):
            return
    elif by_ladder(spec, rates, exits, fastest, latest, times, out, out_bar, rates_bar, times_bar, backward, 1.0):
        return
    by_ladder(spec, rates, exits, fastest, latest, times, out, out_bar, rates_bar, times_bar, backward, 1.0 + 0j)


@inner
def _at_start(spec: Integers, rates: Vector, readout: int, cotangent: float, rates_bar: Vector) -> float:
    """A readout at t = 0, where all the probability is in state 0."""
    readouts = unpack(spec)[1]
    value = 0.0
    for n in range(0, len(readouts), 3):
        if readouts[n] == readout and readouts[n + 1] == 0:
            value += 1.0 if readouts[n + 2] < 0 else rates[readouts[n + 2]]
    for n in range(0, len(readouts), 3):
        if readouts[n] == readout and readouts[n + 1] == 0 and readouts[n + 2] >= 0 and value > 0.0:
            rates_bar[readouts[n + 2]] += cotangent / value
    return math.log(value)


@entry
def markov(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """Logs of the readouts. A negative or infinite rate or time gives NaN."""
    outputs, chunk, links, size = out.shape[0], min(_CHUNK, t.shape[0]), len(args), spec[0]
    scalars, blocks = np.empty(2 * links + size + 2 * chunk), np.empty((2, outputs, chunk))
    rates, rates_bar, exits = scalars[:links], scalars[links : 2 * links], scalars[2 * links : 2 * links + size]
    times, times_bar = scalars[2 * links + size :][:chunk], scalars[2 * links + size + chunk :]
    block, block_bar, places, edges = blocks[0], blocks[1], np.empty(chunk, np.int64), unpack(spec)[0]
    for group in range(t.shape[1]):
        total = 0.0
        exits.fill(0.0)
        for e in range(links):
            rates[e], rates_bar[e] = args[e, group], 0.0
            exits[edges[2 * e]] += rates[e]
            total += rates[e] if rates[e] >= 0.0 else np.nan
        count = 0
        for point in range(t.shape[0]):
            time = t[point, group]
            if time > 0.0 and total * time < 1e300:
                times[count], places[count] = time, point
                for r in range(outputs if backward else 0):
                    block[r, count], block_bar[r, count] = out[r, point, group], out_bar[r, point, group]
                count += 1
            else:
                for r in range(outputs):
                    value = _at_start(spec, rates, r, out_bar[r, point, group] if backward else 0.0, rates_bar)
                    out[r, point, group] = value if time == 0.0 and total < np.inf else np.nan
            if count == chunk or (count and point == t.shape[0] - 1):
                _solve(spec, rates, exits, times[:count], block, block_bar, rates_bar, times_bar, backward)
                for c in range(count):
                    if backward:
                        t_bar[places[c], group] += times_bar[c]
                    for r in range(0 if backward else outputs):
                        out[r, places[c], group] = block[r, c]
                count = 0
        for e in range(links if backward else 0):
            args_bar[e, group] += rates_bar[e]
