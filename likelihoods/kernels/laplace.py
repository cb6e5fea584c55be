"""Laplace transforms and their numerical inversion, in real arithmetic so that a graph can differentiate them.

Inversion is the Fourier series along a vertical line, summed with a smooth taper (Abate and Whitt 1995). It needs
the transform only to the right of its singularities, where any waiting time's transform is a plain integral.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, reduce
from math import comb

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels import refinement
from likelihoods.kernels.quadrature import panels, subdivided
from likelihoods.math import Array, Numeric

LogIntegrand = Callable[[Array], Numeric]


@dataclass(frozen=True)
class Complex:
    re: Numeric
    im: Numeric
    __array_ufunc__ = None  # so that array × Complex comes here

    def __add__(self, other: "Complex | Numeric") -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        return Complex(self.re + other, self.im)

    def __neg__(self) -> "Complex":
        return Complex(-self.re, -self.im)

    def __sub__(self, other: "Complex | Numeric") -> "Complex":
        return self + -other

    def __rsub__(self, other: "Complex | Numeric") -> "Complex":
        return -self + other

    def __mul__(self, other: "Complex | Numeric") -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    __radd__, __rmul__ = __add__, __mul__

    def inverse(self) -> "Complex":
        size = self.re * self.re + self.im * self.im
        return Complex(self.re / size, -self.im / size)

    def exp(self) -> "Complex":
        size = xp.exp(self.re)
        return Complex(size * xp.cos(self.im), size * xp.sin(self.im))


def summed(terms: Iterable[Complex]) -> Complex:
    return reduce(Complex.__add__, terms)


class Points:
    """Values of s, and a way to take the transform of any function there."""

    s: Complex

    def transform(self, log_f: LogIntegrand, guide: Callable[[], Array], until: Numeric | None = None) -> Complex:
        """∫ f(x) e^(-sx) dx up to `until`. `guide()` gives panel edges in log x that resolve f, should they be needed."""
        raise NotImplementedError

    def _sum(self, log_f: LogIntegrand, x: Array, weights: Array, wave: Complex | None = None) -> Complex:
        """The quadrature sum over the first axis of x. `wave` is e^(-i x Im s), shaped (x, s, …)."""
        terms = (weights * xp.exp(log_f(x) - self.s.re * x))[:, None]
        if wave is None:
            angles = x[:, None] * self.s.im
            wave = Complex(xp.cos(angles), -xp.sin(angles))
        return Complex(xp.contract(terms, wave.re), xp.contract(terms, wave.im))


class Origin(Points):
    """One real s, with an infinitesimal imaginary part that carries the derivative. At 0 these give two moments."""

    STEP = 1e-60

    def __init__(self, *like: Numeric, at: Numeric = 0.0) -> None:
        self.s = Complex(at, xp.leading(np.array([self.STEP]), *like))

    def transform(self, log_f: LogIntegrand, guide: Callable[[], Array], until: Numeric | None = None) -> Complex:
        edges = guide() if until is None else xp.log(until) + xp.leading(_GRADED, xp.array(self.s.im)[0])
        log_x, weights = panels(edges, 16)
        x = xp.exp(xp.flatten(log_x))
        return self._sum(log_f, x, xp.flatten(weights) * x)

    def value(self, transform: Complex) -> Array:
        return xp.array(transform.re + 0.0 * self.s.im)[0]

    def slope(self, transform: Complex) -> Array:
        return xp.array(transform.im)[0] / self.STEP


# Panel edges in log x below a top of 0: even at first, then ever wider, for an integrand that is singular at zero.
_GRADED = -np.cumsum([0] + [1.1] * 11 + [2, 3, 5, 8, 14, 25, 50, 100])[::-1]
_DAMPING = 23.0  # aliasing is e^-23 = 1e-10, and rounding errors are amplified by e^11.5


@cache
def _series(level: int) -> np.ndarray:
    """The weight of each term: alternating signs, tapered by Euler's binomial average or, when long, its normal limit."""
    from scipy.special import erfc

    count = 32 * 2**level
    if level == 0:
        taper = np.append(np.ones(count - 21), np.cumsum([comb(20, k) for k in range(21)])[::-1] / 2.0**20)
    else:
        taper = 0.5 * erfc((np.arange(count) / count - 0.55) * 11)
    taper[0] /= 2
    return taper * (-1.0) ** np.arange(count)


@cache
def _nodes(level: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 2), in units of t. What happens after t cannot affect the value at t."""
    top = 0.05
    log_x, log_weights = panels(subdivided(np.log(top) + _GRADED, 2**level), 8)
    x, weights = panels(subdivided(np.array([top, 0.1, 0.2, 0.35, *np.linspace(0.5, 2, 9)]), 2**level), 14)
    return np.append(np.exp(log_x), x), np.append(np.exp(log_x) * log_weights, weights)


class Line(Points):
    """The values of s that give a function at times t > 0, along a new first axis.

    Errors are relative to e^(-decay × t), so a function that dies away at that rate keeps its digits.
    """

    def __init__(self, t: Array, decay: Numeric = 0.0) -> None:
        self.t, self.decay, self._level = t, decay, refinement.level()
        self._turns = np.pi * np.arange(len(_series(self._level)))
        self.s = Complex(_DAMPING / 2 / t - decay, xp.leading(self._turns, t) / t)

    def transform(self, log_f: LogIntegrand, guide: Callable[[], Array], until: Numeric | None = None) -> Complex:
        nodes, weights = _nodes(self._level)
        wave = None
        if until is None:  # the same waves serve every time
            angles = xp.leading(np.outer(nodes, self._turns), self.t)
            wave = Complex(np.cos(angles), -np.sin(angles))
        scale = self.t if until is None else xp.minimum(self.t, until / 2)
        return self._sum(log_f, xp.leading(nodes, scale) * scale, xp.leading(weights, scale) * scale, wave)

    def _scaled(self, transform: Complex) -> Array:
        return xp.contract(xp.leading(_series(self._level) * np.exp(_DAMPING / 2), self.t), transform.re) / self.t

    def invert(self, transform: Complex) -> Array:
        return self._scaled(transform) * xp.exp(-self.decay * self.t)

    def log_invert(self, transform: Complex, wanted: Array | bool = True) -> Array:
        """Zero where not wanted. NaN where the error exceeds the value; refinement then tries harder, or says so."""
        with np.errstate(invalid="ignore"):
            return xp.branch(wanted, self._scaled(transform), 1.0, lambda x: xp.log(x) - self.decay * self.t, 0.0)


class Axis(Points):
    """Negative real s, along the first axis of `decay`, with transforms cut off beyond the time `t`."""

    def __init__(self, t: Array, decay: Array) -> None:
        self.t, self.s = t, Complex(-decay, np.zeros((1,) * decay.ndim))

    def transform(self, log_f: LogIntegrand, guide: Callable[[], Array], until: Numeric | None = None) -> Complex:
        nodes, weights = _nodes(refinement.level())
        scale = self.t if until is None else xp.minimum(self.t, until / 2)
        x, weights = (xp.leading(each, xp.array(self.s.re)[0]) * scale for each in (nodes, weights))
        return Complex(
            (weights[:, None] * xp.exp(xp.array(log_f(x))[:, None] - self.s.re * x[:, None])).sum(axis=0), self.s.im
        )


def decay_rate(denominator: Callable[[Points], Complex], t: Array, *like: Numeric) -> Array:
    """How fast a renewal equation's solution dies away: just short of the first zero of its denominator on s < 0."""

    def below(candidates: Array) -> Array:
        with np.errstate(all="ignore"):  # past the zero, a transform may diverge
            return xp.array(denominator(Axis(t, candidates)).re > 0).sum(axis=0)

    doublings = below(xp.leading(2.0 ** np.arange(1, 17), t, *like) / t)
    low = width = xp.exp(np.log(2.0) * doublings) / t
    for _ in range(5):
        width = width / 10
        low = low + width * below(low + width * xp.leading(np.arange(1.0, 10.0), low))
    return xp.constant(low)
