"""A log density in the coordinates that the data identify.

Data pin down the overall height of a curve far more tightly than any one parameter, which leaves a thin, curved
ridge. So one coordinate, the pivot, is replaced by an *anchor*, such as the log cumulative hazard at a central
age. Going back is a one-dimensional search along `direction`, whose Jacobian keeps the stated prior intact.
A linear map, or a `Warp`, then makes the result roughly standard normal:

    z  --(centre + matrix z)-->  y, with y[pivot] the anchor  --(search)-->  x, the tape's inputs

Without an anchor, y is x. The way from z to x is compiled, in `evaluation`; the way back is here.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from infer.engine.evaluation import GRADIENT, PADDING, POINT, VALUE, evaluate_rows, scratch_size
from infer.engine.tape import Tape, Unsupported
from infer.engine.warp import Warp
from infer.support.cores import cores

if TYPE_CHECKING:
    from infer.engine.program import Program

# Work is counted in numbers computed. Both figures are rough, and decide only how many threads are used.
_WORK_PER_THREAD = 1_000_000  # repays the cost of starting a thread
_WORK_TO_FIND_X = 2000  # is allowed for going from one z to its x

_STALLED_SLOPE = 1e-100  # an anchor with less slope along the direction is constant in effect, and unsafe to divide by


@dataclass(frozen=True)
class Density:
    """A log density as a function of the standardised coordinates z.

    Attributes:
        tape: The log density as a function of x. An anchor, a warp and `pack` need it to be a `Tape`.
        centre: The y at z = 0, before any warp.
        matrix: The linear map of the first coordinates. Any further ones are standard already, and are only shifted.
        anchor: The anchor as a function of x, or None if y is x.
        direction: The line along which the search moves x: ±1 for the coordinates that move, and 0 for the others.
        linear: Whether the anchor is linear along the direction, so that one step of the search finds it.
        jacobian: Whether to add the log Jacobian of the search. Maximum likelihood leaves it out.
        guess: Where the search starts, as a linear function of y: a constant, and then a slope for each coordinate.
        warp: A map that straightens the first coordinates, or None.
    """

    tape: "Program"
    centre: np.ndarray
    matrix: np.ndarray
    anchor: Tape | None = None
    direction: np.ndarray | None = None
    linear: bool = False
    jacobian: bool = True
    guess: np.ndarray | None = None
    warp: Warp | None = None

    @property
    def size(self) -> int:
        """The number of coordinates, which is the same for z, y and x."""
        return len(self.centre)

    @property
    def pivot(self) -> int:
        """The index of the coordinate that the anchor replaces, or -1 if there is no anchor."""
        if self.anchor is None or self.direction is None:
            return -1
        return int(np.argmax(self.direction))

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log density, its gradient in z, and x, for each z along the last axis.

        The log density is NaN where the search fails.
        """
        return self._evaluate(z, GRADIENT)

    def values(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density and x for each z, without the cost of the gradient."""
        values, _, x = self._evaluate(z, VALUE)
        return values, x

    def x_of(self, z: np.ndarray) -> np.ndarray:
        """Return x for each z, without the cost of the log density."""
        _, _, x = self._evaluate(z, POINT)
        return x

    def y_of(self, x: np.ndarray) -> np.ndarray:
        """Return y for each x: slide x along the direction until its pivot is zero, and put the anchor there."""
        if self.anchor is None or self.direction is None:
            return np.array(x)
        y = x - x[..., [self.pivot]] * self.direction
        y[..., self.pivot] = self.anchor(x)[0]
        return y

    def z_of(self, x: np.ndarray) -> np.ndarray:
        """Return z for each x. This inverts `x_of`, though only approximately if there is a warp."""
        y = self.y_of(x).reshape(-1, self.size)
        mapped = slice(len(self.matrix))
        z = y - self.centre
        if self.warp:
            z[:, mapped] = self.warp.z_of(y[:, mapped])
        else:
            z[:, mapped] = np.linalg.solve(self.matrix, z[:, mapped].T).T
        return z.reshape(x.shape)

    def warped(self, warp: Warp) -> "Density":
        """Return the same density, with this warp as the map from z to the first coordinates of y."""
        centre = np.append(warp.centre, self.centre[len(warp.centre) :])
        return replace(self, centre=centre, matrix=warp.matrix, warp=warp)

    def around(self, x: np.ndarray, matrix: np.ndarray | None = None) -> "Density":
        """Return the same density with z = 0 at x, no warp, and this matrix, which is by default the identity."""
        centre = self.y_of(x)
        if matrix is None:
            matrix = np.eye(len(self.matrix))
        return replace(self, centre=centre, guess=self._guess_near(x, centre), warp=None, matrix=matrix)

    def _guess_near(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        """Return a `guess` from the anchor's tangent plane at x: the linear approximation of x[pivot] about this y."""
        if self.anchor is None or self.direction is None:
            return None
        _, slopes = self.anchor.gradient(x)
        slope_along = slopes @ self.direction
        slopes[self.pivot] = -1.0  # these are now the slopes in y of the anchor's excess over its target, y[pivot]
        if abs(slope_along) > _STALLED_SLOPE:
            constant = x[self.pivot] + slopes @ y / slope_along
            return np.concatenate([[constant], -slopes / slope_along])
        return None

    def pack(self, threads: int = 1, briefly: bool = False) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the table of addresses that `evaluation` reads, and the arrays that it points to.

        The caller must hold on to the arrays for as long as the table is in use. `briefly` promises that the use ends
        before this thread evaluates the tape again, so that the tape's memory can be borrowed.
        """
        if not isinstance(self.tape, Tape):
            raise Unsupported(self.tape.obstacle)
        layer_count = len(self.warp.layers) if self.warp else 0
        scratch = np.zeros((threads, scratch_size(self.size, layer_count)))
        locks = np.zeros((threads, PADDING), np.int64)
        arrays = [
            *_arrays_of(self.tape, threads, briefly),
            *_arrays_of(self.anchor, threads, briefly),
            self._frame(),
            scratch,
            locks,
        ]
        table = np.array([(array.ctypes.data, array.size) for array in arrays], np.int64).ravel()
        return table, arrays

    def _frame(self) -> np.ndarray:
        """Return the numbers that define the map from z to x, in the order in which `evaluation` reads them."""
        header = [self.pivot, self.linear, self.jacobian, len(self.matrix)]
        direction = np.zeros(self.size) if self.direction is None else self.direction
        guess = np.zeros(self.size + 1) if self.guess is None else self.guess
        layers = self.warp.packed() if self.warp else []
        parts: list[ArrayLike] = [header, self.centre, direction, guess, self.matrix, *layers]
        return np.concatenate([np.ravel(part) for part in parts])

    def _evaluate(self, z: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log density, its gradient and x. Those that go beyond what is `wanted` hold nothing of use."""
        if not isinstance(self.tape, Tape) and self.anchor is None and self.warp is None:
            return self._evaluate_in_python(z, wanted)
        rows = np.array(z, float, order="C").reshape(-1, self.size)
        values = np.empty(len(rows))
        gradients = np.empty_like(rows)
        x = np.empty_like(rows)
        threads = self._threads_for(len(rows), wanted)
        table, _kept_alive = self.pack(threads, briefly=True)

        def evaluate_share(thread: int) -> None:
            share = slice(len(rows) * thread // threads, len(rows) * (thread + 1) // threads)
            evaluate_rows(table, rows[share], values[share], gradients[share], x[share], thread, wanted)

        if threads == 1:
            evaluate_share(0)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(evaluate_share, range(threads)))
        shape = np.shape(z)
        return values.reshape(shape[:-1]), gradients.reshape(shape), x.reshape(shape)

    def _threads_for(self, points: int, wanted: int) -> int:
        """Return how many threads are worth starting to evaluate this many points."""
        work_per_point = _WORK_TO_FIND_X
        if wanted != POINT and isinstance(self.tape, Tape):
            work_per_point += self.tape.size
        return min(cores(), max(points, 1), 1 + points * work_per_point // _WORK_PER_THREAD)

    def _evaluate_in_python(self, z: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Do what `_evaluate` does, for a program that PyTensor runs. Such a density has only the linear map."""
        x = self.centre + _map_first_coordinates(z, self.matrix.T)
        if wanted == POINT:
            return np.zeros(x.shape[:-1]), np.zeros_like(x), x
        if wanted == VALUE:
            return self.tape(x)[0], np.zeros_like(x), x
        values, gradients = self.tape.gradient(x)
        with np.errstate(invalid="ignore", over="ignore"):  # a gradient may be infinite
            return values, _map_first_coordinates(gradients, self.matrix), x


def _map_first_coordinates(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply the first coordinates of each row vector by the matrix, and leave the others as they are."""
    count = len(matrix)
    return np.concatenate([vectors[..., :count] @ matrix, vectors[..., count:]], axis=-1)


def _arrays_of(tape: Tape | None, threads: int, briefly: bool) -> list[np.ndarray]:
    """Return the three arrays that compiled code needs to run a tape. They are empty if there is no tape."""
    if tape is None:
        return [np.empty(0)] * 3
    workspace = tape.kept_workspace(threads) if briefly else tape.workspace(threads)
    return [tape.words, tape.places, workspace]
