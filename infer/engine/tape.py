"""A tape of instructions: how one is recorded, and how it is run from Python."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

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
            first, back = _distinct(values.ravel().view(np.int64)[None]) if shared else 2 * (np.arange(values.size),)
            self._seen[key] = -1 - self._stored - back.reshape(values.shape)
            self._constants.append(values.ravel()[first])
            self._stored += len(first)
        return self._seen[key]

    def each(self, code: Code, *operands: np.ndarray) -> np.ndarray:
        """Elements with the same operands share a result, so rows with the same covariates cost as much as one."""
        spread = np.stack(np.broadcast_arrays(*operands))
        flat = spread.reshape(len(spread), -1)
        first, back = _distinct(flat)
        return self._record(code, first.shape, list(flat[:, first]), None)[back].reshape(spread.shape[1:])

    def reduce(self, code: Code, *operands: np.ndarray) -> np.ndarray:
        """Combine along the last axis."""
        spread = np.broadcast_arrays(*operands)
        return self._record(code, spread[0].shape[:-1], spread, spread[0].shape[-1])

    def kernel(self, kernel: Kernel, args: np.ndarray, points: np.ndarray) -> np.ndarray:
        args, flat = args.reshape(len(args), -1), points.reshape(-1, args[0].size)
        result = np.empty((kernel.outputs, *flat.shape), int)
        first, group = _distinct(args)
        if kernel.shares_work and len(first) <= max(1, len(group) // 2):  # a call for each set of arguments
            for n, column in enumerate(first):
                mine = flat[:, group == n]
                kept, back = _distinct(mine.reshape(1, -1))
                found = self._call(kernel, args[:, [column]], mine.ravel()[kept, None])
                result[:, :, group == n] = found.reshape(kernel.outputs, -1)[:, back].reshape(-1, *mine.shape)
        else:
            kept, back = _distinct(np.vstack([args, flat]))
            result = self._call(kernel, args[:, kept], flat[:, kept])[:, :, back]
        return result.reshape(kernel.outputs, *points.shape)

    def _call(self, kernel: Kernel, args: np.ndarray, points: np.ndarray) -> np.ndarray:
        gathered, detail = np.concatenate([args.ravel(), points.ravel()]), (kernel, len(args), *points.shape)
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


def _distinct(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct column first occurs, in order, and for every column which of those it is."""
    if columns.shape[1] < 3 or any((np.diff(row) > 0).all() for row in columns[:3]):
        return np.arange(columns.shape[1]), np.arange(columns.shape[1])
    back = pd.factorize(columns[0])[0]
    for row in columns[1:]:
        codes, values = pd.factorize(row)
        back = pd.factorize(back * len(values) + codes)[0]
    first = np.empty(back.max() + 1, int)
    first[back[::-1]] = np.arange(len(back))[::-1]
    return first, back
