"""Laplace inversion on a Talbot contour, for transforms whose poles all lie on the negative real axis.

The contour has the form of Trefethen, Weideman and Schmelzer (2006). Its cost does not depend on where the poles are,
and tied poles need no special care. Complex numbers are pairs, so that they can be held in SIMD lanes.
"""

import numpy as np

from likelihoods.kernels.arrays import Matrix
from likelihoods.kernels.jit import inlined
from likelihoods.kernels.lanes import Lanes

type Pair = tuple[Lanes | float, Lanes | float]
type LanePair = tuple[Lanes, Lanes]


def talbot(count: int, crossing: float, reach: float, height: float, turn: float) -> Matrix:
    """Real and imaginary rows of the nodes z, of weights w, and of 1 / z, such that f(1) = Re Σ w × (f's transform at z)."""
    angle = np.pi * (np.arange(count) + 0.5) / count
    cotangent = 1 / np.tan(turn * angle)
    z = crossing + reach * (angle * cotangent - 1 / turn) + 1j * height * angle
    weights = np.exp(z) * (height - 1j * reach * (cotangent - turn * angle * (1 + cotangent**2))) / count
    return np.array([part for each in (z, weights, 1 / z) for part in (each.real, each.imag)])


@inlined
def times(a: LanePair, b: Pair) -> LanePair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def reciprocal(a: LanePair) -> LanePair:
    size = 1.0 / (a[0] * a[0] + a[1] * a[1])
    return a[0] * size, -a[1] * size
