"""Elementary functions in SIMD lanes, to about one unit in the last place.

Numba has these only for single floats, unless Intel's vector library is installed.
"""

import math

from likelihoods.kernels.jit import inlined
from likelihoods.kernels.lanes import Lanes, floor, shifted_bits, spread, where

_LOG2 = math.log(2)
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # a whole multiple of the first is exact
_RIGHT_HIGH, _RIGHT_LOW = 1.5707963267341256, 6.077100506506192e-11  # π / 2, split in the same way
_WHOLE = 2.0**52  # added to a whole number, this leaves it in the lowest bits
_EXP = tuple(1 / math.factorial(n) for n in range(13, 1, -1))
_LOG = tuple(2 / n for n in range(21, 1, -2))
_SIN = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(17, 1, -2))
_COS = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(16, 0, -2))
_ARCTAN = tuple((-1) ** (n // 2) / n for n in range(41, 1, -2))


@inlined
def _power_of_two(exponent: Lanes) -> Lanes:
    return shifted_bits(exponent + (_WHOLE + 1023), 52)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Highest power first. Odd and even powers are summed apart, so that neither waits for the other."""
    odd, even, square = spread(coefficients[0]), spread(coefficients[1]), x * x
    for n in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[n], even * square + coefficients[n + 1]
    return odd * x + even


@inlined
def exp_and_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    beyond = abs(x) > 746.0
    inside = where(beyond, 0.0, x)
    doublings = floor(inside * (1 / _LOG2) + 0.5)
    rest = inside - doublings * _LOG2_HIGH - doublings * _LOG2_LOW
    excess, half = rest + rest * rest * _polynomial(_EXP, rest), floor(0.5 * doublings)
    first, second = _power_of_two(half), _power_of_two(doublings - half)  # their product may not be a normal float
    value = where(beyond, where(x > 0.0, math.inf, 0.0), (first + first * excess) * second)
    scale = first * second
    return value, where(abs(x) < 2.0, scale * excess + (scale - 1.0), value - 1.0)


@inlined
def exp(x: Lanes) -> Lanes:
    return exp_and_expm1(x)[0]


@inlined
def log(x: Lanes) -> Lanes:
    usual = (x > 0.0) & (x < math.inf)
    normal = where(usual, x, 1.0)
    lift = where(normal < 1e-300, 64.0, where(normal > 1e300, -64.0, 0.0))
    normal *= _power_of_two(lift)
    exponent = shifted_bits(normal * math.sqrt(2), -52) - (_WHOLE + 1023)
    excess = normal * _power_of_two(-exponent) - 1.0
    ratio, exponent = excess / (2.0 + excess), exponent - lift  # log(1 + excess) = 2 artanh(ratio)
    small = excess - ratio * (excess - ratio * ratio * _polynomial(_LOG, ratio * ratio))
    unusual = where(x == 0.0, -math.inf, where(x > 0.0, math.inf, math.nan))
    return where(usual, exponent * _LOG2_HIGH + (small + exponent * _LOG2_LOW), unusual)


@inlined
def log1p(x: Lanes) -> Lanes:
    whole = 1.0 + x
    return log(whole) + where(abs(x) < 1.0, (x - (whole - 1.0)) / whole, 0.0)  # what rounding the sum lost


@inlined
def cos_and_sin(x: Lanes) -> tuple[Lanes, Lanes]:
    """Beyond a million radians, the error is as large as that of rounding x."""
    turns = floor(x * (2 / math.pi) + 0.5)
    rest = x - turns * _RIGHT_HIGH - turns * _RIGHT_LOW
    square, quadrant = rest * rest, turns - 4.0 * floor(0.25 * turns)
    cos, sin = 1.0 + square * _polynomial(_COS, square), rest + rest * square * _polynomial(_SIN, square)
    odd, sign = (quadrant == 1.0) | (quadrant == 3.0), where(quadrant < 2.0, 1.0, -1.0)
    return sign * where(odd, -sin, cos), sign * where(odd, cos, sin)


@inlined
def angle(x: Lanes, y: Lanes) -> Lanes:
    """arctan(y / x), for x > 0."""
    rise = abs(y)
    low, high = rise < (math.sqrt(2) - 1) * x, rise > (math.sqrt(2) + 1) * x
    rest = where(low, rise, where(high, -x, rise - x)) / where(low, x, where(high, rise, rise + x))
    found = where(low, 0.0, where(high, math.pi / 2, math.pi / 4))
    found += rest + rest * rest * rest * _polynomial(_ARCTAN, rest * rest)
    return where(y < 0.0, -found, found)
