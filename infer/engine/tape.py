"""A tape of instructions: how one is recorded, and how it is run from Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from infer.engine import machine
from infer.engine.machine import Code
from likelihoods.kernels._jit import address
from likelihoods.kernels._kernel import SIGNATURE, Kernel


@dataclass(frozen=True)
class Tape:
    words: np.ndarray
    places: np.ndarray
    constants: np.ndarray
    shapes: tuple[tuple[int, ...], ...]

    def __call__(self, inputs: np.ndarray) -> list[np.ndarray]:
        """Every output for each input vector, which runs along the last axis."""
        flat = self._run(inputs, int(self.words[machine.OUTPUTS]), False)
        parts = np.split(flat, np.cumsum([int(np.prod(shape)) for shape in self.shapes])[:-1], axis=-1)
        return [part.reshape(flat.shape[:-1] + shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def gradient(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first output, a scalar, and its gradient."""
        both = self._run(inputs, np.shape(inputs)[-1] + 1, True)
        return both[..., 0], both[..., 1:]

    def with_settings(self, settings: np.ndarray) -> "Tape":
        """The same tape with other values for its settings, the first of its constants."""
        return replace(self, constants=np.concatenate([settings, self.constants[len(settings) :]]))

    def _run(self, inputs: np.ndarray, width: int, gradients: bool) -> np.ndarray:
        batch = np.shape(inputs)[:-1]
        rows = np.array(inputs, float, order="C").reshape(int(np.prod(batch)), self.words[machine.INPUTS])
        results = np.empty((len(rows), width))
        machine.run(self.words, self.places, self.constants, rows, results, gradients)
        return results.reshape(*batch, width)


class Recorder:
    """Records instructions on arrays of addresses. Until `finish`, constants have negative addresses."""

    def __init__(self, inputs: int) -> None:
        self.inputs = self._next = inputs
        self._constants: list[np.ndarray] = []
        self._stored = 0
        self._instructions: list[tuple[Code, int, int, list[np.ndarray], Any]] = []
        self._seen: dict[Any, np.ndarray] = {}

    def constant(self, values: np.ndarray, shared: bool = True) -> np.ndarray:
        values = np.asarray(values, float)
        key = (values.shape, values.tobytes()) if shared else object()
        if key not in self._seen:
            self._seen[key] = -1 - self._stored - np.arange(values.size).reshape(values.shape)
            self._constants.append(values.ravel())
            self._stored += values.size
        return self._seen[key]

    def each(self, code: Code, *operands: np.ndarray) -> np.ndarray:
        spread = np.broadcast_arrays(*operands)
        return self._record(code, spread[0].shape, spread, None)

    def reduce(self, code: Code, *operands: np.ndarray) -> np.ndarray:
        """Combine along the last axis."""
        spread = np.broadcast_arrays(*operands)
        return self._record(code, spread[0].shape[:-1], spread, spread[0].shape[-1])

    def kernel(self, kernel: Kernel, args: np.ndarray, points: np.ndarray) -> np.ndarray:
        groups = args[0].size
        detail = (kernel, len(args), points.size // max(groups, 1), groups)
        gathered = np.concatenate([args.ravel(), points.ravel()])
        return self._record(Code.Kernel, (kernel.outputs, *points.shape), [gathered], detail, gathered.size)

    def _record(
        self, code: Code, shape: Any, operands: Sequence[np.ndarray], detail: Any, spare: int = 0
    ) -> np.ndarray:
        key = (code, shape, detail, *(operand.tobytes() for operand in operands))
        if key not in self._seen:  # the same work is done once
            count = int(np.prod(shape))
            self._seen[key] = self._next + np.arange(count).reshape(shape)
            if count:
                self._instructions.append((code, count, self._next, [each.ravel() for each in operands], detail))
            self._next += count + spare
        return self._seen[key]

    def finish(self, outputs: Sequence[np.ndarray]) -> Tape:
        pool: list[np.ndarray] = [np.concatenate([output.ravel() for output in outputs])]
        needed = np.zeros(self._next + self._stored, bool)  # constants index it from the end
        needed[pool[0]] = True
        kept = []
        for instruction in reversed(self._instructions):
            _, count, out, operands, _ = instruction
            if needed[out : out + count].any():
                kept.append(instruction)
                for operand in operands:
                    needed[operand] = True

        rows: list[int] = []
        specs: list[int] = []
        used = len(pool[0])
        specs_at = machine.HEADER + machine.WIDTH * len(kept)
        for code, count, out, operands, detail in reversed(kept):
            starts = []
            for operand in operands:
                starts.append(used)
                pool.append(operand)
                used += operand.size
            row = [code, count, out + self._stored, *(starts + starts[-1:] * 2)[:3]]
            if code == Code.Kernel:
                kernel, *sizes = detail
                first = specs_at + len(specs)
                specs += kernel.spec
                row += [*sizes, address(kernel.run, SIGNATURE), first, specs_at + len(specs)]
            else:
                row += [detail or 0, 0, 0, 0, 0, 0]
            rows += row
        places = np.concatenate(pool)
        places = np.select(
            [places < 0, places >= self.inputs], [self.inputs - 1 - places, places + self._stored], places
        )
        header = [self.inputs, self._next + self._stored, len(kept), len(pool[0]), 0]
        constants = np.concatenate([*self._constants, np.zeros(0)])
        shapes = tuple(output.shape for output in outputs)
        return Tape(np.array(header + rows + specs, np.int64), places.astype(np.uint32), constants, shapes)
