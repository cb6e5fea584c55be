"""A few exponential waits in sequence. The density of their sum has the Laplace transform Π r / (s + r).

The density and the smaller tail are inverted on a contour, after dividing out their powers of the rates and their
decay at the slowest one. That leaves numbers near one, so the relative error is about 1e-13 far into both tails.
"""

import math

import numpy as np

from likelihoods.kernels._contour import LanePair, reciprocal, talbot, times
from likelihoods.kernels.arrays import Block, Integers, Matrix, Vector
from likelihoods.kernels.jit import entry, inlined
from likelihoods.kernels.lanes import LANES, load, spread, store, total

# Each contour has the least error, for its number of nodes, on poles of up to one order more than its waits.
_FEW_WAITS, MOST_WAITS = 7, 13
_SHORT = talbot(2 * LANES, crossing=6.044, reach=13.928, height=7.36, turn=0.559)
_LONG = talbot(3 * LANES, crossing=6.357, reach=14.733, height=7.854, turn=0.585)


@inlined
def _row(array: Matrix, row: int, at: int) -> LanePair:
    """Complex numbers from this row and the next."""
    return load(array, row * array.shape[1] + at), load(array, (row + 1) * array.shape[1] + at)


@inlined
def _plus(fraction: LanePair, top: LanePair, bottom: LanePair) -> LanePair:
    """Add Re(top / bottom) to a fraction, without dividing: a division costs as much as thirty products."""
    size = bottom[0] * bottom[0] + bottom[1] * bottom[1]
    return fraction[0] * size + (top[0] * bottom[0] + top[1] * bottom[1]) * fraction[1], fraction[1] * size


@inlined
def _invert(
    contour: Matrix, amounts: Vector, gaps: Vector, scales: Vector, late: bool, terms: Matrix
) -> tuple[float, float]:
    """The density and the smaller tail, each over Π amounts × scales. Leaves the density's terms in `terms`."""
    density, tail = spread(0.0), (spread(0.0), spread(1.0))
    for at in range(0, contour.shape[1], LANES):
        z, weight = _row(contour, 0, at), _row(contour, 2, at)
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
        store(terms, terms.shape[1] + at, term[1])
    return total(density), total(tail[0] / tail[1])


@inlined
def _with_one_more(contour: Matrix, terms: Matrix, gap: float, scale: float) -> float:
    """The density with one of its waits taken twice, which is what the derivatives in that wait's rate need."""
    found = spread(0.0), spread(1.0)
    for at in range(0, contour.shape[1], LANES):
        z = _row(contour, 0, at)
        found = _plus(found, _row(terms, 0, at), ((z[0] + gap) * scale, z[1] * scale))
    return total(found[0] / found[1]) * scale


@entry
def sequence(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """Logs of the density, the CDF and the survival function, for two or more rates. A negative or infinite one gives NaN."""
    count = len(args)
    contour, work = _SHORT if count <= _FEW_WAITS else _LONG, np.empty((5, _LONG.shape[1]))
    terms, amounts, gaps, scales = work[:2], work[2, :count], work[3, :count], work[4, :count]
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
            density, tail = _invert(contour, amounts, gaps, scales, late, terms)
            small, large = (2, 1) if late else (1, 2)
            if not backward:
                offset = 0.0
                if not 1e-250 < level < 1e250:
                    level, offset = 1.0, count * math.log(time)
                    for n in range(count):
                        offset += math.log(args[n, group] * scales[n])
                out[0, point, group] = offset + math.log(level * density) - math.log(time) - decay
                offset -= decay if late else 0.0
                out[small, point, group] = offset + math.log(level * tail)
                chance = level * tail if offset == 0.0 else math.exp(out[small, point, group])
                out[large, point, group] = math.log1p(-chance)
                continue
            by_density, by_tail = out_bar[0, point, group], out_bar[small, point, group]
            if out_bar[large, point, group] != 0.0:
                by_tail -= out_bar[large, point, group] * math.exp(out[small, point, group] - out[large, point, group])
            if by_density != 0.0 or by_tail != 0.0:
                by_tail, by_log_time = by_tail * (-1.0 if late else math.exp(-decay)) / tail, -by_density
                for n in range(count):
                    longer = _with_one_more(contour, terms, gaps[n], scales[n])
                    by_log_rate = by_density + longer * (by_tail - by_density * amounts[n] / density)
                    args_bar[n, group] += by_log_rate / args[n, group]
                    by_log_time += by_log_rate
                t_bar[point, group] += by_log_time / time
