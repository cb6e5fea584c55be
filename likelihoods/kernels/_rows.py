"""Arithmetic on rows of numbers, in plain floats (SIMD) or in wide numbers that cannot underflow.

A wide number is stored in a complex128: the real part times 2^(256 × the imaginary part). A kernel written with
these functions runs in either arithmetic, chosen by the type of its arrays. Rows are padded to `LANES` numbers.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from likelihoods.kernels._jit import inner

LANES = 4
UNDERFLOW = 1e-270  # a plain result below this may have lost digits on the way
_BASE, _HALF = 2.0**256, 2.0**128


@inner
def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@inner
def _wide(mantissa: float, exponent: float) -> complex:
    if mantissa == 0.0 or not math.isfinite(mantissa):
        return complex(mantissa, 0.0)
    while abs(mantissa) < 1.0 / _HALF:
        mantissa, exponent = mantissa * _BASE, exponent - 1.0
    while abs(mantissa) > _HALF:
        mantissa, exponent = mantissa / _BASE, exponent + 1.0
    return complex(mantissa, exponent)


def _either(plain: Any, wide: Any) -> Any:
    """A function with one body for each arithmetic, chosen by the type of its first argument."""

    def stub(*args: Any) -> Any:
        raise NotImplementedError("Only compiled code can call this.")

    def choose(*args: Any) -> Any:
        return wide if isinstance(getattr(args[0], "dtype", args[0]), types.Complex) else plain

    options = {"error_model": "numpy", "no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    overload(stub, strict=False, jit_options=options)(choose)
    return stub


def _wide_sum(a: complex, b: complex) -> complex:
    if a.real == 0.0 or (b.real != 0.0 and b.imag > a.imag):
        a, b = b, a
    if b.real == 0.0 or a.imag - b.imag > 1.0:
        return a
    return _wide(a.real + (b.real if a.imag == b.imag else b.real / _BASE), a.imag)


lift = _either(lambda like, x: x, lambda like, x: _wide(x, 0.0))
lower = _either(lambda a: a, lambda a: a.real * 2.0 ** (128.0 * a.imag) * 2.0 ** (128.0 * a.imag))
log = _either(lambda a: math.log(a), lambda a: math.log(a.real) + a.imag * math.log(_BASE))
add = _either(lambda a, b: a + b, _wide_sum)
mul = _either(lambda a, b: a * b, lambda a, b: _wide(a.real * b.real, a.imag + b.imag))
inverse = _either(lambda a: 1.0 / a, lambda a: _wide(1.0 / a.real, -a.imag))

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def _each_block(context: Any, builder: Any, signature: Any, values: Any, body: Callable[..., None]) -> None:
    """Emit a loop over the SIMD blocks of every (array, row) pair among the arguments."""
    rows = []
    for index, kind in enumerate(signature.args):
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, values[index])
            width = builder.extract_value(array.shape, 1)
            row = context.cast(builder, values[index + 1], signature.args[index + 1], types.intp)
            rows.append(builder.bitcast(builder.gep(array.data, [builder.mul(row, width)]), _VECTOR.as_pointer()))
    with cgutils.for_range(builder, builder.udiv(width, width.type(LANES))) as loop:
        body(*(builder.gep(row, [loop.index]) for row in rows))


def _accumulate(builder: Any, target: Any, a: Any, b: Any) -> None:
    product = builder.fmul(a, b, flags=["contract"])
    builder.store(builder.fadd(builder.load(target, align=8), product, flags=["contract"]), target, align=8)


@intrinsic
def _simd_axpy(_: Any, y: Any, i: Any, x: Any, j: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        spread = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            spread = builder.insert_element(spread, values[4], ir.IntType(32)(lane))
        _each_block(
            context,
            builder,
            signature,
            values,
            lambda y, x: _accumulate(builder, y, builder.load(x, align=8), spread),
        )

    return types.void(y, i, x, j, factor), emit


@intrinsic
def _simd_fma(_: Any, y: Any, i: Any, a: Any, j: Any, b: Any, k: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def body(y: Any, a: Any, b: Any) -> None:
            _accumulate(builder, y, builder.load(a, align=8), builder.load(b, align=8))

        _each_block(context, builder, signature, values, body)

    return types.void(y, i, a, j, b, k), emit


@intrinsic
def _simd_dot(_: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, [0.0] * LANES))

        def body(a: Any, b: Any) -> None:
            _accumulate(builder, total, builder.load(a, align=8), builder.load(b, align=8))

        _each_block(context, builder, signature, values, body)
        parts = [builder.extract_element(builder.load(total), ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(parts) > 1:
            parts = [builder.fadd(parts[n], parts[n + len(parts) // 2]) for n in range(len(parts) // 2)]
        return parts[0]

    return types.float64(a, i, b, j), emit


def _wide_axpy(y: Any, i: int, x: Any, j: int, factor: Any) -> None:
    for column in range(y.shape[1]):
        y[i, column] = add(y[i, column], mul(x[j, column], factor))


def _wide_fma(y: Any, i: int, a: Any, j: int, b: Any, k: int) -> None:
    for column in range(y.shape[1]):
        y[i, column] = add(y[i, column], mul(a[j, column], b[k, column]))


def _wide_dot(a: Any, i: int, b: Any, j: int) -> Any:
    total = 0j
    for column in range(a.shape[1]):
        total = add(total, mul(a[i, column], b[j, column]))
    return total


axpy = _either(lambda y, i, x, j, factor: _simd_axpy(y, i, x, j, factor), _wide_axpy)  # y[i] += factor × x[j]
fma = _either(lambda y, i, a, j, b, k: _simd_fma(y, i, a, j, b, k), _wide_fma)  # y[i] += a[j] × b[k]
dot = _either(lambda a, i, b, j: _simd_dot(a, i, b, j), _wide_dot)  # a[i] · b[j]
