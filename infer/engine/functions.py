"""The machine's elementwise instructions: their values and their derivatives."""

import math
from typing import Any

from infer.engine.instructions import Code
from likelihoods.kernels._elementary import exp_and_expm1, log, log1p
from likelihoods.kernels._jit import inlined, inner
from likelihoods.kernels._lanes import floor, spread, sqrt, where
from likelihoods.kernels._special import digamma


@inlined
def binary(code: int, x: Any, y: Any) -> Any:
    if code == Code.Add:
        return x + y
    if code == Code.Sub:
        return x - y
    if code == Code.Mul:
        return x * y
    if code == Code.TrueDiv:
        return x / y
    if code == Code.Maximum:
        return where((x >= y) | (x != x), x, y)
    if code == Code.Minimum:
        return where((x <= y) | (x != x), x, y)
    if code == Code.LT:
        return where(x < y, 1.0, 0.0)
    if code == Code.LE:
        return where(x <= y, 1.0, 0.0)
    return where(x == y if code == Code.EQ else x != y, 1.0, 0.0)


@inlined
def unary(code: int, x: Any) -> tuple[Any, Any]:
    """The value and the derivative."""
    if code == Code.Log:
        return log(x), 1.0 / x
    if code == Code.Log1p:
        return log1p(x), 1.0 / (1.0 + x)
    if code <= Code.Sigmoid:
        grown, excess = exp_and_expm1(x if code < Code.Softplus else -abs(x))
        if code == Code.Exp or code == Code.Expm1:
            return grown if code == Code.Exp else excess, grown
        if code == Code.Log1mexp:
            return log(-excess) - where(grown < 0.5, (grown - (1.0 + excess)) / -excess, 0.0), grown / excess
        rising = where(x > 0.0, 1.0, grown) / (1.0 + grown)
        if code == Code.Sigmoid:
            return rising, grown / ((1.0 + grown) * (1.0 + grown))
        return where(x > 0.0, x, 0.0) + log1p(grown), rising
    if code == Code.Sqrt:
        return sqrt(x), 0.5 / sqrt(x)
    if code == Code.Abs:
        return abs(x), where(x < 0.0, -1.0, 1.0)
    if code == Code.Sign:
        return where(x > 0.0, 1.0, where(x < 0.0, -1.0, 0.0)), spread(0.0)
    return floor(x) if code == Code.Floor else x, spread(0.0)


@inner
def single(code: int, x: float, y: float) -> tuple[float, float]:
    """The value, and the derivative in the first operand, of a function that has no SIMD form."""
    if code == Code.Pow:
        return (x * x, 2.0 * x) if y == 2.0 else (x**y, y * x ** (y - 1.0) if y != 0.0 else 0.0)
    if code == Code.ArcTan2:
        return math.atan2(x, y), y / (x * x + y * y)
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
    return math.atan(x), 1.0 / (1.0 + x * x)


@inner
def by_second(code: int, x: float, y: float, value: float) -> float:
    """The derivative of such a function in its second operand."""
    if code == Code.Pow:
        return value * math.log(x) if x > 0.0 else 0.0
    return -x / (x * x + y * y)
