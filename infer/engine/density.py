"""A log density in the coordinates that the data identify.

Data pin down the overall level of a curve far more tightly than any one parameter, which leaves a thin, curved
ridge. So one coordinate, the pivot, is replaced by an *anchor*, such as the log cumulative hazard at a central
age. Going back is a one-dimensional search along `direction`, whose Jacobian keeps the stated prior intact.
A linear map, or a `Warp`, then makes the result roughly standard normal:

    z  --(centre + matrix z)-->  y, with y[pivot] the anchor  --(search)-->  x, the tape's inputs
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from infer.engine.evaluation import GRADIENT, PADDING, POINT, VALUE, evaluate_rows
from infer.engine.tape import Tape, Unsupported
from infer.engine.warp import KNOTS, Warp
from infer.support.cores import cores

if TYPE_CHECKING:
    from infer.engine.program import Program

_WORK_A_THREAD = 1_000_000  # numbers computed, which repay starting one


@dataclass(frozen=True)
class Density:
    tape: "Program"  # an anchor, a warp and `pack` need a Tape
    centre: np.ndarray
    matrix: np.ndarray  # of the first coordinates. Any further ones are standard already, and are left as they are
    anchor: Tape | None = None
    direction: np.ndarray | None = None  # ±1 where the search moves x
    linear: bool = False  # the anchor is linear along the direction, so one step finds it
    jacobian: bool = True  # off for maximum likelihood
    guess: np.ndarray | None = None  # where the search starts: a constant, then a slope for each y
    warp: Warp | None = None

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def pivot(self) -> int:
        return -1 if self.anchor is None or self.direction is None else int(np.argmax(self.direction))

    def pack(self, threads: int = 1, briefly: bool = False) -> tuple[np.ndarray, list[np.ndarray]]:
        """A table of addresses for compiled code, and the arrays that must outlive its use.

        `briefly` promises that the use ends before this thread evaluates the tape again.
        """
        if not isinstance(self.tape, Tape):
            raise Unsupported(self.tape.obstacle)
        zeros = np.zeros(self.size + 1)
        direction = zeros[1:] if self.direction is None else self.direction
        flags = [self.pivot, self.linear, self.jacobian, len(self.matrix)]
        parts: list[ArrayLike] = [
            flags,
            self.centre,
            direction,
            zeros if self.guess is None else self.guess,
            self.matrix,
        ]
        layers = self.warp.packed() if self.warp else []
        parts += layers
        frame = np.concatenate([np.ravel(part) for part in parts])
        arrays = [part for tape in (self.tape, self.anchor) for part in _parts(tape, threads, briefly)]
        room = 4 * self.size + len(layers) * (len(KNOTS) + 3) + PADDING
        arrays += [frame, np.zeros((threads, room)), np.zeros((threads, PADDING), np.int64)]
        return np.array([(each.ctypes.data, each.size) for each in arrays], np.int64).ravel(), arrays

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log density, its gradient and x, for each z along the last axis. NaN where the search fails."""
        return self._at(z, GRADIENT)

    def values(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density and x."""
        return self._at(z, VALUE)[::2]

    def x_of(self, z: np.ndarray) -> np.ndarray:
        return self._at(z, POINT)[2]

    def _at(self, z: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not isinstance(self.tape, Tape) and self.anchor is None and self.warp is None:
            return self._in_python(z, wanted)
        rows = np.array(z, float, order="C").reshape(-1, self.size)
        values, gradients, x = np.empty(len(rows)), np.empty_like(rows), np.empty_like(rows)
        each = 2000 + (self.tape.size if wanted != POINT and isinstance(self.tape, Tape) else 0)
        threads = min(cores(), max(len(rows), 1), 1 + len(rows) * each // _WORK_A_THREAD)
        table, _alive = self.pack(threads, briefly=True)

        def share(thread: int) -> None:
            mine = slice(len(rows) * thread // threads, len(rows) * (thread + 1) // threads)
            evaluate_rows(table, rows[mine], values[mine], gradients[mine], x[mine], thread, wanted)

        if threads == 1:
            share(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(share, range(threads)))
        return values.reshape(np.shape(z)[:-1]), gradients.reshape(np.shape(z)), x.reshape(np.shape(z))

    def _in_python(self, z: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x = self.centre + self._mixed(z, self.matrix.T)
        if wanted != GRADIENT:
            return self.tape(x)[0] if wanted == VALUE else np.zeros(x.shape[:-1]), np.zeros_like(x), x
        values, gradients = self.tape.gradient(x)
        with np.errstate(invalid="ignore", over="ignore"):  # a gradient may be infinite
            return values, self._mixed(gradients, self.matrix), x

    def _mixed(self, z: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.concatenate([z[..., : len(matrix)] @ matrix, z[..., len(matrix) :]], axis=-1)

    def y_of(self, x: np.ndarray) -> np.ndarray:
        if self.anchor is None or self.direction is None:
            return np.array(x)
        y = x - x[..., [self.pivot]] * self.direction
        y[..., self.pivot] = self.anchor(x)[0]
        return y

    def z_of(self, x: np.ndarray) -> np.ndarray:
        y, mixed = self.y_of(x).reshape(-1, self.size), len(self.matrix)
        z = y - self.centre
        z[:, :mixed] = self.warp.z_of(y[:, :mixed]) if self.warp else np.linalg.solve(self.matrix, z[:, :mixed].T).T
        return z.reshape(x.shape)

    def warped(self, warp: Warp) -> "Density":
        return replace(
            self, centre=np.append(warp.centre, self.centre[len(warp.centre) :]), matrix=warp.matrix, warp=warp
        )

    def around(self, x: np.ndarray, matrix: np.ndarray | None = None) -> "Density":
        """The same density with z = 0 at x."""
        centre, guess = self.y_of(x), None
        if self.anchor is not None and self.direction is not None:
            slopes = self.anchor.gradient(x)[1]
            along = slopes @ self.direction
            slopes[self.pivot] = -1.0
            if abs(along) > 1e-100:  # or else the anchor has stalled, and no search will find it
                guess = np.concatenate([[x[self.pivot] + slopes @ centre / along], -slopes / along])
        return replace(
            self, centre=centre, guess=guess, warp=None, matrix=np.eye(len(self.matrix)) if matrix is None else matrix
        )


def _parts(tape: Tape | None, threads: int, briefly: bool) -> list[np.ndarray]:
    if tape is None:
        return [np.empty(0)] * 3
    return [tape.words, tape.places, tape.kept_workspace(threads) if briefly else tape.workspace(threads)]
