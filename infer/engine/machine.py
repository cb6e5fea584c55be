"""The machine that runs a tape, eight numbers at a time: forwards for values, backwards for the gradient."""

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

type Operand = tuple[int, int]  # a pattern and a place


@intrinsic
def _call(_: TypingContext, address: types.Integer, arguments: types.Tuple) -> Intrinsic:
    """Call a kernel by address, so that kernels are compiled apart from the machine and only when needed."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> None:
        kind = ir.FunctionType(context.get_value_type(types.void), [*map(context.get_value_type, SIGNATURE.args)])
        unpacked = [builder.extract_value(values[1], n) for n in range(len(arguments))]
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.void(address, arguments), emit


@borrowing
def _kernel(words: np.ndarray, step: np.ndarray, memory: np.ndarray, bar: np.ndarray, backward: bool) -> None:
    """A kernel's arguments and points have been gathered just after its results."""
    count, out = step[word.COUNT], step[word.OUT]
    arguments, points, groups = step[word.ARGUMENTS], step[word.POINTS], step[word.GROUPS]
    args, outputs = out + padded(count), count // (points * groups)
    _call(
        step[word.FUNCTION],
        (
            view(words, step[word.SPEC], (step[word.SPEC_END] - step[word.SPEC],)),
            view(memory, args, (arguments, groups)),
            view(memory, args + arguments * groups, (points, groups)),
            view(memory, out, (outputs, points, groups)),
            view(bar, out, (outputs, points, groups)),
            view(bar, args, (arguments, groups)),
            view(bar, args + arguments * groups, (points, groups)),
            backward,
        ),
    )


@inlined
def _gathered(step: np.ndarray) -> int:
    return int((step[word.ARGUMENTS] + step[word.POINTS]) * step[word.GROUPS])


@inlined
def _operand(step: np.ndarray, which: int) -> Operand:
    return step[which], step[which + 1]


@inlined
def _address(places: np.ndarray, operand: Operand, i: int) -> int:
    pattern, place = operand
    return place + i if pattern == RUN else place if pattern == SAME else places[place + i]


@inlined
def _fetch(memory: np.ndarray, places: np.ndarray, operand: Operand, i: int) -> Lanes:
    pattern, place = operand
    if pattern == RUN:
        return load(memory, place + i)
    return spread(memory[np.uint64(place)]) if pattern == SAME else gather(memory, places, place + i)


@inlined
def _give(bar: np.ndarray, places: np.ndarray, operand: Operand, i: int, pull: Lanes, owed: Lanes) -> Lanes:
    """Add to an operand's derivatives. What is due to a single address is returned as owed, to be summed once."""
    pattern, place = operand
    if pattern == RUN:
        store(bar, place + i, load(bar, place + i) + pull)
    elif pattern == SAME:
        return owed + pull
    else:
        scatter_add(bar, places, place + i, pull)
    return owed


@inlined
def _settle(bar: np.ndarray, operand: Operand, owed: Lanes) -> None:
    if operand[0] == SAME:
        bar[np.uint64(operand[1])] += total(owed)


@inlined
def _scaled(pull: Lanes, slope: Lanes) -> Lanes:
    """A zero passes nothing on, not even 0 × infinity."""
    return where(pull != 0.0, pull * slope, 0.0)


@inlined
def _take(bar: np.ndarray, index: int) -> Lanes:
    """A block of derivatives, leaving zeros for the next run."""
    pull = load(bar, index)
    store(bar, index, 0.0)
    return pull


@borrowing
def _forward(words: np.ndarray, places: np.ndarray, inputs: np.ndarray, memory: np.ndarray) -> None:
    for i in range(words[INPUTS]):
        memory[i] = inputs[i]
    for at in range(HEADER, HEADER + WIDTH * words[INSTRUCTIONS], WIDTH):
        step = view(words, at, (WIDTH,))
        code, count, out = step[word.CODE], step[word.COUNT], step[word.OUT]
        a, b, c = _operand(step, word.FIRST), _operand(step, word.SECOND), _operand(step, word.THIRD)
        width = padded(count)
        if code < Code.Switch:
            for i in range(0, width, LANES):
                store(memory, out + i, binary(code, _fetch(memory, places, a, i), _fetch(memory, places, b, i)))
        elif code == Code.Switch:
            for i in range(0, width, LANES):
                chosen = _fetch(memory, places, a, i) != 0.0
                store(memory, out + i, where(chosen, _fetch(memory, places, b, i), _fetch(memory, places, c, i)))
        elif code < Code.Pow:
            for i in range(0, width, LANES):
                store(memory, out + i, unary(code, _fetch(memory, places, a, i)))
        elif code < Code.Sum:
            for i in range(count):
                x, y = memory[_address(places, a, i)], memory[_address(places, b, i)]
                memory[out + i] = single(code, x, y)
        elif code == Code.Kernel:
            for i in range(0, _gathered(step), LANES):
                store(memory, out + width + i, _fetch(memory, places, a, i))
            _kernel(words, step, memory, memory, False)
        else:
            for i in range(0, width, LANES):
                found = spread(-math.inf if code == Code.Max else 0.0)
                for k in range(i * step[word.TERMS], (i + LANES) * step[word.TERMS], LANES):
                    x = _fetch(memory, places, a, k)
                    if code == Code.Max:
                        found = binary(Code.Maximum, found, x)
                    else:
                        found += x * _fetch(memory, places, b, k) if code == Code.Dot else x
                store(memory, out + i, found)


@borrowing
def _back_through_kernel(
    words: np.ndarray, step: np.ndarray, places: np.ndarray, memory: np.ndarray, bar: np.ndarray
) -> None:
    out, width = step[word.OUT], padded(step[word.COUNT])
    for first in range(0, width, LANES):
        if any_of(load(bar, out + first) != 0.0):
            _kernel(words, step, memory, bar, True)
            for i in range(0, width, LANES):
                _take(bar, out + i)
            operand, owed = _operand(step, word.FIRST), spread(0.0)
            for i in range(0, _gathered(step), LANES):
                owed = _give(bar, places, operand, i, _take(bar, out + width + i), owed)
            _settle(bar, operand, owed)
            return


@borrowing
def _back_one_by_one(step: np.ndarray, places: np.ndarray, memory: np.ndarray, bar: np.ndarray) -> None:
    code, out = step[word.CODE], step[word.OUT]
    for i in range(step[word.COUNT]):
        pull, bar[out + i] = bar[out + i], 0.0
        if pull != 0.0:
            x, y = _address(places, _operand(step, word.FIRST), i), _address(places, _operand(step, word.SECOND), i)
            for n in range(2):
                if step[word.WANTED] >> n & 1:
                    bar[y if n else x] += pull * single_slope(code, memory[x], memory[y], memory[out + i], n == 1)


@borrowing
def _backward(words: np.ndarray, places: np.ndarray, memory: np.ndarray, bar: np.ndarray) -> None:
    """Add the derivatives of the first output to the inputs' entries of `bar`."""
    bar[places[0]] = 1.0
    for at in range(HEADER + WIDTH * (words[INSTRUCTIONS] - 1), HEADER - 1, -WIDTH):
        step = view(words, at, (WIDTH,))
        code, out, wanted = step[word.CODE], step[word.OUT], step[word.WANTED]
        if wanted == 0:
            continue
        if code == Code.Kernel:
            _back_through_kernel(words, step, places, memory, bar)
            continue
        if Code.Pow <= code < Code.Sum:
            _back_one_by_one(step, places, memory, bar)
            continue
        a, b, c = _operand(step, word.FIRST), _operand(step, word.SECOND), _operand(step, word.THIRD)
        terms, owed_first, owed_second = step[word.TERMS], spread(0.0), spread(0.0)
        first, second = (b, c) if code == Code.Switch else (a, b)
        wanted >>= code == Code.Switch
        for i in range(0, padded(step[word.COUNT]), LANES):
            pull = _take(bar, out + i)
            for k in range(i * terms, (i + LANES) * terms if any_of(pull != 0.0) else 0, LANES):
                if code == Code.Add or code == Code.Sub or code == Code.Sum:
                    by_first, by_other = pull, -pull if code == Code.Sub else pull
                elif Code.Switch < code < Code.Pow:
                    slope = unary_slope(code, _fetch(memory, places, a, k), load(memory, out + i))
                    by_first, by_other = _scaled(pull, slope), pull
                else:
                    x = _fetch(memory, places, a, k)
                    if code == Code.Mul or code == Code.Dot or code == Code.TrueDiv:
                        y = _fetch(memory, places, b, k)
                        if code == Code.TrueDiv:
                            y = 1.0 / y
                            x = -load(memory, out + i) * y
                        by_first, by_other = _scaled(pull, y), _scaled(pull, x)
                    else:  # a choice: the derivative goes to the first operand that was chosen
                        chosen = x != 0.0 if code == Code.Switch else x == load(memory, out + i)
                        by_first, by_other = where(chosen, pull, 0.0), where(chosen, 0.0, pull)
                        pull = by_other
                if wanted & 1:
                    owed_first = _give(bar, places, first, k, by_first, owed_first)
                if wanted & 2:
                    owed_second = _give(bar, places, second, k, by_other, owed_second)
        _settle(bar, first, owed_first)
        _settle(bar, second, owed_second)


@borrowing
def evaluate(words: np.ndarray, places: np.ndarray, x: np.ndarray, gradient: np.ndarray, work: np.ndarray) -> float:
    """The first output. Its derivatives go in `gradient`, unless that is empty. `work` is from `Tape.workspace`."""
    bar = view(work, words[MEMORY], (words[MEMORY],))
    _forward(words, places, x, work)
    if len(gradient):
        _backward(words, places, work, bar)
    for i in range(len(gradient)):
        gradient[i], bar[i] = bar[i], 0.0
    return work[places[0]]


@entry
def run(
    words: np.ndarray, places: np.ndarray, work: np.ndarray, inputs: np.ndarray, results: np.ndarray, gradients: bool
) -> None:
    """For each row of inputs: every output, or the first output followed by its gradient."""
    for row in range(len(inputs)):
        if gradients:
            results[row, 0] = evaluate(words, places, inputs[row], results[row, 1:], work)
        else:
            _forward(words, places, inputs[row], work)
            for i in range(words[OUTPUTS]):
                results[row, i] = work[places[i]]
