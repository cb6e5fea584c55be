"""The machine's elementwise instructions: their values and their derivatives.

In this module x and y are the first and second operands of an instruction.
"""

import math

import numpy as np

from infer.engine.instructions import Code
from likelihoods.kernels.elementary import exp, exp_and_expm1, log, log1p
from likelihoods.kernels.jit import inlined, inner
from likelihoods.kernels.lanes import floor, sqrt, where
from likelihoods.kernels.special import digamma

type Lanes = np.ndarray  # eight floats in SIMD registers, which behave like an array of them


@inlined
def binary(code: int, x: Lanes, y: Lanes) -> Lanes:
    """Return the result of an operation with two operands. As in NumPy, a maximum or minimum with NaN is NaN."""
    if code == Code.Add:
        return x + y
    if code == Code.Sub:
        return x - y
    if code == Code.Mul:
        return x * y
    if code == Code.TrueDiv:
        return x / y
    if code == Code.Maximum:
        return where((x >= y) | (x != x), x, y)  # only NaN differs from itself
    if code == Code.Minimum:
        return where((x <= y) | (x != x), x, y)
    if code == Code.LT:
        return where(x < y, 1.0, 0.0)
    if code == Code.LE:
        return where(x <= y, 1.0, 0.0)
    return where(x == y if code == Code.EQ else x != y, 1.0, 0.0)


@inlined
def _sign(x: Lanes) -> Lanes:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, abs(x)))  # zero and NaN are their own signs


@inlined
def unary(code: int, x: Lanes) -> Lanes:
    """Return the result of an operation with one operand."""
    if code == Code.Log:
        return log(x)
    if code == Code.Log1p:
        return log1p(x)
    if code == Code.Exp:
        return exp(x)
    if code <= Code.Sigmoid:  # these four share one exponential. Softplus and Sigmoid take -|x|, which cannot overflow
        exponential, less_one = exp_and_expm1(x if code < Code.Softplus else -abs(x))
        if code == Code.Expm1:
            return less_one
        if code == Code.Log1mexp:  # the second term is what rounding lost, as in log1p
            return log(-less_one) + where(exponential < 0.5, (exponential - (1.0 + less_one)) / less_one, 0.0)
        if code == Code.Softplus:
            return where(x > 0.0, x, 0.0) + log1p(exponential)
        return where(x > 0.0, 1.0, exponential) / (1.0 + exponential)
    if code == Code.Sqrt:
        return sqrt(x)
    if code == Code.Abs:
        return abs(x)
    if code == Code.Sign:
        return _sign(x)
    if code == Code.Floor:
        return floor(x)
    return x  # Detach


@inlined
def unary_slope(code: int, x: Lanes, value: Lanes) -> Lanes:
    """Return the derivative at x of an operation with one operand, given its `value` there."""
    if code == Code.Exp:
        return value
    if code == Code.Log or code == Code.Log1p:
        return 1.0 / (x if code == Code.Log else 1.0 + x)
    if code == Code.Sqrt:
        return 0.5 / value
    if code == Code.Abs:
        return _sign(x)
    exponential, less_one = exp_and_expm1(x if code < Code.Softplus else -abs(x))
    if code == Code.Expm1:
        return exponential
    if code == Code.Log1mexp:
        return exponential / less_one
    if code == Code.Softplus:
        return where(x > 0.0, 1.0, exponential) / (1.0 + exponential)
    return exponential / ((1.0 + exponential) * (1.0 + exponential))  # Sigmoid


@inner
def single(code: int, x: float, y: float) -> float:
    """Return the result of an operation that has no SIMD form. One that takes a single operand ignores y."""
    if code == Code.Pow:
        return x * x if y == 2.0 else x**y
    if code == Code.ArcTan2:
        return math.atan2(x, y)
    if code == Code.GammaLn:
        return x if math.isinf(x) else math.lgamma(x)
    if code == Code.Erf or code == Code.Erfc:
        return math.erf(x) if code == Code.Erf else math.erfc(x)
    if code == Code.Sin or code == Code.Cos:
        return math.sin(x) if code == Code.Sin else math.cos(x)
    return math.tanh(x) if code == Code.Tanh else math.atan(x)


@inner
def single_slope(code: int, x: float, y: float, value: float, second: bool) -> float:
    """Return the derivative of `single` in x, or with `second` in y, given its `value`."""
    if code == Code.Pow:
        if second:
            return value * math.log(x) if x != 0.0 else 0.0
        if y == 2.0:
            return 2.0 * x
        return y * x ** (y - 1.0) if y != 0.0 else 0.0
    if code == Code.ArcTan2:
        return (-x if second else y) / (x * x + y * y)
    if code == Code.GammaLn:
        if x > 0.0:
            return digamma(x)
        return digamma(1.0 - x) - math.pi / math.tan(math.pi * (x - np.rint(x)))  # the reflection formula
    if code == Code.Erf or code == Code.Erfc:
        return (2.0 if code == Code.Erf else -2.0) / math.sqrt(math.pi) * math.exp(-x * x)
    if code == Code.Sin or code == Code.Cos:
        return math.cos(x) if code == Code.Sin else -math.sin(x)
    return 1.0 / (math.cosh(x) ** 2 if code == Code.Tanh else 1.0 + x * x)
