"""Tabulate a costly function of time once, so that nested integrals cost their sum and not their product."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels import refinement
from likelihoods.kernels.arrays import Block, Integers, Matrix
from likelihoods.kernels.jit import entry
from likelihoods.kernels.kernel import Kernel
from likelihoods.math import Array, Numeric

_separate = ContextVar("separate", default=False)
_ORDER = 10
_EVEN = 2.0  # the grid is even in log time for this many e-folds below the top


@entry
def lagrange(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """The polynomial through the nearest arguments, which are values at the points 0, 1, 2, …"""
    scales, left, left_slope = np.empty(_ORDER), np.empty(_ORDER), np.empty(_ORDER)
    for n in range(_ORDER):
        scales[n] = (-1.0) ** (_ORDER - 1 - n) / (math.gamma(n + 1.0) * math.gamma(float(_ORDER - n)))
    for group in range(t.shape[1]):
        for point in range(t.shape[0]):
            place, weight = t[point, group], out_bar[0, point, group]
            if backward and weight == 0.0:
                continue
            first = max(0, min(int(place) - _ORDER // 2 + 1, len(args) - _ORDER)) if abs(place) < 1e9 else 0
            product, slope = 1.0, 0.0
            for n in range(_ORDER):
                left[n], left_slope[n] = product, slope
                product, slope = product * (place - first - n), slope * (place - first - n) + product
            product, slope, value, by_place = 1.0, 0.0, 0.0, 0.0
            for n in range(_ORDER - 1, -1, -1):
                basis, known = scales[n] * left[n] * product, args[first + n, group]
                value += basis * known
                if backward:
                    args_bar[first + n, group] += weight * basis
                    by_place += scales[n] * (left_slope[n] * product + left[n] * slope) * known
                product, slope = product * (place - first - n), slope * (place - first - n) + product
            if backward:
                t_bar[point, group] += weight * by_place
            else:
                out[0, point, group] = value


@contextmanager
def separately() -> Iterator[None]:
    """Give each time its own table: for a search over times too far apart to share one."""
    token = _separate.set(True)
    try:
        yield
    finally:
        _separate.reset(token)


def tabulated(
    logs: Callable[[Array], Sequence[Array]], t: Array, *like: Numeric, depth: float = 70.0
) -> Callable[[Array], list[Array]]:
    """A stand-in for smooth logs at times up to the largest `t`. From `depth` e-folds below, they are power laws."""
    count = 64 * 2 ** refinement.level()
    step = math.asinh(depth / _EVEN) / (count - 1)
    depths = _EVEN * np.sinh(step * np.arange(count))
    log_top = xp.log(xp.constant(xp.broadcast(t, *like)[0] if _separate.get() else t.max()))
    tables = logs(xp.exp(log_top - xp.leading(depths, log_top, *like)))

    def stand_in(x: Array) -> list[Array]:
        below = xp.maximum(log_top - xp.log(x), -1e-9)  # only a search looks above the top
        inside = xp.minimum(below, depth) / _EVEN
        place, beyond = xp.arcsinh(inside) / step, xp.maximum(below - depth, 0.0)
        slopes = [(table[-1] - table[-2]) / (depths[-1] - depths[-2]) for table in tables]
        return [
            Kernel(lagrange, 1).on_stacked(table, place)[0] + slope * beyond
            for table, slope in zip(tables, slopes, strict=True)
        ]

    return stand_in


def positive(t: Array) -> Array:
    """The times, with any that are not positive replaced by one that does not stretch a table."""
    return xp.where(t > 0, t, xp.constant(xp.where(t.max() > 0, t.max(), 1.0)))
