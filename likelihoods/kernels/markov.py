"""State probabilities and flows of any finite Markov chain, to full relative precision, with their gradient.

With q the largest exit rate, B = I + Q/q has no negative entry, and exp(Qt) is a Poisson mixture of its powers
(uniformisation). That series is as long as qt, so for large qt it covers only a short step h and the remainder
of t; a ladder of squarings exp(Qh), exp(2Qh), … supplies the rest. Each rung is rescaled to rows that sum to
one, which stops rounding errors from doubling. Results that underflow are redone in wide numbers.
"""

import math
from typing import Any

import numpy as np

from likelihoods.kernels._jit import entry, inner
from likelihoods.kernels._rows import UNDERFLOW, add, axpy, dot, fma, inverse, lift, log, lower, mul, padded

_CHUNK = 256  # times solved together; bounds the memory kept for the gradient


@inner
def unpack(spec: Any) -> Any:
    """Views of `chain.layout`: (from, to) per edge, (readout, state, edge or -1) per term, connected pairs."""
    terms_at = 5 + 2 * spec[2]
    pairs_at = terms_at + 3 * spec[3]
    return spec[5:terms_at], spec[terms_at:pairs_at], spec[pairs_at : pairs_at + 2 * spec[4]]


@inner
def series_length(mean: float, longest_path: int) -> int:
    """Terms after which even the entry that needs the most jumps has converged."""
    count, term, total = 1, 1.0, 1.0
    while term > 1e-16 * total:
        term *= mean / count
        total += term
        count += 1
    return count + longest_path


@inner
def _plan(spec: Any, fastest: float, latest: float, width: int) -> tuple[float, int, int]:
    """The step, the number of rungs (0 for the series alone) and of terms, whichever way is cheaper."""
    size, longest_path, moves, pairs = spec[0], spec[1], spec[0] + spec[2], spec[4]
    step = 2.0 ** math.floor(math.log2(1.0 / fastest))
    if latest < step:
        return step, 0, series_length(fastest * latest, longest_path)
    rungs = int(math.log2(latest) - math.log2(step) + 1e-9) + 1
    terms = series_length(fastest * step, longest_path)
    if fastest * latest < 600.0:  # beyond, the Poisson weights would overflow
        alone = series_length(fastest * latest, longest_path)
        ladder = terms * ((moves + size) * padded(size) + size * width) + rungs * pairs * (padded(size) + width)
        if alone * (moves * padded(1) + size * width) < ladder:
            return step, 0, alone
    return step, rungs, terms


@inner
def _poisson_weights(means: Any, terms: int) -> Any:
    """Row k holds the Poisson probability of k for each of the means, which are in row 0 of `means`."""
    one, width = lift(means[0, 0], 1.0), means.shape[1]
    raw, weights = np.zeros((terms + 2, width), means.dtype), np.zeros((terms, width), means.dtype)
    total, scratch = terms, terms + 1
    for column in range(width):
        raw[0, column] = one
    axpy(raw, total, raw, 0, one)
    for k in range(1, terms):
        axpy(weights, k, means, 0, lift(one, 1.0 / k))
        fma(raw, k, raw, k - 1, weights, k)
        axpy(raw, total, raw, k, one)
    for column in range(width):
        raw[scratch, column] = inverse(raw[total, column])
    weights.fill(0.0)
    for k in range(terms):
        fma(weights, k, raw, k, raw, scratch)
    return weights


@inner
def _solve(
    spec: Any, rates: Any, times: Any, out: Any, rates_bar: Any, times_bar: Any, backward: bool, one: Any
) -> bool:
    """Fill `out`, or pull back the cotangents it holds. False if plain floats underflow. Times are positive."""
    size, count, width, kind = spec[0], len(times), padded(len(times) + 1), type(one)
    edges, readouts, pairs = unpack(spec)
    exits = np.zeros(size)
    for e in range(len(rates)):
        exits[edges[2 * e]] += rates[e]
    fastest = latest = 0.0
    for i in range(size):
        fastest = max(fastest, exits[i])
    for c in range(count):
        latest = max(latest, times[c])
    fastest = max(fastest, 0.01 / latest)  # any bound on the exit rates will do, but not zero
    step, rungs, terms = _plan(spec, fastest, latest, width)
    per_jump = inverse(lift(one, fastest))

    # powers[k * size + j, i] is B^k[i, j]. Without a ladder only the start, i = 0, is needed.
    starts = size if rungs else 1
    powers = np.zeros((terms * size, padded(starts)), kind)
    for i in range(starts):
        powers[i, i] = one
    for k in range(0, (terms - 1) * size, size):
        for j in range(size):
            axpy(powers, k + size + j, powers, k + j, lift(one, 1.0 - exits[j] / fastest))
        for e in range(len(rates)):
            axpy(
                powers,
                k + size + edges[2 * e + 1],
                powers,
                k + edges[2 * e],
                mul(lift(one, rates[e]), per_jump),
            )

    # Each time is a remainder plus the rungs that its binary digits select. The spare column is the step.
    means, taken = np.zeros((1, width), kind), np.zeros((2 * rungs, width), kind)
    for c in range(count):
        steps = np.floor(times[c] / step) if rungs else 0.0
        means[0, c] = mul(lift(one, fastest), lift(one, times[c] - steps * step))
        for rung in range(rungs):
            half = np.floor(0.5 * steps)
            taken[2 * rung + int(steps - 2.0 * half), c] = one  # row 2 rung: skipped; the next row: taken
            steps = half
    if rungs:
        means[0, count] = lift(one, fastest * step)
    weights = _poisson_weights(means, terms)
    states = np.zeros(((rungs + 1) * size, width), kind)
    ladder = np.zeros((rungs * size, padded(starts)), kind)  # ladder[rung * size + i, j]: from i to j
    for k in range(terms):
        for j in range(size):
            axpy(states, j, weights, k, powers[k * size + j, 0])
    moving = np.zeros((rungs * size, width), kind)
    if rungs:
        first = np.zeros((size, padded(size)), kind)
        for k in range(terms):
            for j in range(size):
                axpy(first, j, powers, k * size + j, weights[k, count])
        for i in range(size):
            for j in range(size):
                ladder[i, j] = first[j, i]
        _climb(pairs, size, rungs, ladder, taken, states, moving, one)

    last = rungs * size
    values = np.zeros((out.shape[0], width), kind)
    for n in range(0, len(readouts), 3):
        edge = readouts[n + 2]
        axpy(values, readouts[n], states, last + readouts[n + 1], one if edge < 0 else lift(one, rates[edge]))
    for r in range(out.shape[0]):
        for c in range(count):
            if isinstance(one, float) and lower(values[r, c]) < UNDERFLOW:
                return False
    if not backward:
        for r in range(out.shape[0]):
            for c in range(count):
                out[r, c] = log(values[r, c])
        return True

    values_bar, states_bar = np.zeros_like(values), np.zeros_like(states)
    for r in range(out.shape[0]):
        for c in range(count):
            if values[r, c] != 0.0:
                values_bar[r, c] = mul(lift(one, out[r, c]), inverse(values[r, c]))
    for n in range(0, len(readouts), 3):
        row, edge = last + readouts[n + 1], readouts[n + 2]
        axpy(states_bar, row, values_bar, readouts[n], one if edge < 0 else lift(one, rates[edge]))
        if edge >= 0:
            rates_bar[edge] += lower(dot(states, row, values_bar, readouts[n]))
    minus = lift(one, -1.0)
    slope = np.zeros((len(rates) + 1, width), kind)  # the last row is the derivative in time
    for e in range(len(rates)):
        axpy(slope, e, states_bar, last + edges[2 * e + 1], lift(one, rates[e]))
        axpy(slope, e, states_bar, last + edges[2 * e], lift(one, -rates[e]))
        fma(slope, len(rates), slope, e, states, last + edges[2 * e])
    for c in range(count):
        times_bar[c] = lower(slope[len(rates), c])

    powers_bar = np.zeros_like(powers)
    if rungs:
        first_bar = _descend(pairs, size, rungs, ladder, taken, moving, states_bar, one)
        for k in range(terms):
            for j in range(size):
                axpy(powers_bar, k * size + j, first_bar, j, weights[k, count])
    for k in range(terms):
        for j in range(size):
            powers_bar[k * size + j, 0] = add(powers_bar[k * size + j, 0], dot(states_bar, j, weights, k))
    gains = np.zeros((2 * len(rates), padded(starts)), kind)
    for k in range((terms - 2) * size, -1, -size):
        for j in range(size):
            axpy(powers_bar, k + j, powers_bar, k + size + j, lift(one, 1.0 - exits[j] / fastest))
        for e in range(len(rates)):
            source, target = k + edges[2 * e], k + edges[2 * e + 1]
            axpy(powers_bar, source, powers_bar, target + size, mul(lift(one, rates[e]), per_jump))
            fma(gains, 2 * e, powers, source, powers_bar, target + size)
            fma(gains, 2 * e + 1, powers, source, powers_bar, source + size)
    for e in range(len(rates)):
        net = lift(one, 0.0)
        for i in range(starts):
            net = add(net, add(gains[2 * e, i], mul(gains[2 * e + 1, i], minus)))
        rates_bar[e] += lower(mul(net, per_jump))
    return True


@inner
def _climb(pairs: Any, size: int, rungs: int, ladder: Any, taken: Any, states: Any, moving: Any, one: Any) -> None:
    """Square the step matrix rung by rung, and advance the times whose digit is set."""
    ones, squared = np.full((1, ladder.shape[1]), one), np.zeros((size, ladder.shape[1]), ladder.dtype)
    for rung in range(rungs):
        here, above = rung * size, (rung + 1) * size
        for i in range(size):
            fma(states, above + i, states, here + i, taken, 2 * rung)
            fma(moving, here + i, states, here + i, taken, 2 * rung + 1)
        squared.fill(0.0)
        for n in range(0, len(pairs), 2):
            i, j = pairs[n], pairs[n + 1]
            chance = ladder[here + i, j]
            axpy(states, above + j, moving, here + i, chance)
            axpy(squared, i, ladder, here + j, chance)
        if rung + 1 < rungs:
            for i in range(size):
                axpy(ladder, above + i, squared, i, inverse(dot(squared, i, ones, 0)))


@inner
def _descend(pairs: Any, size: int, rungs: int, ladder: Any, taken: Any, moving: Any, states_bar: Any, one: Any) -> Any:
    """The reverse of `_climb`. Returns the cotangent of the step matrix, transposed."""
    ladder_bar = np.zeros(((rungs + 1) * size, ladder.shape[1]), ladder.dtype)
    moving_bar = np.zeros_like(moving)
    for rung in range(rungs - 1, -1, -1):
        here, above = rung * size, (rung + 1) * size
        for n in range(0, len(pairs), 2):
            i, j = pairs[n], pairs[n + 1]
            chance = ladder[here + i, j]
            axpy(moving_bar, here + i, states_bar, above + j, chance)
            axpy(ladder_bar, here + j, ladder_bar, above + i, chance)
        for n in range(0, len(pairs), 2):
            i, j = pairs[n], pairs[n + 1]
            both = add(dot(moving, here + i, states_bar, above + j), dot(ladder, here + j, ladder_bar, above + i))
            ladder_bar[here + i, j] = add(ladder_bar[here + i, j], both)
        for i in range(size):
            fma(states_bar, here + i, states_bar, above + i, taken, 2 * rung)
            fma(states_bar, here + i, moving_bar, here + i, taken, 2 * rung + 1)
    first_bar = np.zeros((size, ladder.shape[1]), ladder.dtype)
    for n in range(0, len(pairs), 2):
        first_bar[pairs[n + 1], pairs[n]] = ladder_bar[pairs[n], pairs[n + 1]]
    return first_bar


@inner
def _at_start(spec: Any, rates: Any, readout: int, cotangent: float, rates_bar: Any) -> float:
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
def markov(spec: Any, args: Any, t: Any, out: Any, out_bar: Any, args_bar: Any, t_bar: Any, backward: bool) -> None:
    """Logs of the readouts. A negative or infinite rate or time gives NaN."""
    outputs, chunk = out.shape[0], min(_CHUNK, t.shape[0])
    rates, rates_bar = np.empty(len(args)), np.empty(len(args))
    times, times_bar, places = np.empty(chunk), np.empty(chunk), np.empty(chunk, np.int64)
    block = np.empty((outputs, chunk))
    for group in range(t.shape[1]):
        total = 0.0
        for e in range(len(args)):
            rates[e], rates_bar[e] = args[e, group], 0.0
            total += rates[e] if rates[e] >= 0.0 else np.nan
        count = 0
        for point in range(t.shape[0]):
            time = t[point, group]
            if time > 0.0 and total * time < 1e300:
                times[count], places[count] = time, point
                for r in range(outputs):
                    block[r, count] = out_bar[r, point, group] if backward else 0.0
                count += 1
            else:
                for r in range(outputs):
                    value = _at_start(spec, rates, r, out_bar[r, point, group] if backward else 0.0, rates_bar)
                    out[r, point, group] = value if time == 0.0 and total < np.inf else np.nan
            if count == chunk or (count and point == t.shape[0] - 1):
                if not _solve(spec, rates, times[:count], block, rates_bar, times_bar, backward, 1.0):
                    _solve(spec, rates, times[:count], block, rates_bar, times_bar, backward, 1.0 + 0j)
                for c in range(count):
                    if backward:
                        t_bar[places[c], group] += times_bar[c]
                    else:
                        for r in range(outputs):
                            out[r, places[c], group] = block[r, c]
                count = 0
        if backward:
            for e in range(len(args)):
                args_bar[e, group] += rates_bar[e]
