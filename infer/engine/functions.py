"""The machine's elementwise instructions: their values and their derivatives."""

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
def _sign(x: Lanes) -> Lanes:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, abs(x)))  # zero and NaN are their own signs


@inlined
def unary(code: int, x: Lanes) -> Lanes:
    if code == Code.Log:
        return log(x)
    if code == Code.Log1p:
        return log1p(x)
    if code == Code.Exp:
        return exp(x)
    if code <= Code.Sigmoid:
        grown, excess = exp_and_expm1(x if code < Code.Softplus else -abs(x))
        if code == Code.Expm1:
            return excess
        if code == Code.Log1mexp:  # the second term is what rounding lost, as in log1p
            return log(-excess) + where(grown < 0.5, (grown - (1.0 + excess)) / excess, 0.0)
        if code == Code.Softplus:
            return where(x > 0.0, x, 0.0) + log1p(grown)
        return where(x > 0.0, 1.0, grown) / (1.0 + grown)
    if code == Code.Sqrt:
        return sqrt(x)
    if code == Code.Abs:
        return abs(x)
    if code == Code.Sign:
        return _sign(x)
    return floor(x) if code == Code.Floor else x


@inlined
def unary_slope(code: int, x: Lanes, value: Lanes) -> Lanes:
    if code == Code.Exp:
        return value
    if code == Code.Log or code == Code.Log1p:
        return 1.0 / (x if code == Code.Log else 1.0 + x)
    if code == Code.Sqrt:
        return 0.5 / value
    if code == Code.Abs:
        return _sign(x)
    grown, excess = exp_and_expm1(x if code < Code.Softplus else -abs(x))
    if code == Code.Expm1:
        return grown
    if code == Code.Log1mexp:
        return grown / excess
    if code == Code.Softplus:
        return where(x > 0.0, 1.0, grown) / (1.0 + grown)
    return grown / ((1.0 + grown) * (1.0 + grown))


@inner
def single(code: int, x: float, y: float) -> float:
    """A function that has no SIMD form."""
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
    """Its derivative in the first operand, or the second."""
    if code == Code.Pow:
        if second:
            return value * math.log(x) if x != 0.0 else 0.0
        return 2.0 * x if y == 2.0 else y * x ** (y - 1.0) if y != 0.0 else 0.0
    if code == Code.ArcTan2:
        return (-x if second else y) / (x * x + y * y)
    if code == Code.GammaLn:
        return digamma(x) if x > 0.0 else digamma(1.0 - x) - math.pi / math.tan(math.pi * (x - np.rint(x)))
    if code == Code.Erf or code == Code.Erfc:
        return (2.0 if code == Code.Erf else -2.0) / math.sqrt(math.pi) * math.exp(-x * x)
    if code == Code.Sin or code == Code.Cos:
        return math.cos(x) if code == Code.Sin else -math.sin(x)
    return 1.0 / (math.cosh(x) ** 2 if code == Code.Tanh else 1.0 + x * x)
