"""The tape: a graph as a list of array instructions, with the methods by which Python runs it.

`lowering` makes a tape, `instructions` describes its layout, and `machine` is the compiled code that runs it.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from infer.engine import machine
from infer.engine.instructions import INPUTS, MEMORY, OUTPUTS
from likelihoods.kernels import jit
from likelihoods.kernels.kernel import SIGNATURE, Kernel
from likelihoods.kernels.lanes import LANES


class Unsupported(Exception):
    """The compiled engine cannot do this. The message is a short phrase that says why."""


@dataclass(frozen=True)
class Tape:
    """A `Program` that the engine's machine runs.

    Attributes:
        words: The header, the instructions and the kernels' specs, as integers.
        places: The memory addresses of the outputs, and then those of the operands that have to be listed one by one.
        constants: The settings, and then the graph's other constants.
        shapes: The shape of each output.
        kernels: The kernels that the tape calls, by the index of the word that holds each one's address.
    """

    words: np.ndarray
    places: np.ndarray
    constants: np.ndarray
    shapes: tuple[tuple[int, ...], ...]
    kernels: dict[int, Kernel]
    _kept: threading.local = field(default_factory=threading.local, init=False, repr=False, compare=False)
    obstacle = None  # see `Program.obstacle`

    @property
    def size(self) -> int:
        """The count of numbers in the tape's memory, which measures the cost of running it."""
        return int(self.words[MEMORY])

    def linked(self) -> "Tape":
        """Return the same tape with the addresses that its kernels have in this process."""
        obstacle = jit.obstacle() if self.kernels else None
        if obstacle:
            raise Unsupported(obstacle)
        words = self.words.copy()
        words[list(self.kernels)] = [jit.address(kernel.run, SIGNATURE) for kernel in self.kernels.values()]
        return replace(self, words=words)

    def __reduce__(self) -> tuple[Callable[..., "Tape"], tuple[Any, ...]]:
        """Pickle the tape so that it is linked again when it is loaded, since addresses differ between processes."""
        return _restored, (self.words, self.places, self.constants, self.shapes, self.kernels)

    def __call__(self, inputs: np.ndarray) -> list[np.ndarray]:
        """Return every output for each input vector. The vectors run along the last axis."""
        flat = self._run(inputs, width=int(self.words[OUTPUTS]), gradients=False)
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        outputs = np.split(flat, ends[:-1], axis=-1)
        return [output.reshape(flat.shape[:-1] + shape) for output, shape in zip(outputs, self.shapes, strict=True)]

    def gradient(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first output, which must be a scalar, and its gradient, for each input vector."""
        value_then_gradient = self._run(inputs, width=1 + np.shape(inputs)[-1], gradients=True)
        return value_then_gradient[..., 0], value_then_gradient[..., 1:]

    def with_settings(self, settings: np.ndarray) -> "Tape":
        """Return the same tape with other values for its settings, which are the first of its constants."""
        return replace(self, constants=np.concatenate([settings, self.constants[len(settings) :]]))

    def workspace(self, threads: int = 1) -> np.ndarray:
        """Return new memory for the machine, with a row for each thread.

        The first half of a row is for values, and has the constants in place. The second half is for derivatives.
        """
        row_length = 2 * self.size
        work = _aligned_zeros(threads * row_length).reshape(threads, row_length)
        first_constant = self.words[INPUTS]
        work[:, first_constant : first_constant + len(self.constants)] = self.constants
        return work

    def kept_workspace(self, threads: int = 1) -> np.ndarray:
        """Return a workspace that every call from this thread reuses.

        For a large table, fresh memory costs more than a gradient.
        """
        if len(getattr(self._kept, "work", ())) < threads:
            self._kept.work = self.workspace(threads)
        return np.asarray(self._kept.work[:threads])

    def _run(self, inputs: np.ndarray, width: int, gradients: bool) -> np.ndarray:
        """Run the machine on each input vector, and return the `width` numbers that it gives for each."""
        batch_shape = np.shape(inputs)[:-1]
        rows = np.array(inputs, float, order="C").reshape(int(np.prod(batch_shape)), self.words[INPUTS])
        results = np.empty((len(rows), width))
        machine.run(self.words, self.places, self.kept_workspace()[0], rows, results, gradients)
        return results.reshape(*batch_shape, width)


def _aligned_zeros(count: int) -> np.ndarray:
    """Return an array of zeros that starts on a cache line, so that no block of lanes straddles two lines."""
    room = np.zeros(count + LANES)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + count]


def _restored(*fields: Any) -> Tape:
    return Tape(*fields).linked()
