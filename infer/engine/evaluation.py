"""The compiled side of a `Density`: from z to the tape's inputs, and the gradient back again."""

import math

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from infer.engine.instructions import MEMORY
from infer.engine.machine import evaluate
from infer.engine.warp import KNOTS, WIDTH
from likelihoods.kernels.jit import Context, Intrinsic, Signature, TypingContext, borrowing, entry, inner

_POINTER = types.CPointer(types.float64)
PADDING = 16  # keeps threads off each other's cache lines
CALLBACK = types.int64(types.uint64, _POINTER, _POINTER, _POINTER, types.voidptr)  # as nutpie calls it
POINT, VALUE, GRADIENT = range(3)  # how far an evaluation goes
# The table holds the address and length of: words, places and workspaces for each of two tapes; the frame; and for
# each thread some scratch and a lock.
_ANCHOR, _FRAME, _SCRATCH, _LOCKS, _SLOTS = 6, 12, 14, 16, 18


@intrinsic
def _as_pointer(_: TypingContext, number: types.Integer) -> Intrinsic:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(number), emit


@intrinsic
def _exchange(_: TypingContext, address: types.Integer, value: types.Integer) -> Intrinsic:
    """Atomically store an integer, and return the one that was there."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        pointer = builder.inttoptr(values[0], values[1].type.as_pointer())
        return builder.atomic_rmw("xchg", pointer, values[1], "acq_rel")

    return types.int64(types.int64, types.int64), emit


@inner
def _run(table: np.ndarray, x: np.ndarray, gradient: np.ndarray, thread: int) -> float:
    words = numba.carray(_as_pointer(table[0]), table[1], np.int64)
    places = numba.carray(_as_pointer(table[2]), table[3], np.uint32)
    work = numba.carray(_as_pointer(table[4] + 16 * words[MEMORY] * thread), 2 * words[MEMORY], np.float64)
    return evaluate(words, places, x, gradient, work)


@borrowing
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@borrowing
def _shift(x: np.ndarray, direction: np.ndarray, step: float) -> None:
    for i in range(len(x)):
        x[i] += step * direction[i]


@inner
def _search(
    table: np.ndarray,
    wanted: float,
    direction: np.ndarray,
    linear: bool,
    x: np.ndarray,
    slopes: np.ndarray,
    bend: np.ndarray,
    thread: int,
) -> bool:
    """Move x along the direction until the anchor has the wanted value: Halley's method inside a bracket.

    Leaves the anchor's gradient in `slopes`, and in `bend` its rate of change along the direction, from the last two
    steps. `bend` enters only the gradient of the Jacobian, where an error costs speed but not accuracy.
    """
    moved, step, behind, ahead = 0.0, 0.0, -math.inf, math.inf
    for _ in range(60):
        for i in range(len(x)):
            bend[i] = slopes[i]
        miss = _run(table[_ANCHOR:], x, slopes, thread) - wanted
        for i in range(len(x)):
            bend[i] = (slopes[i] - bend[i]) / step if step != 0.0 else 0.0
        along, last = _dot(slopes, direction), abs(step)
        step = -miss / along
        if math.isnan(step):
            return False
        correction = 0.5 * step * _dot(bend, direction) / along
        step /= 1.0 + correction if abs(correction) < 0.5 else 1.0
        if linear or (0.0 < last < 0.2 and abs(step) * last < 1e-6):
            _shift(x, direction, step)
            _shift(slopes, bend, step)
            return True
        if abs(step) < 1e-5:  # already there, but `bend` needs a second point nearby
            step = 1e-5
        else:
            behind, ahead = (moved, ahead) if step > 0.0 else (behind, moved)
            step = max(-4.0, min(4.0, step))
            if not behind < moved + step < ahead:
                step = 0.5 * (behind + ahead) - moved
        _shift(x, direction, step)
        moved += step
    return False


@borrowing
def _term(n: int, x: float) -> tuple[float, float, float]:
    """A term of a `Warp`'s basis, and its first two derivatives."""
    if n == 0:
        return x, 1.0, 0.0
    past = x - KNOTS[n - 1]
    root = math.sqrt(past * past + WIDTH * WIDTH)
    inverse = 1.0 / root
    return 0.5 * (past + root), 0.5 * (1.0 + past * inverse), 0.5 * WIDTH * WIDTH * inverse * inverse * inverse


@borrowing
def _warp(warp: np.ndarray, z: np.ndarray, y: np.ndarray, kept: np.ndarray) -> float:
    """Add a `Warp`'s layers to y, and return the log of its Jacobian. `kept` gets what `_unwarp` needs."""
    terms, size, log_stretch = len(KNOTS) + 1, len(y), 0.0
    length = 3 + terms * (size + 1)
    for place in range(len(warp) // length):
        layer, stretch, stretch_slope = warp[place * length :], 0.0, 0.0
        along = int(layer[0])
        for n in range(terms):
            value, slope, curvature = _term(n, z[place])
            y[along] += layer[3 + n] * value
            stretch, stretch_slope = stretch + layer[3 + n] * slope, stretch_slope + layer[3 + n] * curvature
        scaled, mine = (y[along] - layer[1]) / layer[2], kept[place * (terms + 2) :]
        mine[terms], mine[terms + 1], log_stretch = stretch, stretch_slope / stretch, log_stretch + math.log(stretch)
        for n in range(terms):
            value, mine[n], _ = _term(n, scaled)
            _shift(y, layer[3 + terms + n * size :], value)
    return log_stretch


@borrowing
def _unwarp(warp: np.ndarray, kept: np.ndarray, by_y: np.ndarray, by_z: np.ndarray) -> None:
    """Take a gradient back through the layers. It changes only in their own coordinates."""
    terms, size = len(KNOTS) + 1, len(by_y)
    length = 3 + terms * (size + 1)
    for place in range(len(warp) // length - 1, -1, -1):
        layer, mine, through = warp[place * length :], kept[place * (terms + 2) :], 0.0
        for n in range(terms):
            through += mine[n] * _dot(by_y, layer[3 + terms + n * size :])
        by_y[int(layer[0])] += through / layer[2]
        by_z[place] = by_y[int(layer[0])] * mine[terms] + mine[terms + 1]


@inner
def _scratch(table: np.ndarray, thread: int) -> np.ndarray:
    room = table[_SCRATCH + 1] // (table[_LOCKS + 1] // PADDING)
    return numba.carray(_as_pointer(table[_SCRATCH] + 8 * room * thread), room, np.float64)


@inner
def _evaluate(table: np.ndarray, z: np.ndarray, gradient: np.ndarray, x: np.ndarray, thread: int, wanted: int) -> float:
    size = len(z)
    work = _scratch(table, thread)[size:]
    frame = numba.carray(_as_pointer(table[_FRAME]), table[_FRAME + 1], np.float64)
    pivot, linear, jacobian, mixed = int(frame[0]), frame[1] != 0.0, frame[2] != 0.0, int(frame[3])
    direction, guess, matrix = (
        frame[4 + size : 4 + 2 * size],
        frame[4 + 2 * size : 5 + 3 * size],
        frame[5 + 3 * size :],
    )
    inner_gradient, slopes, bend = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    for i in range(size):
        x[i] = frame[4 + i] + (_dot(matrix[i * mixed : (i + 1) * mixed], z) if i < mixed else z[i])
        gradient[i] = 0.0
    warp = matrix[mixed * mixed :]
    log_stretch = _warp(warp, z, x[:mixed], work[3 * size :])
    if pivot >= 0:
        anchor, start = x[pivot], guess[0] + _dot(x, guess[1:])
        x[pivot] = 0.0
        _shift(x, direction, start)
        if not _search(table, anchor, direction, linear, x, slopes, bend, thread):
            return math.nan
    if wanted == POINT:
        return 0.0
    value = _run(table, x, inner_gradient[: size if wanted == GRADIENT else 0], thread)
    if pivot >= 0:
        along = _dot(slopes, direction)
        if jacobian:
            value -= math.log(abs(along))
            _shift(inner_gradient, bend, -1.0 / along)
        by_anchor = _dot(inner_gradient, direction) / along
        _shift(inner_gradient, slopes, -by_anchor)
        inner_gradient[pivot] = by_anchor
    _unwarp(warp, work[3 * size :], inner_gradient[:mixed], gradient)
    for i in range(mixed):
        _shift(gradient[:mixed], matrix[i * mixed :], inner_gradient[i])
    for i in range(mixed, size):
        gradient[i] = inner_gradient[i]
    return value + log_stretch


@entry
def evaluate_rows(
    table: np.ndarray, z: np.ndarray, values: np.ndarray, gradients: np.ndarray, x: np.ndarray, thread: int, wanted: int
) -> None:
    for row in range(len(z)):
        values[row] = _evaluate(table, z[row], gradients[row], x[row], thread, wanted)


@entry
def log_density(
    size: int, z: types.CPointer, gradient: types.CPointer, value: types.CPointer, packed: types.RawPointer
) -> int:
    """nutpie's callback. A positive status marks a point that cannot be evaluated, which counts as a divergence."""
    table, slopes, mine = numba.carray(packed, _SLOTS, np.int64), numba.carray(gradient, size), 0
    threads = table[_LOCKS + 1] // PADDING
    while _exchange(table[_LOCKS] + 8 * PADDING * mine, 1):
        mine = (mine + 1) % threads
    x = _scratch(table, mine)[: np.int64(size)]
    value[0] = _evaluate(table, numba.carray(z, size), slopes, x, mine, np.int64(GRADIENT))
    _exchange(table[_LOCKS] + 8 * PADDING * mine, 0)
    return 0 if math.isfinite(value[0] + _dot(slopes, slopes)) else 3
