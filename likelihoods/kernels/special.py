"""Gamma functions in the form the kernels need: Stirling's remainder, so that differences keep their digits."""

import math

from likelihoods.kernels.jit import inner

STIRLING_FROM = 15.0  # the series below are exact to rounding from here on


@inner
def stirling(x: float) -> float:
    """log Γ(x) - (x - 1/2) log x + x - log(2π)/2."""
    y = 1.0 / (x * x)
    return (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y * (1 / 1680 - y / 1188)))) / x


@inner
def stirling_slope(x: float) -> float:
    y = 1.0 / (x * x)
    return -y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))


@inner
def digamma(x: float) -> float:
    shift = 0.0
    while 0.0 < x < STIRLING_FROM:
        shift -= 1.0 / x
        x += 1.0
    return shift + math.log(x) - 0.5 / x + stirling_slope(x)
