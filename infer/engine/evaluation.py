"""The compiled side of a `Density`: from z to the tape's inputs x, and the gradient back again.

nutpie calls this code without Python, and can hand it only one pointer. So `Density.pack` describes a density as a
*table* of integers, which holds the address and the length of each of these arrays:

    the density's tape    its words, its places, and a workspace for each thread
    the anchor's tape     the same three, which are empty if there is no anchor
    the frame             a header, and then the centre, direction, guess, matrix and the warp's layers
    the scratch           working space for each thread
    the locks             a flag for each thread's space, which is set while that space is in use
"""

import math

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from infer.engine.instructions import MEMORY
from infer.engine.machine import evaluate
from infer.engine.warp import KNOTS, TERMS, WIDTH
from likelihoods.kernels.jit import Context, Intrinsic, Signature, TypingContext, borrowing, entry, inner

_POINTER = types.CPointer(types.float64)
PADDING = 16  # numbers between the data of two threads, which keep them off each other's cache lines
CALLBACK = types.int64(types.uint64, _POINTER, _POINTER, _POINTER, types.voidptr)  # the type of `log_density`
POINT, VALUE, GRADIENT = range(3)  # how far an evaluation goes: to x, to the log density, or to its gradient too
_NOT_FINITE = 3  # a status for nutpie, which takes any positive one as a divergence
_BYTES = 8  # in a float or an integer

# Where each array's address is in the table. Its length comes next.
_WORDS, _PLACES, _WORKSPACES = 0, 2, 4  # from the start of a tape's entries
_ANCHOR, _FRAME, _SCRATCH, _LOCKS = 6, 12, 14, 16
_TABLE_LENGTH = 18

_PIVOT, _LINEAR, _JACOBIAN, _MAPPED, _FRAME_HEADER = range(5)  # the frame's header, and then its length

# A packed layer of a warp has these three numbers, then its rise, then its bends term by term.
_ALONG, _MEAN, _SD, _RISE = range(4)
_BENDS = _RISE + TERMS
# For each layer, `_warp` saves the slopes of the basis and then these two numbers.
_STRETCH = TERMS  # the slope of the rising function
_LOG_STRETCH_SLOPE = TERMS + 1
_SAVED_PER_LAYER = TERMS + 2

# The limits and tolerances of the search for the anchor are judgements. Lengths are along the direction, in x.
_MOST_SEARCH_STEPS = 60
_LONGEST_STEP = 4.0
_MOST_CORRECTION = 0.5  # Halley's correction to Newton's step is trusted only if it is a smaller fraction than this
_NEARBY = 0.2  # two points must be closer than this for their difference to give a second derivative
_SEARCH_TOLERANCE = 1e-6  # on the product of the last two steps, to which the error in the gradient is proportional
_PROBE_STEP = 1e-5  # the shortest step, below which a difference of gradients would be mostly rounding


def scratch_size(size: int, layers: int) -> int:
    """Return how many numbers of scratch one thread needs for a density with this many coordinates and layers.

    It holds four vectors (x, the gradient, and the anchor's gradient and its change) and what `_warp` saves.
    """
    return 4 * size + layers * _SAVED_PER_LAYER + PADDING


@intrinsic
def _as_pointer(_: TypingContext, number: types.Integer) -> Intrinsic:
    """Turn an address into a pointer."""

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
def _run_tape(table: np.ndarray, x: np.ndarray, gradient: np.ndarray, thread: int) -> float:
    """Return the value at x of the first tape in the table. Fill in `gradient`, unless that is empty."""
    words = numba.carray(_as_pointer(table[_WORDS]), table[_WORDS + 1], np.int64)
    places = numba.carray(_as_pointer(table[_PLACES]), table[_PLACES + 1], np.uint32)
    length = 2 * words[MEMORY]  # values, and then derivatives
    work = numba.carray(_as_pointer(table[_WORKSPACES] + _BYTES * length * thread), length, np.float64)
    return evaluate(words, places, x, gradient, work)


@borrowing
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the dot product of `a` with the first entries of `b`, which may be longer."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@borrowing
def _shift(x: np.ndarray, direction: np.ndarray, step: float) -> None:
    """Add `step` times the first entries of `direction` to x, in place."""
    for i in range(len(x)):
        x[i] += step * direction[i]


@inner
def _search(
    table: np.ndarray,
    target: float,
    direction: np.ndarray,
    linear: bool,
    x: np.ndarray,
    slopes: np.ndarray,
    slope_changes: np.ndarray,
    thread: int,
) -> bool:
    """Move x along the direction until the anchor equals the target, and return whether that succeeded.

    This is Halley's method inside a bracket. It leaves the anchor's gradient in `slopes`. In `slope_changes` it leaves
    the rate of change of that gradient along the direction, from the last two points. An error in that rate reaches
    only the gradient of the Jacobian, where it costs speed but not accuracy.
    """
    position = 0.0  # along the direction, from where the search began
    step = 0.0
    lower, upper = -math.inf, math.inf  # the bracket on the position
    for _ in range(_MOST_SEARCH_STEPS):
        for i in range(len(x)):
            slope_changes[i] = slopes[i]
        miss = _run_tape(table[_ANCHOR:], x, slopes, thread) - target
        for i in range(len(x)):
            slope_changes[i] = (slopes[i] - slope_changes[i]) / step if step != 0.0 else 0.0
        slope_along = _dot(slopes, direction)
        last_length = abs(step)
        step = -miss / slope_along  # Newton's step
        if math.isnan(step):
            return False
        correction = 0.5 * step * _dot(slope_changes, direction) / slope_along
        if abs(correction) < _MOST_CORRECTION:
            step /= 1.0 + correction
        if linear or (0.0 < last_length < _NEARBY and abs(step) * last_length < _SEARCH_TOLERANCE):
            _shift(x, direction, step)
            _shift(slopes, slope_changes, step)
            return True
        if abs(step) < _PROBE_STEP:  # x is already there, but `slope_changes` needs a second point nearby
            step = _PROBE_STEP
        else:
            if step > 0.0:
                lower = position
            else:
                upper = position
            step = max(-_LONGEST_STEP, min(_LONGEST_STEP, step))
            if not lower < position + step < upper:
                step = 0.5 * (lower + upper) - position  # bisect
        _shift(x, direction, step)
        position += step
    return False


@borrowing
def _basis_term(term: int, point: float) -> tuple[float, float, float]:
    """Return one function of a `Warp`'s basis at a point, with its first two derivatives."""
    if term == 0:
        return point, 1.0, 0.0
    past_knot = point - KNOTS[term - 1]
    root = math.sqrt(past_knot * past_knot + WIDTH * WIDTH)
    inverse = 1.0 / root
    value = 0.5 * (past_knot + root)
    slope = 0.5 * (1.0 + past_knot * inverse)
    curvature = 0.5 * WIDTH * WIDTH * inverse * inverse * inverse
    return value, slope, curvature


@borrowing
def _warp(layers: np.ndarray, z: np.ndarray, y: np.ndarray, saved: np.ndarray) -> float:
    """Add a `Warp`'s packed layers to y, and return the log of their Jacobian. `saved` gets what `_unwarp` needs.

    The map is triangular, so its Jacobian is the product of the slopes of the rising functions.
    """
    size = len(y)
    layer_length = _BENDS + TERMS * size
    log_jacobian = 0.0
    for index in range(len(layers) // layer_length):
        layer = layers[index * layer_length :]
        along = int(layer[_ALONG])
        stretch = 0.0
        stretch_slope = 0.0
        for term in range(TERMS):
            value, slope, curvature = _basis_term(term, z[index])
            y[along] += layer[_RISE + term] * value
            stretch += layer[_RISE + term] * slope
            stretch_slope += layer[_RISE + term] * curvature
        scaled = (y[along] - layer[_MEAN]) / layer[_SD]
        saved_here = saved[index * _SAVED_PER_LAYER :]
        saved_here[_STRETCH] = stretch
        saved_here[_LOG_STRETCH_SLOPE] = stretch_slope / stretch
        log_jacobian += math.log(stretch)
        for term in range(TERMS):
            value, slope, _ = _basis_term(term, scaled)
            saved_here[term] = slope
            _shift(y, layer[_BENDS + term * size :], value)
    return log_jacobian


@borrowing
def _unwarp(layers: np.ndarray, saved: np.ndarray, y_gradient: np.ndarray, z_gradient: np.ndarray) -> None:
    """Take a gradient back through the layers by the chain rule, and add that of their log Jacobian.

    This sets the layers' entries of `z_gradient`. It changes `y_gradient` only in the layers' coordinates.
    """
    size = len(y_gradient)
    layer_length = _BENDS + TERMS * size
    for index in range(len(layers) // layer_length - 1, -1, -1):
        layer = layers[index * layer_length :]
        saved_here = saved[index * _SAVED_PER_LAYER :]
        through_bends = 0.0
        for term in range(TERMS):
            through_bends += saved_here[term] * _dot(y_gradient, layer[_BENDS + term * size :])
        along = int(layer[_ALONG])
        y_gradient[along] += through_bends / layer[_SD]
        z_gradient[index] = y_gradient[along] * saved_here[_STRETCH] + saved_here[_LOG_STRETCH_SLOPE]


@inner
def _scratch(table: np.ndarray, thread: int) -> np.ndarray:
    """Return this thread's share of the scratch."""
    threads = table[_LOCKS + 1] // PADDING
    length = table[_SCRATCH + 1] // threads
    return numba.carray(_as_pointer(table[_SCRATCH] + _BYTES * length * thread), length, np.float64)


@inner
def _evaluate(table: np.ndarray, z: np.ndarray, gradient: np.ndarray, x: np.ndarray, thread: int, wanted: int) -> float:
    """Return the log density at one z, or NaN if the search fails. Fill in x and, if it is `wanted`, the gradient in z."""
    size = len(z)
    frame = numba.carray(_as_pointer(table[_FRAME]), table[_FRAME + 1], np.float64)
    pivot = int(frame[_PIVOT])
    linear = frame[_LINEAR] != 0.0
    jacobian = frame[_JACOBIAN] != 0.0
    mapped = int(frame[_MAPPED])  # the number of coordinates that the matrix and the warp act on
    direction_start = _FRAME_HEADER + size  # after the centre
    guess_start = direction_start + size
    matrix_start = guess_start + size + 1
    direction = frame[direction_start:guess_start]
    guess = frame[guess_start:matrix_start]
    matrix = frame[matrix_start:]
    layers = matrix[mapped * mapped :]

    work = _scratch(table, thread)[size:]  # `log_density` keeps x in the first part
    inner_gradient = work[:size]  # in x at first, and later in y
    slopes = work[size : 2 * size]
    slope_changes = work[2 * size : 3 * size]
    saved = work[3 * size :]

    # From z to y, which is built in the array for x.
    for i in range(size):
        x[i] = frame[_FRAME_HEADER + i] + (_dot(matrix[i * mapped : (i + 1) * mapped], z) if i < mapped else z[i])
        gradient[i] = 0.0
    warp_log_jacobian = _warp(layers, z, x[:mapped], saved)

    # From y to x.
    if pivot >= 0:
        anchor = x[pivot]
        start = guess[0] + _dot(x, guess[1:])
        x[pivot] = 0.0
        _shift(x, direction, start)
        if not _search(table, anchor, direction, linear, x, slopes, slope_changes, thread):
            return math.nan
    if wanted == POINT:
        return 0.0
    value = _run_tape(table, x, inner_gradient[: size if wanted == GRADIENT else 0], thread)

    # The Jacobian of the search, and the gradient from x back to y by implicit differentiation.
    if pivot >= 0:
        slope_along = _dot(slopes, direction)
        if jacobian:
            value -= math.log(abs(slope_along))
            _shift(inner_gradient, slope_changes, -1.0 / slope_along)
        by_anchor = _dot(inner_gradient, direction) / slope_along
        _shift(inner_gradient, slopes, -by_anchor)
        inner_gradient[pivot] = by_anchor

    # The gradient from y back to z.
    _unwarp(layers, saved, inner_gradient[:mapped], gradient)
    for i in range(mapped):
        _shift(gradient[:mapped], matrix[i * mapped :], inner_gradient[i])
    for i in range(mapped, size):
        gradient[i] = inner_gradient[i]
    return value + warp_log_jacobian


@entry
def evaluate_rows(
    table: np.ndarray, z: np.ndarray, values: np.ndarray, gradients: np.ndarray, x: np.ndarray, thread: int, wanted: int
) -> None:
    """Fill in `x`, `values` and `gradients` for each row of z, as far as is `wanted`, in this thread's space."""
    for row in range(len(z)):
        values[row] = _evaluate(table, z[row], gradients[row], x[row], thread, wanted)


@entry
def log_density(
    size: int, z: types.CPointer, gradient: types.CPointer, value: types.CPointer, packed: types.RawPointer
) -> int:
    """Write the log density and its gradient at z, for nutpie. Return 0, or a positive status if they are not finite.

    nutpie's chains call this at the same time and do not say which thread they are. So each call locks the first
    space that is free.
    """
    table = numba.carray(packed, _TABLE_LENGTH, np.int64)
    z_gradient = numba.carray(gradient, size)
    threads = table[_LOCKS + 1] // PADDING
    thread = 0
    while _exchange(table[_LOCKS] + _BYTES * PADDING * thread, 1):
        thread = (thread + 1) % threads
    x = _scratch(table, thread)[: np.int64(size)]
    value[0] = _evaluate(table, numba.carray(z, size), z_gradient, x, thread, np.int64(GRADIENT))
    _exchange(table[_LOCKS] + _BYTES * PADDING * thread, 0)
    return 0 if math.isfinite(value[0] + _dot(z_gradient, z_gradient)) else _NOT_FINITE
