"""Lay recorded instructions out as a tape, in the format that `instructions` describes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from infer.engine.instructions import FUNCTION, HEADER, LISTED, RUN, SAME, WIDTH, WITHOUT_DERIVATIVE, Code
from infer.engine.tape import Tape
from likelihoods.kernels.kernel import Kernel
from likelihoods.kernels.lanes import LANES, padded


class KernelCall(NamedTuple):
    """A kernel, with the numbers of arguments, points and groups that one call gives it."""

    kernel: Kernel
    arguments: int
    points: int
    groups: int


@dataclass(frozen=True)
class Instruction:
    """One recorded operation. Its addresses are the provisional ones of a `Recorder`."""

    code: Code
    count: int  # the number of results
    out: int  # the address of the first result
    operands: list[np.ndarray]  # addresses shaped (result, term); a kernel's one operand is all that it reads
    call: KernelCall | None

    @property
    def results(self) -> slice:
        return slice(self.out, self.out + self.count)


@dataclass(frozen=True)
class Recording:
    """What a `Recorder` has collected, ready to be given final addresses."""

    inputs: int
    constants: np.ndarray
    instructions: list[Instruction]
    end: int  # the provisional address after the last result

    def tape(self, outputs: np.ndarray, shapes: tuple[tuple[int, ...], ...]) -> Tape:
        """Return the tape. `outputs` holds the addresses of all the outputs end to end, and `shapes` their shapes."""
        places = _Places(self._final(outputs))
        specs_start = HEADER + WIDTH * len(self.instructions)
        body: list[int] = []
        specs: list[int] = []
        kernels: dict[int, Kernel] = {}
        for instruction, wanted in zip(self.instructions, self._wanted_derivatives(), strict=True):
            terms = instruction.operands[0].shape[1]
            row = [instruction.code, instruction.count, instruction.out + self._shift, wanted, terms]
            for operand in instruction.operands:
                row += places.pattern_and_place(_in_blocks(self._final(operand)))
            if call := instruction.call:
                kernels[HEADER + len(body) + FUNCTION] = call.kernel
                function = 0  # `Tape.linked` fills in the address
                spec_start = specs_start + len(specs)
                spec_end = spec_start + len(call.kernel.spec)
                row += [call.arguments, call.points, call.groups, function, spec_start, spec_end]
                specs += call.kernel.spec
            body += row + [0] * (WIDTH - len(row))
        memory = self.end + self._shift + LANES  # with a spare block, since a run's padding may reach past the end
        header = [self.inputs, memory, len(self.instructions), len(outputs)]
        words = np.array(header + body + specs, np.int64)
        return Tape(words, places.array(), self.constants, shapes, kernels).linked()

    @property
    def _shift(self) -> int:
        """How far the results move up to make room for the constants."""
        return int(padded(self.inputs + len(self.constants)) - padded(self.inputs))

    def _final(self, addresses: np.ndarray) -> np.ndarray:
        """Turn provisional addresses into final ones: the inputs stay, the constants follow them, and the results move up."""
        if_constant = self.inputs - 1 - addresses
        otherwise = np.where(addresses < self.inputs, addresses, addresses + self._shift)
        return np.where(addresses < 0, if_constant, otherwise)

    def _wanted_derivatives(self) -> list[int]:
        """Return each instruction's WANTED word: a bit for each operand through which a derivative reaches an input."""
        reaches_input = np.arange(self.end + len(self.constants)) < self.inputs  # constants index it from the end
        words = []
        for instruction in self.instructions:
            has_derivative = instruction.code not in WITHOUT_DERIVATIVE
            wanted = [has_derivative and reaches_input[operand].any() for operand in instruction.operands]
            if instruction.code == Code.Switch:
                wanted[0] = False  # the condition
            reaches_input[instruction.results] = any(wanted)
            words.append(sum(int(bit) << position for position, bit in enumerate(wanted)))
        return words


class _Places:
    """Builds a tape's `places`: the outputs' addresses, and then those of each operand that has no simple pattern."""

    def __init__(self, outputs: np.ndarray) -> None:
        self._lists = [outputs]
        self._length = len(outputs)

    def pattern_and_place(self, addresses: np.ndarray) -> list[int]:
        """Return the two words that describe an operand with these addresses, and list the addresses if necessary."""
        gaps = np.diff(addresses)
        if (gaps == 1).all():
            return [RUN, addresses[0]]
        if not gaps.any():
            return [SAME, addresses[0]]
        start = self._length
        self._lists.append(addresses)
        self._length += len(addresses)
        return [LISTED, start]

    def array(self) -> np.ndarray:
        return np.concatenate(self._lists).astype(np.uint32)


def _in_blocks(addresses: np.ndarray) -> np.ndarray:
    """Put addresses shaped (result, term) in the order in which the machine reads them: block, then term, then lane.

    The last block is padded so as to keep any simple pattern: it continues a run, or else repeats the last address.
    """
    count, terms = addresses.shape
    in_last_block = count % LANES
    if in_last_block:
        is_consecutive = (np.diff(addresses[-in_last_block:], axis=0) == 1).all(axis=0)
        is_run = is_consecutive & (in_last_block > 1 or addresses[-1] % LANES == 0)  # one address must start a block
        increments = np.where(is_run, 1, 0)
        padding = addresses[-1] + increments * np.arange(1, LANES - in_last_block + 1)[:, None]
        addresses = np.concatenate([addresses, padding])
    return addresses.reshape(padded(count) // LANES, LANES, terms).swapaxes(1, 2).ravel()
