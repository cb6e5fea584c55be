"""Scaling and squaring, for stiff chains: its cost grows only with log(rate × time).

The series of `_series` covers one short step h and the remainder of each time. A ladder of squarings exp(Qh), exp(2Qh), …
supplies the rest. Each rung is rescaled to rows that sum to one, which stops rounding errors from doubling. The same
code runs in wide numbers, for results that underflow.
"""

import math

import numpy as np

from likelihoods.kernels._rows import UNDERFLOW, add, axpy, dot, fma, inverse, lift, log, lower, mul
from likelihoods.kernels._series import series_length, unpack
from likelihoods.kernels.arrays import Integers, Matrix, Rows, Vector
from likelihoods.kernels.jit import inner
from likelihoods.kernels.lanes import padded


@inner
def plan(spec: Integers, fastest: float, latest: float) -> tuple[float, int, int]:
    """The step, the number of rungs, and the number of terms for one step."""
    step = 2.0 ** math.floor(math.log2(1.0 / fastest))
    rungs = max(1, int(math.log2(latest) - math.log2(step) + 1e-9) + 1)
    return step, rungs, series_length(fastest * step, spec[1])


@inner
def _poisson_weights(means: Rows, terms: int) -> Rows:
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
def by_ladder(
    spec: Integers,
    rates: Vector,
    exits: Vector,
    fastest: float,
    latest: float,
    times: Vector,
    out: Matrix,
    out_bar: Matrix,
    rates_bar: Vector,
    times_bar: Vector,
    backward: bool,
    one: complex,
) -> bool:
    """Fill `out`, or pull `out_bar` back, in the arithmetic of `one`. False if plain floats underflow."""
    size, count, width, kind = spec[0], len(times), padded(len(times) + 1), type(one)
    edges, readouts, pairs = unpack(spec)
    step, rungs, terms = plan(spec, fastest, latest)
    per_jump = inverse(lift(one, fastest))

    # powers[k * size + j, i] is B^k[i, j].
    powers = np.zeros((terms * size, padded(size)), kind)
    for i in range(size):
        powers[i, i] = one
    for k in range(0, (terms - 1) * size, size):
        for j in range(size):
            axpy(powers, k + size + j, powers, k + j, lift(one, 1.0 - exits[j] / fastest))
        for e in range(len(rates)):
            axpy(powers, k + size + edges[2 * e + 1], powers, k + edges[2 * e], mul(lift(one, rates[e]), per_jump))

    # Each time is a remainder plus the rungs that its binary digits select. The spare column is the step.
    means, taken = np.zeros((1, width), kind), np.zeros((2 * rungs, width), kind)
    levels = np.zeros(rungs + 1, np.int64)  # rungs that some time takes, below each: whole ages skip the low ones
    for c in range(count):
        steps = np.floor(times[c] / step)
        means[0, c] = mul(lift(one, fastest), lift(one, times[c] - steps * step))
        for rung in range(rungs):
            half = np.floor(0.5 * steps)
            digit = int(steps - 2.0 * half)
            taken[2 * rung + digit, c] = one  # row 2 rung: skipped; the next row: taken
            levels[rung + 1] |= digit
            steps = half
    for rung in range(rungs):
        levels[rung + 1] += levels[rung]
    means[0, count], last = lift(one, fastest * step), levels[rungs] * size
    weights = _poisson_weights(means, terms)
    states, moving = np.zeros((last + size, width), kind), np.zeros((last + size, width), kind)
    first, ladder = np.zeros((size, padded(size)), kind), np.zeros((rungs * size, padded(size)), kind)
    for k in range(terms):
        for j in range(size):
            axpy(states, j, weights, k, powers[k * size + j, 0])
            axpy(first, j, powers, k * size + j, weights[k, count])
    for i in range(size):
        for j in range(size):
            ladder[i, j] = first[j, i]  # ladder[rung * size + i, j] is from i to j
    _climb(pairs, size, levels, ladder, taken, states, moving, one)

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
                values_bar[r, c] = mul(lift(one, out_bar[r, c]), inverse(values[r, c]))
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

    powers_bar, first_bar = np.zeros_like(powers), _descend(pairs, size, levels, ladder, taken, moving, states_bar)
    for k in range(terms):
        for j in range(size):
            axpy(powers_bar, k * size + j, first_bar, j, weights[k, count])
            powers_bar[k * size + j, 0] = add(powers_bar[k * size + j, 0], dot(states_bar, j, weights, k))
    gains = np.zeros((2 * len(rates), padded(size)), kind)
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
        for i in range(size):
            net = add(net, add(gains[2 * e, i], mul(gains[2 * e + 1, i], minus)))
        rates_bar[e] += lower(mul(net, per_jump))
    return True


@inner
def _climb(
    pairs: Integers, size: int, levels: Integers, ladder: Rows, taken: Rows, states: Rows, moving: Rows, one: complex
) -> None:
    """Square the step matrix rung by rung, and advance the times whose digit is set."""
    ones, squared = np.full((1, ladder.shape[1]), one), np.zeros((size, ladder.shape[1]), ladder.dtype)
    for rung in range(len(levels) - 1):
        here, before, after = rung * size, levels[rung] * size, levels[rung + 1] * size
        if after > before:
            for i in range(size):
                fma(states, after + i, states, before + i, taken, 2 * rung)
                fma(moving, before + i, states, before + i, taken, 2 * rung + 1)
            for n in range(0, len(pairs), 2):
                axpy(states, after + pairs[n + 1], moving, before + pairs[n], ladder[here + pairs[n], pairs[n + 1]])
        if rung + 2 < len(levels):
            squared.fill(0.0)
            for n in range(0, len(pairs), 2):
                axpy(squared, pairs[n], ladder, here + pairs[n + 1], ladder[here + pairs[n], pairs[n + 1]])
            for i in range(size):
                axpy(ladder, here + size + i, squared, i, inverse(dot(squared, i, ones, 0)))


@inner
def _descend(
    pairs: Integers, size: int, levels: Integers, ladder: Rows, taken: Rows, moving: Rows, states_bar: Rows
) -> Rows:
    """The reverse of `_climb`. Returns the cotangent of the step matrix, transposed."""
    ladder_bar = np.zeros((len(levels) * size, ladder.shape[1]), ladder.dtype)
    moving_bar = np.zeros_like(moving)
    for rung in range(len(levels) - 2, -1, -1):
        here, before, after = rung * size, levels[rung] * size, levels[rung + 1] * size
        for n in range(0, len(pairs), 2):
            axpy(
                ladder_bar,
                here + pairs[n + 1],
                ladder_bar,
                here + size + pairs[n],
                ladder[here + pairs[n], pairs[n + 1]],
            )
        for n in range(0, len(pairs), 2):
            i, j = pairs[n], pairs[n + 1]
            gain = dot(ladder, here + j, ladder_bar, here + size + i)
            if after > before:
                axpy(moving_bar, before + i, states_bar, after + j, ladder[here + i, j])
                gain = add(gain, dot(moving, before + i, states_bar, after + j))
            ladder_bar[here + i, j] = add(ladder_bar[here + i, j], gain)
        for i in range(size if after > before else 0):
            fma(states_bar, before + i, states_bar, after + i, taken, 2 * rung)
            fma(states_bar, before + i, moving_bar, before + i, taken, 2 * rung + 1)
    first_bar = np.zeros((size, ladder.shape[1]), ladder.dtype)
    for n in range(0, len(pairs), 2):
        first_bar[pairs[n + 1], pairs[n]] = ladder_bar[pairs[n], pairs[n + 1]]
    return first_bar
