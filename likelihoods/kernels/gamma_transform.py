"""The Laplace transform of a unit-rate gamma's survival function, (1 - (1 + z)^-shape) / z, with its derivatives."""

import math

import numpy as np

from likelihoods.kernels._contour import reciprocal, times
from likelihoods.kernels.arrays import Block, Integers, Matrix
from likelihoods.kernels.elementary import angle, cos_and_sin, exp, log1p
from likelihoods.kernels.jit import borrowing, entry, inlined
from likelihoods.kernels.lanes import LANES, Lanes, load, padded, store


@inlined
def _closed_form(shape: Lanes, re: Lanes, im: Lanes) -> tuple[Lanes, ...]:
    """Real and imaginary parts of the value, its derivative in z, and its derivative in the shape."""
    excess = re * (2.0 + re) + im * im
    log = 0.5 * log1p(excess), angle(1.0 + re, im)
    size, (cos, sin) = exp(-shape * log[0]), cos_and_sin(-shape * log[1])
    power, over_z, scale = (size * cos, size * sin), reciprocal((re, im)), shape / (1.0 + excess)
    value, falling = times((1.0 - power[0], -power[1]), over_z), times(power, (scale * (1.0 + re), -scale * im))
    return value + times((falling[0] - value[0], falling[1] - value[1]), over_z) + times(times(power, log), over_z)


@borrowing
def _power_series(shape: float, z: complex) -> tuple[float, ...]:
    """The same for small z, where the closed form cancels."""
    value = by_z = by_shape = before = 0j
    power, coefficient, harmonic = 1.0 + 0j, 1.0, 0.0
    for n in range(12):
        coefficient *= (shape + n) / (n + 1.0)
        harmonic += 1.0 / (shape + n)
        value, by_shape = value + coefficient * power, by_shape + coefficient * harmonic * power
        by_z -= n * coefficient * before
        before, power = power, -z * power
    return value.real, value.imag, by_z.real, by_z.imag, by_shape.real, by_shape.imag


@entry
def gamma_transform(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """The arguments are the shape and Re z; the points are Im z.

    The outputs are the real and imaginary part. Four more carry the derivatives from the forward pass to the backward one.
    """
    groups = t.shape[1]
    if backward:
        for point in range(t.shape[0]):
            for group in range(groups):
                re, im = out_bar[0, point, group], out_bar[1, point, group]
                args_bar[1, group] += re * out[2, point, group] + im * out[3, point, group]
                t_bar[point, group] += im * out[2, point, group] - re * out[3, point, group]
                args_bar[0, group] += re * out[4, point, group] + im * out[5, point, group]
        return
    width = padded(groups)
    rows = np.ones((9, width))  # six of results, then the shape, Re z and Im z
    for group in range(groups):
        rows[6, group], rows[7, group] = args[0, group], args[1, group]
    for point in range(t.shape[0]):
        for group in range(groups):
            rows[8, group] = t[point, group]
        for at in range(0, width, LANES):
            found = _closed_form(load(rows, 6 * width + at), load(rows, 7 * width + at), load(rows, 8 * width + at))
            for n in range(6):
                store(rows, n * width + at, found[n])
        for group in range(groups):
            shape, re, im = args[0, group], args[1, group], t[point, group]
            if re <= -1.0 or (abs(re) + abs(im)) * (shape + 1.0) < 0.02:  # to the left of -1 the integral diverges
                parts = (math.inf, 0.0, 0.0, 0.0, 0.0, 0.0) if re <= -1.0 else _power_series(shape, complex(re, im))
                for n in range(6):
                    rows[n, group] = parts[n]
        for n in range(6):
            for group in range(groups):
                out[n, point, group] = rows[n, group]
