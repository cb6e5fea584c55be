"""Uniformisation: with q the largest exit rate, exp(Qt) is a Poisson mixture of the powers of B = I + Q/q.

No term is negative, so every entry keeps its digits. The series is as long as qt: this is the method for slow chains.
"""

import math

import numpy as np

from likelihoods.kernels._rows import UNDERFLOW, axpy, dot, fma
from likelihoods.kernels.arrays import Integers, Matrix, Vector
from likelihoods.kernels.jit import borrowing, inner
from likelihoods.kernels.lanes import padded

LONGEST = 500.0  # qt beyond which the Poisson weights would overflow


@inner
def unpack(spec: Integers) -> tuple[Integers, Integers, Integers]:
    """Views of `chain.layout`: (from, to) per edge, (readout, state, edge or -1) per term, connected pairs."""
    terms_at = 5 + 2 * spec[2]
    pairs_at = terms_at + 3 * spec[3]
    return spec[5:terms_at], spec[terms_at:pairs_at], spec[pairs_at : pairs_at + 2 * spec[4]]


@borrowing
def series_length(mean: float, longest_path: int) -> int:
    """Terms after which even the entry that needs the most jumps has converged."""
    count, term, total = 1, 1.0, 1.0
    while term > 1e-15 * total:
        term *= mean / count
        total += term
        count += 1
    return count + longest_path


@inner
def by_series(
    spec: Integers,
    rates: Vector,
    exits: Vector,
    fastest: float,
    latest: float,
    terms: int,
    times: Vector,
    out: Matrix,
    out_bar: Matrix,
    rates_bar: Vector,
    times_bar: Vector,
    backward: bool,
) -> bool:
    """Fill `out`, or pull `out_bar` back through it. False if plain floats underflow.

    Each readout is e^(-qt) times a polynomial in t / latest, whose coefficients serve every time.
    """
    size, count, outputs, links = np.uint64(spec[0]), len(times), len(out), np.uint64(len(rates))
    edges, readouts, _ = unpack(spec)
    ends = edges.view(np.uint64)  # unsigned indices spare numba its check for negative ones
    # Row k of `states` is the start × (B q latest)^k / k!; the rows after them are for the way back.
    states, factors = np.zeros((terms + 2 if backward else terms, spec[0])), np.zeros((2 * outputs, terms))
    states[0, 0] = 1.0
    for step in range(1, terms):
        scale, before, row = latest / step, np.uint64(step - 1), np.uint64(step)
        for j in range(size):
            states[row, j] = states[before, j] * ((fastest - exits[j]) * scale)
        for e in range(links):
            states[row, ends[e + e + np.uint64(1)]] += states[before, ends[e + e]] * (rates[e] * scale)
    for n in range(0, len(readouts), 3):
        readout, state, edge = np.uint64(readouts[n]), np.uint64(readouts[n + 1]), readouts[n + 2]
        weight = 1.0 if edge < 0 else rates[edge]
        for power in range(np.uint64(terms)):
            factors[readout, power] += weight * states[power, state]
    rows = np.zeros((terms + 2, padded(count)))  # the powers of t / latest, then two rows to work in
    for c in range(count):
        rows[0, c], rows[1, c] = 1.0, times[c] / latest
    for k in range(2, terms):
        fma(rows, k, rows, k // 2, rows, k - k // 2)

    for r in range(outputs):
        used = not backward
        for c in range(count):
            if backward and out[r, c] + fastest * times[c] < math.log(UNDERFLOW):
                return False
            used |= backward and out_bar[r, c] != 0.0
            rows[terms, c] = rows[terms + 1, c] = 0.0
        if not backward:
            for k in range(terms):
                axpy(rows, terms, rows, k, factors[r, k])
            for c in range(count):
                if rows[terms, c] < UNDERFLOW:
                    return False
                out[r, c] = math.log(rows[terms, c]) - fastest * times[c]
        elif used:
            for c in range(count):
                rows[terms, c] = out_bar[r, c] * math.exp(-out[r, c] - fastest * times[c])
            for k in range(terms):
                factors[outputs + r, k] = dot(rows, terms, rows, k)
                axpy(rows, terms + 1, rows, k, k * factors[r, k])
            for c in range(count):
                times_bar[c] += rows[terms, c] * rows[terms + 1, c] / times[c] - out_bar[r, c] * fastest
    if not backward:
        return True

    later, now = np.uint64(terms), np.uint64(terms + 1)
    for step in range(terms - 1, -1, -1):
        row, scale = np.uint64(step), latest / (step + 1)
        for j in range(size):
            states[now, j] = states[later, j] * ((fastest - exits[j]) * scale)
        for e in range(links):
            source, gained = ends[e + e], states[later, ends[e + e + np.uint64(1)]]
            states[now, source] += gained * (rates[e] * scale)
            rates_bar[e] += states[row, source] * scale * (gained - states[later, source])
        for n in range(0, len(readouts), 3):
            pull = factors[outputs + readouts[n], step]
            if pull != 0.0:
                state, edge = np.uint64(readouts[n + 1]), readouts[n + 2]
                states[now, state] += pull if edge < 0 else pull * rates[edge]
                if edge >= 0:
                    rates_bar[edge] += pull * states[row, state]
        later, now = now, later
    return True
