"""A log density in the coordinates that the data identify.

Data pin down the overall level of a curve far more tightly than any one parameter, which leaves a thin, curved
ridge. So one coordinate, the pivot, is replaced by an *anchor*, such as the log cumulative hazard at a central
age. Going back is a one-dimensional search along `direction`, whose Jacobian keeps the stated prior intact.
A linear map then makes the result roughly standard normal:

    z  --(centre + matrix z)-->  y, with y[pivot] the anchor  --(search)-->  x, the tape's inputs
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from infer._settings import cores
from infer.engine.instructions import MEMORY
from infer.engine.machine import evaluate
from infer.engine.tape import Tape
from likelihoods.kernels._jit import borrowing, entry, inner

_POINTER = types.CPointer(types.float64)
_PADDING = 16  # keeps threads off each other's cache lines
_ROWS_A_THREAD = 500
CALLBACK = types.int64(types.uint64, _POINTER, _POINTER, _POINTER, types.voidptr)  # as nutpie calls it
_POINT, _VALUE, _GRADIENT = range(3)  # how far an evaluation goes
# The table holds the address and length of: words, places and workspaces for each of two tapes; the frame; and for
# each thread some scratch and a lock.
_ANCHOR, _FRAME, _SCRATCH, _LOCKS, _SLOTS = 6, 12, 14, 16, 18


@dataclass(frozen=True)
class Density:
    tape: Tape
    centre: np.ndarray
    matrix: np.ndarray
    anchor: Tape | None = None
    direction: np.ndarray | None = None  # ones where the search moves x
    linear: bool = False  # the anchor is linear along the direction, so one step finds it
    jacobian: bool = True  # off for maximum likelihood
    guess: np.ndarray | None = None  # where the search starts: a constant, then a slope for each y

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def pivot(self) -> int:
        return -1 if self.anchor is None or self.direction is None else int(np.argmax(self.direction))

    def pack(self, threads: int = 1) -> tuple[np.ndarray, Any]:
        """A table of addresses for compiled code, and the arrays that must outlive its use."""
        zeros = np.zeros(self.size + 1)
        direction = zeros[1:] if self.direction is None else self.direction
        flags = [self.pivot, self.linear, self.jacobian]
        frame = np.concatenate(
            [flags, self.centre, direction, zeros if self.guess is None else self.guess, self.matrix.ravel()]
        )
        # Each thread borrows a workspace: fresh memory for every call would cost more than the call, for a large table.
        arrays = [part for tape in (self.tape, self.anchor) for part in _parts(tape, threads)]
        arrays += [frame, np.zeros((threads, 4 * self.size + _PADDING)), np.zeros((threads, _PADDING), np.int64)]
        return np.array([(each.ctypes.data, each.size) for each in arrays], np.int64).ravel(), arrays

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log density, its gradient and x, for each z along the last axis. NaN where the search fails."""
        return self._at(z, _GRADIENT)

    def values(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and x."""
        return self._at(z, _VALUE)[::2]

    def x_of(self, z: np.ndarray) -> np.ndarray:
        return self._at(z, _POINT)[2]

    def _at(self, z: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.array(z, float, order="C").reshape(-1, self.size)
        values, gradients, x = np.empty(len(rows)), np.empty_like(rows), np.empty_like(rows)
        threads = min(cores(), 1 + len(rows) // _ROWS_A_THREAD)
        table, _alive = self.pack(threads)

        def share(thread: int) -> None:
            mine = slice(len(rows) * thread // threads, len(rows) * (thread + 1) // threads)
            _many(table, rows[mine], values[mine], gradients[mine], x[mine], thread, wanted)

        with ThreadPoolExecutor(threads) as pool:
            list((pool.map if threads > 1 else map)(share, range(threads)))
        return values.reshape(np.shape(z)[:-1]), gradients.reshape(np.shape(z)), x.reshape(np.shape(z))

    def y_of(self, x: np.ndarray) -> np.ndarray:
        if self.anchor is None or self.direction is None:
            return np.array(x)
        y = x - x[..., [self.pivot]] * self.direction
        y[..., self.pivot] = self.anchor(x)[0]
        return y

    def around(self, x: np.ndarray, matrix: np.ndarray | None = None) -> "Density":
        """The same density with z = 0 at x."""
        centre, guess = self.y_of(x), None
        if self.anchor is not None and self.direction is not None:
            slopes = self.anchor.gradient(x)[1]
            along = slopes @ self.direction
            slopes[self.pivot] = -1.0
            guess = np.concatenate([[x[self.pivot] + slopes @ centre / along], -slopes / along])
        return replace(self, centre=centre, guess=guess, matrix=np.eye(self.size) if matrix is None else matrix)


def _parts(tape: Tape | None, threads: int) -> list[np.ndarray]:
    return [np.empty(0)] * 3 if tape is None else [tape.words, tape.places, tape.workspace(threads)]


@intrinsic
def _as_pointer(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(number), emit


@intrinsic
def _exchange(_: Any, address: Any, value: Any) -> Any:
    """Atomically store an integer, and return the one that was there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], values[1].type.as_pointer())
        return builder.atomic_rmw("xchg", pointer, values[1], "acq_rel")

    return types.int64(types.int64, types.int64), emit


@inner
def _run(table: Any, x: Any, gradient: Any, thread: int) -> float:
    words = numba.carray(_as_pointer(table[0]), table[1], np.int64)
    places = numba.carray(_as_pointer(table[2]), table[3], np.uint32)
    work = numba.carray(_as_pointer(table[4] + 16 * words[MEMORY] * thread), 2 * words[MEMORY], np.float64)
    return evaluate(words, places, x, gradient, work)


@borrowing
def _dot(a: Any, b: Any) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@borrowing
def _shift(x: Any, direction: Any, step: float) -> None:
    for i in range(len(x)):
        x[i] += step * direction[i]


@inner
def _search(
    table: Any, wanted: float, direction: Any, linear: bool, x: Any, slopes: Any, bend: Any, thread: int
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


@inner
def _scratch(table: Any, thread: int) -> Any:
    room = table[_SCRATCH + 1] // (table[_LOCKS + 1] // _PADDING)
    return numba.carray(_as_pointer(table[_SCRATCH] + 8 * room * thread), room, np.float64)


@inner
def _evaluate(table: Any, z: Any, gradient: Any, x: Any, thread: int, wanted: int) -> float:
    size = len(z)
    work = _scratch(table, thread)[size:]
    frame = numba.carray(_as_pointer(table[_FRAME]), table[_FRAME + 1], np.float64)
    pivot, linear, jacobian = int(frame[0]), frame[1] != 0.0, frame[2] != 0.0
    direction, guess, matrix = (
        frame[3 + size : 3 + 2 * size],
        frame[3 + 2 * size : 4 + 3 * size],
        frame[4 + 3 * size :],
    )
    inner_gradient, slopes, bend = work[:size], work[size : 2 * size], work[2 * size : 3 * size]
    for i in range(size):
        x[i] = frame[3 + i] + _dot(z, matrix[i * size : (i + 1) * size])
        gradient[i] = 0.0
    if pivot >= 0:
        anchor, start = x[pivot], guess[0] + _dot(x, guess[1:])
        x[pivot] = 0.0
        _shift(x, direction, start)
        if not _search(table, anchor, direction, linear, x, slopes, bend, thread):
            return math.nan
    if wanted == _POINT:
        return 0.0
    value = _run(table, x, inner_gradient[: size if wanted == _GRADIENT else 0], thread)
    if pivot >= 0:
        along = _dot(slopes, direction)
        if jacobian:
            value -= math.log(abs(along))
            _shift(inner_gradient, bend, -1.0 / along)
        by_anchor = _dot(inner_gradient, direction) / along
        _shift(inner_gradient, slopes, -by_anchor)
        inner_gradient[pivot] = by_anchor
    for i in range(size):
        _shift(gradient, matrix[i * size : (i + 1) * size], inner_gradient[i])
    return value


@entry
def _many(table: Any, z: Any, values: Any, gradients: Any, x: Any, thread: int, wanted: int) -> None:
    for row in range(len(z)):
        values[row] = _evaluate(table, z[row], gradients[row], x[row], thread, wanted)


@entry
def log_density(size: int, z: Any, gradient: Any, value: Any, packed: Any) -> int:
    """nutpie's callback. A positive status marks a point that cannot be evaluated, which counts as a divergence."""
    table, slopes, mine = numba.carray(packed, _SLOTS, np.int64), numba.carray(gradient, size), 0
    threads = table[_LOCKS + 1] // _PADDING
    while _exchange(table[_LOCKS] + 8 * _PADDING * mine, 1):
        mine = (mine + 1) % threads
    x = _scratch(table, mine)[: np.int64(size)]
    value[0] = _evaluate(table, numba.carray(z, size), slopes, x, mine, np.int64(_GRADIENT))
    _exchange(table[_LOCKS] + 8 * _PADDING * mine, 0)
    return 0 if math.isfinite(value[0] + _dot(slopes, slopes)) else 3
