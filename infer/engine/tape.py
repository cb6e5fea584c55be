"""A tape of instructions, as Python runs it."""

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
    words: np.ndarray
    places: np.ndarray
    constants: np.ndarray
    shapes: tuple[tuple[int, ...], ...]
    kernels: dict[int, Kernel]  # by the index of the word that holds its address
    _kept: threading.local = field(default_factory=threading.local, init=False, repr=False, compare=False)
    obstacle = None

    @property
    def size(self) -> int:
        """The numbers in its memory, which measure its cost."""
        return int(self.words[MEMORY])

    def linked(self) -> "Tape":
        """The same tape with the addresses that its kernels have in this process."""
        if self.kernels and (obstacle := jit.obstacle()):
            raise Unsupported(obstacle)
        words = self.words.copy()
        words[list(self.kernels)] = [jit.address(kernel.run, SIGNATURE) for kernel in self.kernels.values()]
        return replace(self, words=words)

    def __reduce__(self) -> tuple[Callable[..., "Tape"], tuple[Any, ...]]:
        return _restored, (self.words, self.places, self.constants, self.shapes, self.kernels)

    def __call__(self, inputs: np.ndarray) -> list[np.ndarray]:
        """Every output for each input vector, which runs along the last axis."""
        flat = self._run(inputs, int(self.words[OUTPUTS]), False)
        parts = np.split(flat, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1], axis=-1)
        return [part.reshape(flat.shape[:-1] + shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def gradient(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first output, a scalar, and its gradient."""
        both = self._run(inputs, np.shape(inputs)[-1] + 1, True)
        return both[..., 0], both[..., 1:]

    def with_settings(self, settings: np.ndarray) -> "Tape":
        """The same tape with other values for its settings, the first of its constants."""
        return replace(self, constants=np.concatenate([settings, self.constants[len(settings) :]]))

    def workspace(self, threads: int = 1) -> np.ndarray:
        """For each thread: memory with the constants in place, then as much again for derivatives."""
        size, inputs = 2 * self.size, self.words[INPUTS]
        room = np.zeros(threads * size + LANES)
        work = room[-room.ctypes.data // 8 % LANES :][: threads * size].reshape(threads, size)  # on a cache line
        work[:, inputs : inputs + len(self.constants)] = self.constants
        return work

    def kept_workspace(self, threads: int = 1) -> np.ndarray:
        """The same one for every call from this thread: for a large table, fresh memory costs more than a gradient."""
        if len(getattr(self._kept, "work", ())) < threads:
            self._kept.work = self.workspace(threads)
        return np.asarray(self._kept.work[:threads])

    def _run(self, inputs: np.ndarray, width: int, gradients: bool) -> np.ndarray:
        batch = np.shape(inputs)[:-1]
        rows = np.array(inputs, float, order="C").reshape(int(np.prod(batch)), self.words[INPUTS])
        results = np.empty((len(rows), width))
        machine.run(self.words, self.places, self.kept_workspace()[0], rows, results, gradients)
        return results.reshape(*batch, width)


def _restored(*fields: Any) -> Tape:
    return Tape(*fields).linked()
