"""Arithmetic on rows of numbers, in plain floats (SIMD) or in wide numbers that cannot underflow.

A wide number is stored in a complex128: the real part times 2^(256 × the imaginary part). A kernel written with
these functions runs in either arithmetic, chosen by the type of its arrays. Rows are padded to `LANES` numbers.
"""

import math
from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import overload

from likelihoods.kernels.arrays import Rows
from likelihoods.kernels.jit import inner
from likelihoods.kernels.lanes import LANES, load, spread, store, total

UNDERFLOW = 1e-270  # a plain result below this may have lost digits on the way
_BASE, _HALF = 2.0**256, 2.0**128
type _Body = Callable[..., complex | None]


@inner
def _wide(mantissa: float, exponent: float) -> complex:
    if mantissa == 0.0 or not math.isfinite(mantissa):
        return complex(mantissa, 0.0)
    while abs(mantissa) < 1.0 / _HALF:
        mantissa, exponent = mantissa * _BASE, exponent - 1.0
    while abs(mantissa) > _HALF:
        mantissa, exponent = mantissa / _BASE, exponent + 1.0
    return complex(mantissa, exponent)


def _either(plain: _Body, wide: _Body) -> Any:
    """A function with one body for each arithmetic, chosen by the type of its first argument."""

    def stub(*args: Rows | complex) -> None:
        raise NotImplementedError("Only compiled code can call this.")

    def choose(*args: types.Type) -> _Body:
        return wide if isinstance(getattr(args[0], "dtype", args[0]), types.Complex) else plain

    options = {
        "error_model": "numpy",
        "no_cpython_wrapper": True,
        "_nrt": False,
        "fastmath": {"contract"},
        "forceinline": True,
    }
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


def _simd_axpy(y: Rows, i: int, x: Rows, j: int, factor: float) -> None:
    width = y.shape[1]
    for at in range(0, width, LANES):
        store(y, i * width + at, load(y, i * width + at) + load(x, j * width + at) * factor)


def _simd_fma(y: Rows, i: int, a: Rows, j: int, b: Rows, k: int) -> None:
    width = y.shape[1]
    for at in range(0, width, LANES):
        store(y, i * width + at, load(y, i * width + at) + load(a, j * width + at) * load(b, k * width + at))


def _simd_dot(a: Rows, i: int, b: Rows, j: int) -> float:
    width, sums = a.shape[1], spread(0.0)
    for at in range(0, width, LANES):
        sums += load(a, i * width + at) * load(b, j * width + at)
    return total(sums)


def _wide_axpy(y: Rows, i: int, x: Rows, j: int, factor: complex) -> None:
    for column in range(y.shape[1]):
        y[i, column] = add(y[i, column], mul(x[j, column], factor))


def _wide_fma(y: Rows, i: int, a: Rows, j: int, b: Rows, k: int) -> None:
    for column in range(y.shape[1]):
        y[i, column] = add(y[i, column], mul(a[j, column], b[k, column]))


def _wide_dot(a: Rows, i: int, b: Rows, j: int) -> complex:
    found = 0j
    for column in range(a.shape[1]):
        found = add(found, mul(a[i, column], b[j, column]))
    return found


axpy = _either(_simd_axpy, _wide_axpy)  # y[i] += factor × x[j]
fma = _either(_simd_fma, _wide_fma)  # y[i] += a[j] × b[k]
dot = _either(_simd_dot, _wide_dot)  # a[i] · b[j]
