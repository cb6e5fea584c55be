"""Record instructions, and leave out those that are repeated or unused. `layout` turns the rest into a tape."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from infer.engine.instructions import Code
from infer.engine.layout import Instruction, KernelCall, Recording
from infer.engine.tape import Tape
from likelihoods.kernels.kernel import Kernel
from likelihoods.kernels.lanes import LANES, padded


class Recorder:
    """Records instructions. Each method takes arrays of the operands' addresses, and returns those of the results.

    The addresses are provisional, because the number of constants is not known until `finish`. Meanwhile the constants
    are numbered -1, -2 and so on, and the results directly follow the inputs.
    """

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self._next_address = padded(inputs)
        self._constants: list[np.ndarray] = []
        self._constant_count = 0
        self._instructions: list[Instruction] = []
        self._recorded: dict[Hashable, np.ndarray] = {}  # the addresses of each constant and result so far

    def constant(self, values: np.ndarray, shared: bool = True) -> np.ndarray:
        """Store constants, and return their addresses. Equal values share an address only if `shared`.

        Settings are not shared, because they may be changed one by one later.
        """
        values = np.asarray(values, float)
        key = (values.shape, values.tobytes()) if shared else object()
        if key not in self._recorded:
            if shared:
                bit_patterns = values.ravel().view(np.int64)  # which tell -0.0 from 0.0, and make NaN equal to itself
                unique, inverse = _distinct_columns(bit_patterns[None])
            else:
                unique = inverse = np.arange(values.size)
            self._recorded[key] = -1 - self._constant_count - inverse.reshape(values.shape)
            self._constants.append(values.ravel()[unique])
            self._constant_count += len(unique)
        return self._recorded[key]

    def elementwise(self, code: Code, *operands: np.ndarray) -> np.ndarray:
        """Record an elementwise operation on operands that broadcast together.

        Elements with the same operands share a result, so rows with the same covariates cost as much as one.
        """
        if code == Code.Log:
            exponents = self._exponents(operands[0])
            if exponents is not None:  # log(exp(a)) is a
                return exponents
        stacked = np.stack(np.broadcast_arrays(*operands))
        columns = stacked.reshape(len(stacked), -1)  # the operands of one element in each
        unique, inverse = _distinct_columns(columns)
        results = self._record(code, unique.shape, list(columns[:, unique]))
        return results[inverse].reshape(stacked.shape[1:])

    def _exponents(self, places: np.ndarray) -> np.ndarray | None:
        """If all these addresses are results of one Exp instruction, return the addresses of their exponents."""
        if not places.size:
            return None
        lowest, highest = places.min(), places.max()
        for instruction in reversed(self._instructions):
            if instruction.out <= lowest:
                if instruction.code == Code.Exp and highest < instruction.out + instruction.count:
                    return instruction.operands[0][places - instruction.out, 0]
                return None
        return None

    def reduce(self, code: Code, *operands: np.ndarray) -> np.ndarray:
        """Record a Sum, Dot or Max along the last axis of the operands."""
        broadcast = np.broadcast_arrays(*operands)
        *shape, terms = broadcast[0].shape
        neutral = -np.inf if code == Code.Max else 0.0
        if not broadcast[0].size:
            return self.constant(np.full(shape, neutral))
        # Each lane computes one result, so a long reduction to a few results would leave lanes idle. It is done in two
        # stages instead, of which the first gives a partial result in every lane.
        if terms > 2 * LANES and np.prod(shape) < LANES:
            filler = self.constant(np.full((*shape, padded(terms) - terms), neutral))
            filled = [np.concatenate([operand, filler], axis=-1) for operand in broadcast]
            by_lane = [operand.reshape(*shape, -1, LANES).swapaxes(-1, -2) for operand in filled]
            partial_results = self.reduce(code, *by_lane)
            return self.reduce(Code.Sum if code == Code.Dot else code, partial_results)
        return self._record(code, tuple(shape), broadcast)

    def kernel(self, kernel: Kernel, args: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Record a kernel at these arguments and points. The results are shaped (output, *points.shape).

        `likelihoods.kernels.kernel` defines arguments, points and groups. Identical groups are computed once.
        """
        shape = (kernel.outputs, *points.shape)
        if not points.size:
            return np.empty(shape, int)
        points = points.reshape(-1, args[0].size)  # (point, group)
        args = args.reshape(len(args), -1)  # (argument, group)
        argument_sets, set_of_group = _distinct_columns(args)
        sets_are_few = len(argument_sets) <= max(1, len(set_of_group) // 2)  # the half is a judgement
        if kernel.shares_work and sets_are_few:
            results = np.empty((kernel.outputs, *points.shape), int)
            for index, column in enumerate(argument_sets):
                groups = set_of_group == index
                results[:, :, groups] = self._call_as_one_group(kernel, args[:, [column]], points[:, groups])
        else:
            unique, inverse = _distinct_columns(np.vstack([args, points]))
            results = self._call(kernel, args[:, unique], points[:, unique])[:, :, inverse]
        return results.reshape(shape)

    def _call_as_one_group(self, kernel: Kernel, args: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Record one call for the distinct points of several groups that have the same column of arguments."""
        unique, inverse = _distinct_columns(points.reshape(1, -1))
        results = self._call(kernel, args, points.ravel()[unique, None])
        return results.reshape(kernel.outputs, -1)[:, inverse].reshape(-1, *points.shape)

    def _call(self, kernel: Kernel, args: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Record one call of a kernel. The results are shaped (output, point, group)."""
        gathered = np.concatenate([args.ravel(), points.ravel()])
        call = KernelCall(kernel, arguments=len(args), points=len(points), groups=points.shape[1])
        return self._record(Code.Kernel, (kernel.outputs, *points.shape), [gathered], call)

    def _record(
        self, code: Code, shape: tuple[int, ...], operands: Sequence[np.ndarray], call: KernelCall | None = None
    ) -> np.ndarray:
        """Add an instruction with results of this shape, unless the same one has been recorded. Return their addresses."""
        key = (code, shape, call, *(operand.tobytes() for operand in operands))
        if key not in self._recorded:
            count = int(np.prod(shape))
            gathered = operands[0].size if call else 0  # a kernel needs room after its results for what it reads
            self._recorded[key] = self._next_address + np.arange(count).reshape(shape)
            if count:
                shaped = [operand.reshape(gathered or count, -1) for operand in operands]
                self._instructions.append(Instruction(code, count, self._next_address, shaped, call))
            self._next_address += padded(count) + padded(gathered)
        return self._recorded[key]

    def _needed_for(self, outputs: np.ndarray) -> list[Instruction]:
        """Return, in order, the instructions on which the values at these addresses depend."""
        is_needed = np.zeros(self._next_address + self._constant_count, bool)  # constants index it from the end
        is_needed[outputs] = True
        last_first = []
        for instruction in reversed(self._instructions):
            if is_needed[instruction.results].any():
                last_first.append(instruction)
                for operand in instruction.operands:
                    is_needed[operand] = True
        return last_first[::-1]

    def finish(self, outputs: Sequence[np.ndarray]) -> Tape:
        """Return a tape whose outputs are the values at these arrays of addresses."""
        output_addresses = np.concatenate([output.ravel() for output in outputs])
        recording = Recording(
            inputs=self.inputs,
            constants=np.concatenate([*self._constants, np.zeros(0)]),  # the empty array allows for there being none
            instructions=self._needed_for(output_addresses),
            end=self._next_address,
        )
        return recording.tape(output_addresses, shapes=tuple(output.shape for output in outputs))


def _distinct_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each distinct column's first occurrence, in order, and for every column which of those it is.

    To save time, one or two columns are taken to be distinct, which at worst repeats a little work.
    """
    count = columns.shape[1]
    # A strictly rising row proves cheaply that all columns differ. An elementwise operation has at most three rows.
    if count < 3 or any((np.diff(row) > 0).all() for row in columns[:3]):
        return np.arange(count), np.arange(count)
    inverse, _ = pd.factorize(columns[0])
    for row in columns[1:]:
        codes, values = pd.factorize(row)
        inverse, _ = pd.factorize(inverse * len(values) + codes)
    unique = np.empty(inverse.max() + 1, int)
    unique[inverse[::-1]] = np.arange(count)[::-1]  # backwards, so that the first occurrence is written last
    return unique, inverse
