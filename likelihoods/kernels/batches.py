"""Many small transition matrices at once, one for each group, computed side by side in SIMD lanes.

Row i × size + j of an array holds entry (i, j) of every matrix. As in `_ladder`, no term is negative, and rows are
rescaled to sum to one so that rounding errors do not double with each squaring.
"""

import math

import numpy as np

from likelihoods.kernels._rows import UNDERFLOW, axpy, fma, inverse, lift, log, lower, mul
from likelihoods.kernels._series import series_length, unpack
from likelihoods.kernels.arrays import Block, Integers, Matrix, Rows
from likelihoods.kernels.jit import borrowing, entry, inner
from likelihoods.kernels.lanes import padded

_CHUNK = 32  # groups solved together, so that their arrays stay in the processor's cache


@borrowing
def _multiply(c: Rows, at_c: int, a: Rows, at_a: int, b: Rows, at_b: int, rows: int, size: int) -> None:
    """c += a b, where the last row of b is that of an absorbing state."""
    for i in range(rows):
        for k in range(size):
            for j in range(size - 1 if k == size - 1 else 0, size):
                fma(c, at_c + i * size + j, a, at_a + i * size + k, b, at_b + k * size + j)


@borrowing
def _multiply_back(
    c_bar: Rows, at_c: int, a: Rows, a_bar: Rows, at_a: int, b: Rows, b_bar: Rows, at_b: int, rows: int, size: int
) -> None:
    for i in range(rows):
        for k in range(size):
            for j in range(size - 1 if k == size - 1 else 0, size):
                fma(a_bar, at_a + i * size + k, c_bar, at_c + i * size + j, b, at_b + k * size + j)
                fma(b_bar, at_b + k * size + j, c_bar, at_c + i * size + j, a, at_a + i * size + k)


@borrowing
def _normalise(m: Rows, at: int, size: int, scales: Rows) -> None:
    """Make each row sum to one; `scales` is left holding the factors."""
    scales.fill(0.0)
    for i in range(size - 1):
        for j in range(size):
            axpy(scales, i, m, at + i * size + j, lift(m[0, 0], 1.0))
        for lane in range(m.shape[1]):
            scales[i, lane] = inverse(scales[i, lane])
        for j in range(size):
            for lane in range(m.shape[1]):
                m[at + i * size + j, lane] = mul(m[at + i * size + j, lane], scales[i, lane])
    for lane in range(m.shape[1]):
        m[at + size * size - 1, lane] = lift(m[0, 0], 1.0)


@inner
def _square(ladder: Rows, rungs: int, size: int) -> None:
    """Fill each block of the ladder with the square of the one before."""
    scales, area = np.empty((size, ladder.shape[1]), ladder.dtype), size * size
    for rung in range(rungs):
        _multiply(ladder, (rung + 1) * area, ladder, rung * area, ladder, rung * area, size, size)
        if rung % 6 == 5:
            _normalise(ladder, (rung + 1) * area, size, scales)


@inner
def _exponentials(
    spec: Integers, args: Matrix, first: int, count: int, out: Block, args_bar: Matrix, backward: bool
) -> None:
    size, edges, width = spec[0], unpack(spec)[0], padded(count)
    area, links = size * size, len(args)
    moves = np.zeros((links + size, width))  # the edges of Q + qI, then its diagonal
    fastest = 0.0
    for lane in range(count):
        for e in range(links):
            moves[e, lane] = args[e, first + lane] if 0.0 <= args[e, first + lane] < 1e300 else np.nan
            moves[links + edges[2 * e], lane] += moves[e, lane]
        q = 0.0
        for i in range(size):
            q = max(q, moves[links + i, lane])
        for i in range(size):
            moves[links + i, lane] = q - moves[links + i, lane]
        fastest = max(fastest, q)
    rungs = int(math.log2(fastest)) + 3 if fastest > 0.25 else 0
    shrink = 0.5**rungs
    terms = series_length(fastest * shrink, spec[1])

    # Horner's rule, from the last term: X = I + X (Q + qI) / k. Only transient rows are needed.
    sums, scaled = np.zeros((terms * area, width)), np.zeros((terms * (links + size), width))
    for n in range(terms):
        here, at = n * area, n * (links + size)
        for i in range(size - 1):
            sums[here + i * size + i] = 1.0
        for m in range(links + size if n else 0):
            source, target = (edges[2 * m], edges[2 * m + 1]) if m < links else (m - links, m - links)
            axpy(scaled, at + m, moves, m, shrink / (terms - n))
            for i in range(0, area - size, size):
                fma(sums, here + i + target, sums, here - area + i + source, scaled, at + m)
    ladder, scales = np.zeros(((rungs + 1) * area, width)), np.empty((size, width))
    for n in range(area):
        axpy(ladder, n, sums, (terms - 1) * area + n, 1.0)
    _normalise(ladder, 0, size, scales)  # supplies the factor e^-q
    _square(ladder, rungs, size)
    if not backward:
        for n in range(area):
            for lane in range(count):
                out[n, 0, first + lane] = ladder[rungs * area + n, lane]
        return

    ladder_bar, sums_bar, moves_bar = np.zeros_like(ladder), np.zeros_like(sums), np.zeros_like(scaled)
    for n in range(area):
        for lane in range(count):
            ladder_bar[rungs * area + n, lane] = out[n, 0, first + lane]
    for at in range((rungs - 1) * area, -1, -area):
        _multiply_back(ladder_bar, at + area, ladder, ladder_bar, at, ladder, ladder_bar, at, size - 1, size)
    for n in range(area - size):
        fma(sums_bar, (terms - 1) * area + n, ladder_bar, n, scales, n // size)
    for n in range(terms - 1, 0, -1):
        here, at = n * area, n * (links + size)
        for m in range(links + size):
            source, target = (edges[2 * m], edges[2 * m + 1]) if m < links else (m - links, m - links)
            for i in range(0, area - size, size):
                fma(sums_bar, here - area + i + source, sums_bar, here + i + target, scaled, at + m)
                fma(moves_bar, at + m, sums_bar, here + i + target, sums, here - area + i + source)
            axpy(moves_bar, m, moves_bar, at + m, shrink / (terms - n))
    for e in range(links):
        for lane in range(count):
            args_bar[e, first + lane] += moves_bar[e, lane] - moves_bar[links + edges[2 * e], lane]


@entry
def transitions(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """Every entry of exp(Q), where the arguments are each edge's rate × time. The last state absorbs."""
    for first in range(0, args.shape[1], _CHUNK):
        count = min(_CHUNK, args.shape[1] - first)
        _exponentials(spec, args, first, count, out_bar if backward else out, args_bar, backward)


@inner
def _powers(
    args: Matrix, t: Matrix, first: int, count: int, out: Block, args_bar: Matrix, backward: bool, one: complex
) -> bool:
    """False if plain floats underflow."""
    size, area, width, kind = len(out), len(args), padded(count), type(one)
    most = 1.0
    for lane in range(count):
        most = max(most, t[0, first + lane])
    rungs = int(math.log2(most) + 1e-9) + 1
    ladder, taken = np.zeros((rungs * area, width), kind), np.zeros((2 * rungs, width), kind)
    states, moving = np.zeros(((rungs + 1) * size, width), kind), np.zeros((rungs * size, width), kind)
    for lane in range(count):
        states[0, lane], left = one, t[0, first + lane]
        for n in range(area):
            ladder[n, lane] = lift(one, args[n, first + lane])
        for rung in range(rungs):
            half = np.floor(0.5 * left)
            taken[2 * rung + int(left > 2.0 * half), lane] = one
            left = half
    _square(ladder, rungs - 1, size)
    for rung in range(rungs):
        for i in range(size):
            fma(states, (rung + 1) * size + i, states, rung * size + i, taken, 2 * rung)
            fma(moving, rung * size + i, states, rung * size + i, taken, 2 * rung + 1)
        _multiply(states, (rung + 1) * size, moving, rung * size, ladder, rung * area, 1, size)
    for lane in range(count):
        alive = 0.0
        for i in range(size - 1):
            alive += lower(states[rungs * size + i, lane])
        if isinstance(one, float) and alive < UNDERFLOW:
            return False
    states_bar = np.zeros_like(states)
    for i in range(size):
        for lane in range(count):
            value = states[rungs * size + i, lane]
            if not backward:
                out[i, 0, first + lane] = log(value)
            elif value != 0.0:
                states_bar[rungs * size + i, lane] = mul(lift(one, out[i, 0, first + lane]), inverse(value))
    if backward:
        ladder_bar, moving_bar = np.zeros_like(ladder), np.zeros_like(moving)
        for rung in range(rungs - 1, -1, -1):
            here, at = rung * size, rung * area
            if rung + 1 < rungs:
                _multiply_back(ladder_bar, at + area, ladder, ladder_bar, at, ladder, ladder_bar, at, size - 1, size)
            _multiply_back(states_bar, here + size, moving, moving_bar, here, ladder, ladder_bar, at, 1, size)
            for i in range(size):
                fma(states_bar, here + i, states_bar, here + size + i, taken, 2 * rung)
                fma(states_bar, here + i, moving_bar, here + i, taken, 2 * rung + 1)
        for n in range(area - size):
            for lane in range(count):
                args_bar[n, first + lane] += lower(ladder_bar[n, lane])
    return True


@entry
def powers(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """Logs of the first row of a transition matrix raised to a whole power, one point a group. The last state absorbs."""
    for first in range(0, args.shape[1], _CHUNK):
        count, result = min(_CHUNK, args.shape[1] - first), out_bar if backward else out
        if not _powers(args, t, first, count, result, args_bar, backward, 1.0):
            _powers(args, t, first, count, result, args_bar, backward, 1.0 + 0j)
