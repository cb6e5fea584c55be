"""Record instructions, leave out what is repeated or unused, and lay the rest out as a tape."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.engine.instructions import FUNCTION, HEADER, LISTED, RUN, SAME, WIDTH, WITHOUT_DERIVATIVE, Code
from infer.engine.tape import Tape
from likelihoods.kernels.kernel import Kernel
from likelihoods.kernels.lanes import LANES, padded

type _Call = tuple[Kernel, int, int, int]  # with its numbers of arguments, points and groups


@dataclass(frozen=True)
class _Instruction:
    code: Code
    count: int
    out: int
    operands: list[np.ndarray]  # each (results, terms); a kernel's one operand is all that it gathers
    detail: _Call | None


class Recorder:
    """Records instructions on arrays of addresses. Until `finish`, constants have negative addresses."""

    def __init__(self, inputs: int) -> None:
        self.inputs, self._next = inputs, padded(inputs)
        self._constants: list[np.ndarray] = []
        self._stored = 0
        self._instructions: list[_Instruction] = []
        self._seen: dict[Hashable, np.ndarray] = {}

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
        if code == Code.Log and (exponents := self._exponents(operands[0])) is not None:
            return exponents
        spread = np.stack(np.broadcast_arrays(*operands))
        flat = spread.reshape(len(spread), -1)
        first, back = _distinct(flat)
        return self._record(code, first.shape, list(flat[:, first]), None)[back].reshape(spread.shape[1:])

    def _exponents(self, places: np.ndarray) -> np.ndarray | None:
        """What one instruction took the exponential of, if it gave all these results."""
        if not places.size:
            return None
        low, high = places.min(), places.max()
        for each in reversed(self._instructions):
            if each.out <= low:
                is_exp = each.code == Code.Exp and high < each.out + each.count
                return each.operands[0][places - each.out, 0] if is_exp else None
        return None

    def reduce(self, code: Code, *operands: np.ndarray) -> np.ndarray:
        """Combine along the last axis."""
        spread = np.broadcast_arrays(*operands)
        *shape, terms = spread[0].shape
        nothing = -np.inf if code == Code.Max else 0.0
        if not spread[0].size:
            return self.constant(np.full(shape, nothing))
        if terms > 2 * LANES and np.prod(shape) < LANES:  # too few results to fill the lanes: first make more
            filler = self.constant(np.full((*shape, padded(terms) - terms), nothing))
            rows = [np.concatenate([each, filler], axis=-1).reshape(*shape, -1, LANES) for each in spread]
            partial = self.reduce(code, *(each.swapaxes(-1, -2) for each in rows))
            return self.reduce(Code.Sum if code == Code.Dot else code, partial)
        return self._record(code, tuple(shape), spread, None)

    def kernel(self, kernel: Kernel, args: np.ndarray, points: np.ndarray) -> np.ndarray:
        if not points.size:
            return np.empty((kernel.outputs, *points.shape), int)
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
        gathered = np.concatenate([args.ravel(), points.ravel()])
        detail = (kernel, len(args), len(points), points.shape[1])
        return self._record(Code.Kernel, (kernel.outputs, *points.shape), [gathered], detail, gathered.size)

    def _record(
        self, code: Code, shape: tuple[int, ...], operands: Sequence[np.ndarray], detail: _Call | None, spare: int = 0
    ) -> np.ndarray:
        key = (code, shape, detail, *(operand.tobytes() for operand in operands))
        if key not in self._seen:  # the same work is done once
            count = int(np.prod(shape))
            self._seen[key] = self._next + np.arange(count).reshape(shape)
            if count:
                rows = [each.reshape(spare or count, -1) for each in operands]
                self._instructions.append(_Instruction(code, count, self._next, rows, detail))
            self._next += padded(count) + padded(spare)
        return self._seen[key]

    def _needed(self, outputs: np.ndarray) -> list[_Instruction]:
        needed = np.zeros(self._next + self._stored, bool)  # constants index it from the end
        needed[outputs], kept = True, []
        for instruction in reversed(self._instructions):
            if needed[instruction.out : instruction.out + instruction.count].any():
                kept.append(instruction)
                for operand in instruction.operands:
                    needed[operand] = True
        return kept[::-1]

    def finish(self, outputs: Sequence[np.ndarray]) -> Tape:
        shift = padded(self.inputs + self._stored) - padded(self.inputs)

        def final(places: np.ndarray) -> np.ndarray:
            return np.where(places < 0, self.inputs - 1 - places, places + shift * (places >= self.inputs))

        results = np.concatenate([output.ravel() for output in outputs])
        kept, pool, used = self._needed(results), [final(results)], len(results)
        varies = np.arange(self._next + self._stored) < self.inputs
        rows: list[int] = []
        specs: list[int] = []
        kernels: dict[int, Kernel] = {}
        for each in kept:
            wanted = [each.code not in WITHOUT_DERIVATIVE and varies[operand].any() for operand in each.operands]
            wanted[0] &= each.code != Code.Switch
            varies[each.out : each.out + each.count] = any(wanted)
            bits = sum(int(bit) << n for n, bit in enumerate(wanted))
            row = [each.code, each.count, each.out + shift, bits, each.operands[0].shape[1]]
            for operand in each.operands:
                places = _in_blocks(final(operand))
                gaps = np.diff(places)
                if (gaps == 1).all() or not gaps.any():
                    row += [RUN if gaps[0] else SAME, places[0]]
                else:
                    row += [LISTED, used]
                    pool.append(places)
                    used += len(places)
            if each.detail:
                kernel, *sizes = each.detail
                first = HEADER + WIDTH * len(kept) + len(specs)
                specs += kernel.spec
                kernels[HEADER + len(rows) + FUNCTION] = kernel
                row += [*sizes, 0, first, first + len(kernel.spec)]
            rows += row + [0] * (WIDTH - len(row))
        header = [self.inputs, self._next + shift + LANES, len(kept), len(results)]
        constants = np.concatenate([*self._constants, np.zeros(0)])
        shapes = tuple(output.shape for output in outputs)
        words = np.array(header + rows + specs, np.int64)
        return Tape(words, np.concatenate(pool).astype(np.uint32), constants, shapes, kernels).linked()


def _in_blocks(places: np.ndarray) -> np.ndarray:
    """Places shaped (results, terms), in the order (block, term, lane). Padding continues a run, or repeats the last."""
    count, terms = places.shape
    if used := count % LANES:
        run = (np.diff(places[-used:], axis=0) == 1).all(axis=0) & (used > 1 or places[-1] % LANES == 0)
        places = np.concatenate([places, places[-1] + run * np.arange(1, LANES - used + 1)[:, None]])
    return places.reshape(padded(count) // LANES, LANES, terms).swapaxes(1, 2).ravel()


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
