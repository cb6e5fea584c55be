"""The machine that runs a tape: forwards for values, backwards for the gradient.

A tape is `words` (instructions), `places` (the addresses they read) and `constants`. Memory holds the inputs, then
the constants, then every instruction's results in order.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from likelihoods.kernels._jit import borrowing, entry, inner
from likelihoods.kernels._kernel import SIGNATURE
from likelihoods.kernels._special import digamma


class Code(IntEnum):
    """Instructions. Most are named after the PyTensor scalar operation they perform."""

    Add, Sub, Mul, TrueDiv, Switch, Sum, Dot, Max, Kernel = range(9)
    Pow, Maximum, Minimum, ArcTan2, LT, LE, EQ, NEQ = range(9, 17)
    Exp, Log, Log1p, Expm1, Sqrt, Abs, Sign, Softplus, Sigmoid, Log1mexp = range(17, 27)
    GammaLn, Erf, Erfc, Sin, Cos, Tanh, ArcTan, Floor, Detach = range(27, 36)


# `words` starts with these counts; then come the instructions, and last the kernels' specs.
INPUTS, MEMORY, INSTRUCTIONS, OUTPUTS, OUTPUTS_AT, HEADER = range(6)
# An instruction: code, number of results, their address, where three operands start in `places`, and for a sum
# its number of terms. For a kernel: arguments, points, groups, its function, and where its spec starts and ends.
WIDTH = 12


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel by address, so that kernels are compiled apart from the machine and only when needed."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(context.get_value_type(types.void), [*map(context.get_value_type, SIGNATURE.args)])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), cgutils.unpack_tuple(builder, values[1]))

    return types.void(address, arguments), emit


@intrinsic
def _view(_: Any, array: Any, offset: Any, shape: Any) -> Any:
    """Part of a flat array in another shape, without the cost of a reference count."""
    kind = types.Array(array.dtype, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        sizes, strides = cgutils.unpack_tuple(builder, values[2]), [context.get_constant(types.intp, 8)]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        view = context.make_array(kind)(context, builder)
        context.populate_array(view, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None)
        return view._getvalue()

    return kind(array, offset, shape), emit


@inner
def _apply(code: int, x: float, y: float) -> tuple[float, float]:
    """A function's value, and its derivative in the first operand where that is cheap to find."""
    if code == Code.Exp:
        value = math.exp(x)
        return value, value
    if code == Code.Log:
        return math.log(x), 1.0 / x
    if code == Code.LT:
        return 1.0 * (x < y), 0.0
    if code == Code.LE:
        return 1.0 * (x <= y), 0.0
    if code == Code.Log1mexp:
        if x > -0.6931471805599453:
            rest = -math.expm1(x)
            return math.log(rest), (rest - 1.0) / rest
        small = math.exp(x)
        return math.log1p(-small), -small / (1.0 - small)
    if code == Code.Pow:
        return (x * x, 2.0 * x) if y == 2.0 else (x**y, y * x ** (y - 1.0) if y != 0.0 else 0.0)
    if code == Code.Maximum:
        return (x, 1.0) if x >= y or x != x else (y, 0.0)
    if code == Code.Minimum:
        return (x, 1.0) if x <= y or x != x else (y, 0.0)
    if code == Code.ArcTan2:
        return math.atan2(x, y), y / (x * x + y * y)
    if code == Code.EQ:
        return 1.0 * (x == y), 0.0
    if code == Code.NEQ:
        return 1.0 * (x != y), 0.0
    if code == Code.Log1p:
        return math.log1p(x), 1.0 / (1.0 + x)
    if code == Code.Expm1:
        value = math.expm1(x)
        return value, value + 1.0 if x > -1.0 else math.exp(x)
    if code == Code.Sqrt:
        return math.sqrt(x), 0.5 / math.sqrt(x)
    if code == Code.Abs:
        return abs(x), math.copysign(1.0, x)
    if code == Code.Sign:
        return 1.0 * (x > 0.0) - 1.0 * (x < 0.0), 0.0
    if code == Code.Softplus or code == Code.Sigmoid:
        small = math.exp(-abs(x))
        rising = (1.0 if x > 0.0 else small) / (1.0 + small)
        if code == Code.Sigmoid:
            return rising, small / (1.0 + small) ** 2
        return max(x, 0.0) + math.log1p(small), rising
    if code == Code.GammaLn:
        return math.lgamma(x), digamma(x) if x > 0.0 else math.nan
    if code == Code.Erf:
        return math.erf(x), 1.1283791670955126 * math.exp(-x * x)
    if code == Code.Erfc:
        return math.erfc(x), -1.1283791670955126 * math.exp(-x * x)
    if code == Code.Sin:
        return math.sin(x), math.cos(x)
    if code == Code.Cos:
        return math.cos(x), -math.sin(x)
    if code == Code.Tanh:
        return math.tanh(x), 1.0 / math.cosh(x) ** 2
    if code == Code.ArcTan:
        return math.atan(x), 1.0 / (1.0 + x * x)
    return (np.floor(x), 0.0) if code == Code.Floor else (x, 0.0)


@borrowing
def _kernel(words: Any, at: int, memory: Any, bar: Any, backward: bool) -> None:
    """A kernel's arguments and points have been gathered just after its results."""
    count, out = words[at + 1], words[at + 2]
    arguments, points, groups = words[at + 6], words[at + 7], words[at + 8]
    args, t, outputs = out + count, out + count + arguments * groups, count // (points * groups)
    _call(
        words[at + 9],
        (
            _view(words, words[at + 10], (words[at + 11] - words[at + 10],)),
            _view(memory, args, (arguments, groups)),
            _view(memory, t, (points, groups)),
            _view(memory, out, (outputs, points, groups)),
            _view(bar, out, (outputs, points, groups)),
            _view(bar, args, (arguments, groups)),
            _view(bar, t, (points, groups)),
            backward,
        ),
    )


@borrowing
def forward(words: Any, places: Any, constants: Any, memory: Any, slopes: Any) -> None:
    """Run the tape on the inputs at the start of `memory`. Functions leave their derivatives in `slopes`."""
    for n in range(len(constants)):
        memory[words[INPUTS] + n] = constants[n]
    for at in range(HEADER, HEADER + WIDTH * words[INSTRUCTIONS], WIDTH):
        code, count, terms = words[at], np.uint64(words[at + 1]), np.uint64(words[at + 6])
        out, a, b, c = (
            np.uint64(words[at + 2]),
            np.uint64(words[at + 3]),
            np.uint64(words[at + 4]),
            np.uint64(words[at + 5]),
        )
        if code == Code.Add:
            for i in range(count):
                memory[out + i] = memory[places[a + i]] + memory[places[b + i]]
        elif code == Code.Sub:
            for i in range(count):
                memory[out + i] = memory[places[a + i]] - memory[places[b + i]]
        elif code == Code.Mul:
            for i in range(count):
                memory[out + i] = memory[places[a + i]] * memory[places[b + i]]
        elif code == Code.TrueDiv:
            for i in range(count):
                memory[out + i] = memory[places[a + i]] / memory[places[b + i]]
        elif code == Code.Switch:
            for i in range(count):
                memory[out + i] = memory[places[b + i] if memory[places[a + i]] != 0.0 else places[c + i]]
        elif code == Code.Sum or code == Code.Dot or code == Code.Max:
            for i in range(count):
                total = -math.inf if code == Code.Max else 0.0
                for k in range(i * terms, i * terms + terms):
                    x = memory[places[a + k]]
                    if code == Code.Max:
                        total = x if x > total or x != x else total
                    else:
                        total += x * memory[places[b + k]] if code == Code.Dot else x
                memory[out + i] = total
        elif code == Code.Kernel:
            for i in range(np.uint64((words[at + 6] + words[at + 7]) * words[at + 8])):
                memory[out + count + i] = memory[places[a + i]]
            _kernel(words, at, memory, memory, False)
        else:
            for i in range(count):
                memory[out + i], slopes[out + i] = _apply(code, memory[places[a + i]], memory[places[b + i]])


@borrowing
def backward(words: Any, places: Any, memory: Any, slopes: Any, bar: Any) -> None:
    """Fill `bar` with the derivatives of the first output. A zero passes nothing on, not even 0 × infinity."""
    for n in range(words[MEMORY]):
        bar[n] = 0.0
    bar[places[words[OUTPUTS_AT]]] = 1.0
    for at in range(HEADER + WIDTH * (words[INSTRUCTIONS] - 1), HEADER - 1, -WIDTH):
        code, count, terms = words[at], np.uint64(words[at + 1]), np.uint64(words[at + 6])
        out, a, b, c = (
            np.uint64(words[at + 2]),
            np.uint64(words[at + 3]),
            np.uint64(words[at + 4]),
            np.uint64(words[at + 5]),
        )
        if code == Code.Add or code == Code.Sub:
            sign = 1.0 if code == Code.Add else -1.0
            for i in range(count):
                bar[places[a + i]] += bar[out + i]
                bar[places[b + i]] += sign * bar[out + i]
        elif code == Code.Mul:
            for i in range(count):
                if bar[out + i] != 0.0:
                    g = bar[out + i]
                    bar[places[a + i]] += g * memory[places[b + i]]
                    bar[places[b + i]] += g * memory[places[a + i]]
        elif code == Code.TrueDiv:
            for i in range(count):
                if bar[out + i] != 0.0:
                    g = bar[out + i]
                    g /= memory[places[b + i]]
                    bar[places[a + i]] += g
                    bar[places[b + i]] -= g * memory[out + i]
        elif code == Code.Switch:
            for i in range(count):
                bar[places[b + i] if memory[places[a + i]] != 0.0 else places[c + i]] += bar[out + i]
        elif code == Code.Sum or code == Code.Dot or code == Code.Max:
            for i in range(count):
                if bar[out + i] != 0.0:
                    g = bar[out + i]
                    for k in range(i * terms, i * terms + terms):
                        if code == Code.Sum:
                            bar[places[a + k]] += g
                        elif code == Code.Dot:
                            bar[places[a + k]] += g * memory[places[b + k]]
                            bar[places[b + k]] += g * memory[places[a + k]]
                        elif memory[places[a + k]] == memory[out + i]:
                            bar[places[a + k]] += g
                            break
        elif code == Code.Kernel:
            for i in range(count):
                if bar[out + i] != 0.0:
                    _kernel(words, at, memory, bar, True)
                    for k in range(np.uint64((words[at + 6] + words[at + 7]) * words[at + 8])):
                        bar[places[a + k]] += bar[out + count + k]
                    break
        elif not (Code.LT <= code <= Code.NEQ or code == Code.Detach):
            for i in range(count):
                if bar[out + i] != 0.0:
                    g = bar[out + i]
                    bar[places[a + i]] += g * slopes[out + i]
                    if code <= Code.ArcTan2:
                        x, y = memory[places[a + i]], memory[places[b + i]]
                        bar[places[b + i]] += g * _second(code, x, y, memory[out + i], slopes[out + i])


@inner
def _second(code: int, x: float, y: float, value: float, first: float) -> float:
    """The derivative in the second operand."""
    if code == Code.Pow:
        return value * math.log(x) if x > 0.0 else 0.0
    return -x / (x * x + y * y) if code == Code.ArcTan2 else 1.0 - first


@borrowing
def value_and_gradient(words: Any, places: Any, constants: Any, x: Any, gradient: Any, work: Any) -> float:
    """The first output, and in `gradient` its derivatives in the inputs. `work` is three times the memory."""
    size = words[MEMORY]
    memory, slopes, bar = _view(work, 0, (size,)), _view(work, size, (size,)), _view(work, 2 * size, (size,))
    for i in range(words[INPUTS]):
        memory[i] = x[i]
    forward(words, places, constants, memory, slopes)
    backward(words, places, memory, slopes, bar)
    for i in range(words[INPUTS]):
        gradient[i] = bar[i]
    return memory[places[words[OUTPUTS_AT]]]


@entry
def run(words: Any, places: Any, constants: Any, inputs: Any, results: Any, gradients: bool) -> None:
    """For each row of inputs: every output, or the first output followed by its gradient."""
    memory, slopes = np.empty((3 if gradients else 1) * words[MEMORY]), np.empty(words[MEMORY])
    for row in range(len(inputs)):
        if gradients:
            results[row, 0] = value_and_gradient(words, places, constants, inputs[row], results[row, 1:], memory)
        else:
            for i in range(words[INPUTS]):
                memory[i] = inputs[row, i]
            forward(words, places, constants, memory, slopes)
            for i in range(words[OUTPUTS]):
                results[row, i] = memory[places[words[OUTPUTS_AT] + i]]
