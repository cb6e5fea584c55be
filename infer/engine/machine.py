"""The machine that runs a tape, eight numbers at a time: forwards for values, backwards for the gradient.

The backward pass is reverse-mode automatic differentiation. Beside `memory`, which holds the values, is an array of the
same size, `adjoints`. An *adjoint* is the derivative of the tape's first output in the value at that address. Each
instruction, from the last to the first, passes the adjoints of its results on to its operands by the chain rule. It
also sets its results' adjoints back to zero, so that the array is ready for the next run.

`instructions` describes the layout of a tape.
"""

import math

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from infer.engine import instructions as word
from infer.engine.functions import Lanes, binary, single, single_slope, unary, unary_slope
from infer.engine.instructions import HEADER, INPUTS, INSTRUCTIONS, MEMORY, OUTPUTS, RUN, SAME, WIDTH, Code
from likelihoods.kernels.jit import Context, Intrinsic, Signature, TypingContext, borrowing, entry, inlined, view
from likelihoods.kernels.kernel import SIGNATURE
from likelihoods.kernels.lanes import LANES, any_of, gather, load, padded, scatter_add, spread, store, total, where

type Operand = tuple[int, int]  # a pattern and a place, as `instructions` defines them


@intrinsic
def _call(_: TypingContext, address: types.Integer, arguments: types.Tuple) -> Intrinsic:
    """Call a kernel by address, so that kernels are compiled apart from the machine and only when needed."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> None:
        kind = ir.FunctionType(context.get_value_type(types.void), [*map(context.get_value_type, SIGNATURE.args)])
        unpacked = [builder.extract_value(values[1], n) for n in range(len(arguments))]
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.void(address, arguments), emit


@borrowing
def _run_kernel(
    words: np.ndarray, instruction: np.ndarray, memory: np.ndarray, adjoints: np.ndarray, backward: bool
) -> None:
    """Call an instruction's kernel, forwards or backwards. Its arguments and points lie just after its results."""
    count = instruction[word.COUNT]
    out = instruction[word.OUT]
    arguments = instruction[word.ARGUMENTS]
    points = instruction[word.POINTS]
    groups = instruction[word.GROUPS]
    outputs = count // (points * groups)
    arguments_start = out + padded(count)
    points_start = arguments_start + arguments * groups
    _call(
        instruction[word.FUNCTION],
        (
            view(words, instruction[word.SPEC], (instruction[word.SPEC_END] - instruction[word.SPEC],)),
            view(memory, arguments_start, (arguments, groups)),
            view(memory, points_start, (points, groups)),
            view(memory, out, (outputs, points, groups)),
            view(adjoints, out, (outputs, points, groups)),
            view(adjoints, arguments_start, (arguments, groups)),
            view(adjoints, points_start, (points, groups)),
            backward,
        ),
    )


@inlined
def _kernel_input_count(instruction: np.ndarray) -> int:
    """Return how many numbers a kernel reads: the arguments and the points of every group."""
    return int((instruction[word.ARGUMENTS] + instruction[word.POINTS]) * instruction[word.GROUPS])


@inlined
def _operand(instruction: np.ndarray, which: int) -> Operand:
    """Return an instruction's FIRST, SECOND or THIRD operand."""
    return instruction[which], instruction[which + 1]


@inlined
def _address(places: np.ndarray, operand: Operand, i: int) -> int:
    """Return the address of an operand's i-th element."""
    pattern, place = operand
    if pattern == RUN:
        return place + i
    if pattern == SAME:
        return place
    return places[place + i]


@inlined
def _fetch(memory: np.ndarray, places: np.ndarray, operand: Operand, i: int) -> Lanes:
    """Return the block of an operand's values that starts at its i-th element."""
    pattern, place = operand
    if pattern == RUN:
        return load(memory, place + i)
    return spread(memory[np.uint64(place)]) if pattern == SAME else gather(memory, places, place + i)


@inlined
def _add_adjoints(
    adjoints: np.ndarray, places: np.ndarray, operand: Operand, i: int, adjoint: Lanes, pending: Lanes
) -> Lanes:
    """Add to the adjoints of the block of an operand that starts at its i-th element, and return the new `pending`.

    If the operand is one address throughout, the additions collect in `pending` instead, to be summed only once.
    """
    pattern, place = operand
    if pattern == RUN:
        store(adjoints, place + i, load(adjoints, place + i) + adjoint)
    elif pattern == SAME:
        return pending + adjoint
    else:
        scatter_add(adjoints, places, place + i, adjoint)
    return pending


@inlined
def _add_pending(adjoints: np.ndarray, operand: Operand, pending: Lanes) -> None:
    """Add what `_add_adjoints` has collected to the adjoint of an operand that is one address throughout."""
    if operand[0] == SAME:
        adjoints[np.uint64(operand[1])] += total(pending)


@inlined
def _chain(adjoint: Lanes, slope: Lanes) -> Lanes:
    """Multiply an adjoint by a slope. A zero adjoint passes nothing on, even if the slope is infinite or NaN."""
    return where(adjoint != 0.0, adjoint * slope, 0.0)


@inlined
def _take_adjoints(adjoints: np.ndarray, index: int) -> Lanes:
    """Return a block of adjoints, and leave zeros in their place for the next run."""
    adjoint = load(adjoints, index)
    store(adjoints, index, 0.0)
    return adjoint


@borrowing
def _forward(words: np.ndarray, places: np.ndarray, inputs: np.ndarray, memory: np.ndarray) -> None:
    """Copy the inputs into memory, and run every instruction in order."""
    for i in range(words[INPUTS]):
        memory[i] = inputs[i]
    for start in range(HEADER, HEADER + WIDTH * words[INSTRUCTIONS], WIDTH):
        instruction = view(words, start, (WIDTH,))
        code = instruction[word.CODE]
        count = instruction[word.COUNT]
        out = instruction[word.OUT]
        a = _operand(instruction, word.FIRST)
        b = _operand(instruction, word.SECOND)
        c = _operand(instruction, word.THIRD)
        width = padded(count)
        if code < Code.Switch:  # two operands
            for i in range(0, width, LANES):
                store(memory, out + i, binary(code, _fetch(memory, places, a, i), _fetch(memory, places, b, i)))
        elif code == Code.Switch:
            for i in range(0, width, LANES):
                chosen = _fetch(memory, places, a, i) != 0.0
                store(memory, out + i, where(chosen, _fetch(memory, places, b, i), _fetch(memory, places, c, i)))
        elif code < Code.Pow:  # one operand
            for i in range(0, width, LANES):
                store(memory, out + i, unary(code, _fetch(memory, places, a, i)))
        elif code < Code.Sum:  # one number at a time
            for i in range(count):
                x = memory[_address(places, a, i)]
                y = memory[_address(places, b, i)]
                memory[out + i] = single(code, x, y)
        elif code == Code.Kernel:  # first gather what it reads into one stretch of memory
            for i in range(0, _kernel_input_count(instruction), LANES):
                store(memory, out + width + i, _fetch(memory, places, a, i))
            _run_kernel(words, instruction, memory, memory, False)
        else:  # a reduction, in which each lane accumulates the terms of one result
            for i in range(0, width, LANES):
                reduced = spread(-math.inf if code == Code.Max else 0.0)
                for k in range(i * instruction[word.TERMS], (i + LANES) * instruction[word.TERMS], LANES):
                    x = _fetch(memory, places, a, k)
                    if code == Code.Max:
                        reduced = binary(Code.Maximum, reduced, x)
                    else:
                        reduced += x * _fetch(memory, places, b, k) if code == Code.Dot else x
                store(memory, out + i, reduced)


@borrowing
def _back_through_kernel(
    words: np.ndarray, instruction: np.ndarray, places: np.ndarray, memory: np.ndarray, adjoints: np.ndarray
) -> None:
    """Pass the adjoints of a kernel's results on to its arguments and points. The call is skipped if all are zero."""
    out = instruction[word.OUT]
    width = padded(instruction[word.COUNT])
    for first in range(0, width, LANES):
        if any_of(load(adjoints, out + first) != 0.0):
            _run_kernel(words, instruction, memory, adjoints, True)
            for i in range(0, width, LANES):
                _take_adjoints(adjoints, out + i)
            operand = _operand(instruction, word.FIRST)
            pending = spread(0.0)
            for i in range(0, _kernel_input_count(instruction), LANES):
                adjoint = _take_adjoints(adjoints, out + width + i)
                pending = _add_adjoints(adjoints, places, operand, i, adjoint, pending)
            _add_pending(adjoints, operand, pending)
            return


@borrowing
def _back_one_by_one(instruction: np.ndarray, places: np.ndarray, memory: np.ndarray, adjoints: np.ndarray) -> None:
    """Pass the adjoints of an instruction that has no SIMD form on to its operands."""
    code = instruction[word.CODE]
    out = instruction[word.OUT]
    for i in range(instruction[word.COUNT]):
        adjoint = adjoints[out + i]
        adjoints[out + i] = 0.0
        if adjoint != 0.0:
            first = _address(places, _operand(instruction, word.FIRST), i)
            second = _address(places, _operand(instruction, word.SECOND), i)
            for which in range(2):
                if instruction[word.WANTED] >> which & 1:
                    slope = single_slope(code, memory[first], memory[second], memory[out + i], which == 1)
                    adjoints[second if which else first] += adjoint * slope


@borrowing
def _backward(words: np.ndarray, places: np.ndarray, memory: np.ndarray, adjoints: np.ndarray) -> None:
    """Run the instructions in reverse, which adds the gradient of the first output to the inputs' adjoints."""
    adjoints[places[0]] = 1.0
    for start in range(HEADER + WIDTH * (words[INSTRUCTIONS] - 1), HEADER - 1, -WIDTH):
        instruction = view(words, start, (WIDTH,))
        code = instruction[word.CODE]
        out = instruction[word.OUT]
        wanted = instruction[word.WANTED]
        if wanted == 0:
            continue
        if code == Code.Kernel:
            _back_through_kernel(words, instruction, places, memory, adjoints)
            continue
        if Code.Pow <= code < Code.Sum:
            _back_one_by_one(instruction, places, memory, adjoints)
            continue
        a = _operand(instruction, word.FIRST)
        b = _operand(instruction, word.SECOND)
        c = _operand(instruction, word.THIRD)
        terms = instruction[word.TERMS]
        pending_first = spread(0.0)
        pending_second = spread(0.0)
        # At most two operands get a derivative. The condition of a Switch gets none, so its branches are those two.
        first, second = (b, c) if code == Code.Switch else (a, b)
        if code == Code.Switch:
            wanted >>= 1
        for i in range(0, padded(instruction[word.COUNT]), LANES):
            adjoint = _take_adjoints(adjoints, out + i)
            end = (i + LANES) * terms if any_of(adjoint != 0.0) else 0  # a block of zeros has nothing to pass on
            for k in range(i * terms, end, LANES):
                if code == Code.Add or code == Code.Sub or code == Code.Sum:
                    to_first = adjoint
                    to_second = -adjoint if code == Code.Sub else adjoint
                elif Code.Switch < code < Code.Pow:
                    slope = unary_slope(code, _fetch(memory, places, a, k), load(memory, out + i))
                    to_first = _chain(adjoint, slope)
                    to_second = adjoint  # is not used, as there is no second operand
                else:
                    x = _fetch(memory, places, a, k)
                    if code == Code.Mul or code == Code.Dot or code == Code.TrueDiv:
                        y = _fetch(memory, places, b, k)
                        if code == Code.TrueDiv:  # as in a product, y becomes the slope in x, and x that in y
                            y = 1.0 / y
                            x = -load(memory, out + i) * y
                        to_first = _chain(adjoint, y)
                        to_second = _chain(adjoint, x)
                    else:  # a choice: the derivative goes to the first operand that was chosen
                        chosen = x != 0.0 if code == Code.Switch else x == load(memory, out + i)
                        to_first = where(chosen, adjoint, 0.0)
                        to_second = where(chosen, 0.0, adjoint)
                        adjoint = to_second  # so that a later term which ties for the maximum gets nothing
                if wanted & 1:
                    pending_first = _add_adjoints(adjoints, places, first, k, to_first, pending_first)
                if wanted & 2:
                    pending_second = _add_adjoints(adjoints, places, second, k, to_second, pending_second)
        _add_pending(adjoints, first, pending_first)
        _add_pending(adjoints, second, pending_second)


@borrowing
def evaluate(words: np.ndarray, places: np.ndarray, x: np.ndarray, gradient: np.ndarray, work: np.ndarray) -> float:
    """Return the tape's first output at x, and put its derivatives in `gradient`, unless that is empty.

    `work` is one row of `Tape.workspace`.
    """
    adjoints = view(work, words[MEMORY], (words[MEMORY],))
    _forward(words, places, x, work)
    if len(gradient):
        _backward(words, places, work, adjoints)
    for i in range(len(gradient)):
        gradient[i] = adjoints[i]
        adjoints[i] = 0.0
    return work[places[0]]


@entry
def run(
    words: np.ndarray, places: np.ndarray, work: np.ndarray, inputs: np.ndarray, results: np.ndarray, gradients: bool
) -> None:
    """Fill a row of `results` for each row of inputs: every output, or with `gradients` the first and its gradient."""
    for row in range(len(inputs)):
        if gradients:
            results[row, 0] = evaluate(words, places, inputs[row], results[row, 1:], work)
        else:
            _forward(words, places, inputs[row], work)
            for i in range(words[OUTPUTS]):
                results[row, i] = work[places[i]]
