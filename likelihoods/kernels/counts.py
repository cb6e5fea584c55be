"""The negative binomial probability of a count or a range of counts, smooth down to the Poisson limit."""

import math

from likelihoods.kernels.arrays import Block, Integers, Matrix
from likelihoods.kernels.jit import entry, inner
from likelihoods.kernels.special import STIRLING_FROM, stirling, stirling_slope


@inner
def _rising(count: float, size: float) -> tuple[float, float]:
    """log of Γ(size + count) / (Γ(size) size^count), and its derivative in log(size)."""
    product, slope, start = 1.0, 0.0, size
    while count > 0.0 and (start < STIRLING_FROM or count < 4.0):
        product *= start / size
        slope += size / start - 1.0
        start, count = start + 1.0, count - 1.0
    value = math.log(product) if start != size else 0.0
    if count > 0.0:
        end = start + count
        growth = math.log1p(count / start)
        value += (end - 0.5) * growth - count + stirling(end) - stirling(start)
        if start != size:
            value += count * math.log(start / size)
        slope += size * (growth + 0.5 * count / (start * end) + stirling_slope(end) - stirling_slope(start)) - count
    return value, slope


@inner
def _point(count: float, log_factorial: float, log_mean: float, mean: float, variance: float) -> tuple[float, float]:
    """The log probability, and its derivative in log(1 / variance); `variance` is that of the gamma factor."""
    value = (count * log_mean if count > 0.0 else 0.0) - log_factorial
    if variance < 1e-200:
        return value - mean, 0.0
    size, excess = 1.0 / variance, mean * variance
    rising, slope = _rising(count, size)
    spread = math.log1p(excess)
    return value + rising - (count + size) * spread, slope - size * spread + (count + size) * excess / (1.0 + excess)


@inner
def _range(
    low: float, high: float, log_factorial: float, log_mean: float, variance: float
) -> tuple[float, float, float]:
    """The log probability of low … high, and its derivatives in the log mean and in log(1 / variance)."""
    mean = math.exp(log_mean)
    value, slope = _point(low, log_factorial, log_mean, mean, variance)
    shrink = 1.0 / (1.0 + mean * variance)
    term, total, counts, slopes, count = 1.0, 1.0, low, slope, low
    while count < high and term > 1e-18 * total:
        term *= (1.0 + count * variance) * mean * shrink / (count + 1.0)
        slope += 1.0 / (1.0 + count * variance) - shrink
        count += 1.0
        total, counts, slopes = total + term, counts + term * count, slopes + term * slope
        if total > 1e200:
            value += math.log(total)
            term, counts, slopes, total = term / total, counts / total, slopes / total, 1.0
    return value + math.log(total) if high > low else value, (counts / total - mean) * shrink, slopes / total


@entry
def counts(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """Arguments: lowest count, highest count (may be infinite), log of the lowest's factorial, dispersion.

    The points are log means. The dispersion is the coefficient of variation of the gamma factor on the mean.
    Two spare outputs keep the derivatives.
    """
    for group in range(t.shape[1]):
        low, high, log_factorial, dispersion = args[0, group], args[1, group], args[2, group], args[3, group]
        variance = dispersion * dispersion
        for point in range(t.shape[0]):
            if backward:
                if out_bar[0, point, group] != 0.0:
                    t_bar[point, group] += out_bar[0, point, group] * out[1, point, group]
                    if dispersion > 0.0:
                        args_bar[3, group] -= out_bar[0, point, group] * out[2, point, group] * 2.0 / dispersion
                continue
            log_mean = t[point, group]
            if high == math.inf and (low == 0.0 or log_mean > math.log(low) - math.log1p(variance)):
                value = by_mean = by_size = 0.0
                if low > 0.0:  # the lower tail is the short sum
                    below, by_mean, by_size = _range(0.0, low - 1.0, 0.0, log_mean, variance)
                    value, odds = math.log(-math.expm1(below)), -1.0 / math.expm1(-below)
                    by_mean, by_size = odds * by_mean, odds * by_size
            else:
                value, by_mean, by_size = _range(low, high, log_factorial, log_mean, variance)
            out[0, point, group], out[1, point, group], out[2, point, group] = value, by_mean, by_size
