"""The tails of the gamma and normal distributions, in logs, with every derivative."""

import math

from likelihoods.kernels.arrays import Block, Integers, Matrix
from likelihoods.kernels.jit import entry, inner
from likelihoods.kernels.special import digamma

_STEP = 1e-30  # a complex step: the imaginary part carries the derivative in the shape, free of cancellation


@inner
def _over(z: complex) -> complex:
    """1 / z, where the imaginary part is infinitesimal: a third of the cost of a complex division."""
    inverse = 1.0 / z.real
    return complex(inverse, -z.imag * inverse * inverse)


@inner
def _gamma_factor(shape: float, x: float) -> complex:
    """The nearer tail over x^shape e^-x / Γ(shape): the lower one by its series, the upper by a continued fraction."""
    a = complex(shape, _STEP)
    if x < shape + 1.0:
        term = total = _over(a)
        for n in range(1, 100_000):
            term *= x * _over(a + n)
            total += term
            if term.real < 1e-18 * total.real:
                return total
    else:  # Lentz's method
        b = x + 1.0 - a
        c, d = complex(1e150, 0.0), _over(b)
        total = d
        for n in range(1, 100_000):
            top, b = -n * (n - a), b + 2.0
            c, d = b + top * _over(c), _over(top * d + b)
            change = c * d
            total *= change
            if abs(change.real - 1.0) < 5e-16 and abs(change.imag) < 1e-14 * _STEP:
                return total
    return complex(math.nan, math.nan)


@entry
def gamma_tails(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """Logs of the lower and upper regularised incomplete gamma functions. The argument is the shape.

    The last two outputs carry the nearer tail's derivatives from the forward pass to the backward one.
    """
    for group in range(t.shape[1]):
        shape = args[0, group]
        log_gamma, psi = math.lgamma(shape), digamma(shape)
        for point in range(t.shape[0]):
            x = t[point, group]
            near = int(x >= shape + 1.0)
            if not (0.0 < x < math.inf and shape > 0.0):
                out[0, point, group] = -math.inf if x == 0.0 else 0.0 if x == math.inf else math.nan
                out[1, point, group] = 0.0 if x == 0.0 else -math.inf if x == math.inf else math.nan
                out[2, point, group] = out[3, point, group] = 0.0
            elif backward:
                weight = out_bar[near, point, group]
                weight -= out_bar[1 - near, point, group] / math.expm1(-out[near, point, group])
                args_bar[0, group] += weight * out[2, point, group]
                t_bar[point, group] += weight * out[3, point, group]
            else:
                factor, log_x = _gamma_factor(shape, x), math.log(x)
                out[near, point, group] = shape * log_x - x - log_gamma + math.log(factor.real)
                out[1 - near, point, group] = math.log1p(-math.exp(out[near, point, group]))
                out[2, point, group] = log_x - psi + factor.imag / (_STEP * factor.real)
                out[3, point, group] = (1 - 2 * near) / (x * factor.real)


@entry
def normal_tail(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """log Φ(argument × point)."""
    for group in range(t.shape[1]):
        for point in range(t.shape[0]):
            z = args[0, group] * t[point, group]
            log_density = -0.5 * z * z - 0.9189385332046728
            if z < -20.0:
                slope = -z  # Laplace's continued fraction for φ/Φ
                for n in range(12, 0, -1):
                    slope = n / slope - z
                value = log_density - math.log(slope)
            else:
                small = 0.5 * math.erfc(abs(z) / math.sqrt(2.0))
                value = math.log(small) if z < 0.0 else math.log1p(-small)
                slope = math.exp(log_density - value) if backward else 0.0
            if not backward:
                out[0, point, group] = value
            elif out_bar[0, point, group] != 0.0:
                t_bar[point, group] += out_bar[0, point, group] * slope * args[0, group]
                args_bar[0, group] += out_bar[0, point, group] * slope * t[point, group]
