"""A few exponential waits in sequence. The density of their sum has the Laplace transform Π r / (s + r).

The density and the smaller tail are inverted on a contour, after dividing out their powers of the rates and their
decay at the slowest one. That leaves numbers near one, so the relative error is about 1e-13 far into both tails.
"""

import math
from typing import Any

import numpy as np

from likelihoods.kernels._contour import reciprocal, talbot, times
from likelihoods.kernels._jit import entry, inlined
from likelihoods.kernels._lanes import LANES, load, spread, store, total

MOST_WAITS = 13  # the contour was chosen for the least error on poles of up to one order more
_NODES = 3 * LANES
_CONTOUR = talbot(_NODES, crossing=6.357, reach=14.733, height=7.854, turn=0.585)


@inlined
def _row(array: Any, row: int, at: int) -> Any:
    return load(array, row * _NODES + at), load(array, (row + 1) * _NODES + at)


@inlined
def _plus(fraction: Any, top: Any, bottom: Any) -> Any:
    """Add Re(top / bottom) to a fraction, without dividing: a division costs as much as thirty products."""
    size = bottom[0] * bottom[0] + bottom[1] * bottom[1]
    return fraction[0] * size + (top[0] * bottom[0] + top[1] * bottom[1]) * fraction[1], fraction[1] * size


@inlined
def _invert(amounts: Any, gaps: Any, scales: Any, late: bool, terms: Any) -> tuple[float, float]:
    """The density and the smaller tail, each over Π amounts × scales. Leaves the density's terms in `terms`."""
    density, tail = spread(0.0), (spread(0.0), spread(1.0))
    for at in range(0, _NODES, LANES):
        z, weight = _row(_CONTOUR, 0, at), _row(_CONTOUR, 2, at)
        product, other = (spread(1.0), spread(0.0)), (spread(0.0), spread(0.0)) if late else z
        for n in range(len(amounts)):
            product = times(product, ((z[0] + gaps[n]) * scales[n], z[1] * scales[n]))
            if late:  # the survival function's transform over the density's, by Horner's rule
                other, mean = times(other, (z[0] + gaps[n], z[1])), 1.0 / amounts[n]
                other = (other[0] + 1.0) * mean, other[1] * mean
            else:  # the CDF's denominator
                other = times(other, ((z[0] + amounts[n]) * scales[n], z[1] * scales[n]))
        term = times(weight, reciprocal(product))
        density += term[0]
        tail = _plus(tail, times(weight, other), product) if late else _plus(tail, weight, other)
        store(terms, at, term[0])
        store(terms, _NODES + at, term[1])
    return total(density), total(tail[0] / tail[1])


@inlined
def _with_one_more(terms: Any, gap: float, scale: float) -> float:
    """The density with one of its waits taken twice, which is what the derivatives in that wait's rate need."""
    found = spread(0.0), spread(1.0)
    for at in range(0, _NODES, LANES):
        z = _row(_CONTOUR, 0, at)
        found = _plus(found, _row(terms, 0, at), ((z[0] + gap) * scale, z[1] * scale))
    return total(found[0] / found[1]) * scale


@entry
def sequence(spec: Any, args: Any, t: Any, out: Any, out_bar: Any, args_bar: Any, t_bar: Any, backward: bool) -> None:
    """Logs of the density, the CDF and the survival function, for two or more rates. A negative or infinite one gives NaN."""
    count = len(args)
    work = np.empty(2 * _NODES + 3 * count)
    terms, amounts = work[: 2 * _NODES], work[2 * _NODES :][:count]
    gaps, scales = work[2 * _NODES + count :][:count], work[2 * _NODES + 2 * count :]
    for group in range(t.shape[1]):
        slowest, mean, whole = math.inf, 0.0, 0.0
        for n in range(count):
            rate = args[n, group]
            slowest, mean, whole = min(slowest, rate), mean + 1.0 / rate, whole + (rate if rate >= 0.0 else math.nan)
        for point in range(t.shape[0]):
            time = t[point, group]
            if not (time > 0.0 and whole * time < 1e300):
                known = whole * time == 0.0
                out[0, point, group] = out[1, point, group] = -math.inf if known else math.nan
                out[2, point, group] = 0.0 if known else math.nan
                continue
            late, decay, level = time > mean, slowest * time, 1.0
            for n in range(count):
                amounts[n], gaps[n] = args[n, group] * time, (args[n, group] - slowest) * time
                scales[n] = 1.0 / (1.0 + gaps[n])
                level *= amounts[n] * scales[n]
            density, tail = _invert(amounts, gaps, scales, late, terms)
            small, large = (2, 1) if late else (1, 2)
            if not backward:
                log_level, log_time = math.log(level), math.log(time)
                if not 1e-250 < level < 1e250:
                    log_level = count * log_time
                    for n in range(count):
                        log_level += math.log(args[n, group] * scales[n])
                out[0, point, group] = log_level + math.log(density) - log_time - decay
                out[small, point, group] = log_level + math.log(tail) - (decay if late else 0.0)
                out[large, point, group] = math.log1p(-math.exp(out[small, point, group]))
                continue
            by_density, by_tail = out_bar[0, point, group], out_bar[small, point, group]
            if out_bar[large, point, group] != 0.0:
                by_tail -= out_bar[large, point, group] * math.exp(out[small, point, group] - out[large, point, group])
            if by_density != 0.0 or by_tail != 0.0:
                by_tail, by_log_time = by_tail * (-1.0 if late else math.exp(-decay)) / tail, -by_density
                for n in range(count):
                    longer = _with_one_more(terms, gaps[n], scales[n])
                    by_log_rate = by_density + longer * (by_tail - by_density * amounts[n] / density)
                    args_bar[n, group] += by_log_rate / args[n, group]
                    by_log_time += by_log_rate
                t_bar[point, group] += by_log_time / time
