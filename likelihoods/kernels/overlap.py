"""Two switches that turn on and off at random: the chance that they have not yet both been on, after unit time.

With L and P the sum and product of the rates of turning on, and T and W those of turning off, the Laplace transforms are

    CDF       P (2s + T + L) / (s D)           D = s³ + c2 s² + c1 s + c0
    survival  (s² + c2 s + c1 - 2P) / D        c2 = T + 2L,  c1 = W + TL + L² + P,  c0 = P (T + L)

The chain is reversible, so the poles are real and a fixed contour inverts either. The smaller tail is inverted, the
survival function after dividing out its decay, so the relative error is under 1e-11 in both.
"""

import math

import numpy as np

from likelihoods.kernels._contour import reciprocal, talbot, times
from likelihoods.kernels.arrays import Block, Integers, Matrix
from likelihoods.kernels.elementary import log, log1p
from likelihoods.kernels.jit import entry, inlined
from likelihoods.kernels.lanes import LANES, Lanes, any_of, load, spread, store, where

_MOST_DECAY = 1e7  # beyond this a tied pair of poles is lost in rounding, and the chance is given as zero
_CONTOUR = talbot(14, crossing=4.785, reach=14.048, height=7.406, turn=0.6407)


@inlined
def _decay(c0: Lanes, c1: Lanes, c2: Lanes, late: Lanes) -> Lanes:
    """Just short of the slowest pole, where `late`. Newton's steps from zero never pass it."""
    decay = spread(0.0)
    while any_of(late):
        step = (c0 - decay * (c1 - decay * (c2 - decay))) / (c1 - decay * (2.0 * c2 - 3.0 * decay))
        decay += where(late, step, 0.0)
        late = late & (step > 0.1) & (decay <= _MOST_DECAY)
    return decay


@inlined
def _log_survival(on: Lanes, both_on: Lanes, off: Lanes, both_off: Lanes) -> tuple[Lanes, ...]:
    """The value, and its derivatives in L, P, T and W."""
    rates = on + off
    c0, c1, c2 = both_on * rates, both_off + on * rates + both_on, rates + on
    late = c0 > c1 - 2.0 * both_on  # the mean time is under one
    decay, c3 = _decay(c0, c1, c2, late), 1.0 / (1.0 + c1 + c2)  # all is scaled by c3, against overflow
    d0, d1, d2 = c0 * c3, c1 * c3, c2 * c3
    n0, n1, n2 = where(late, d1 - 2.0 * both_on * c3, 2.0 * both_on * c3), where(late, d2, 0.0), where(late, c3, 0.0)
    pole = where(late, 0.0, d0)  # the numerator is pole / s + n0 + n1 s + n2 s²
    value = by_pole = by_n0 = by_n1 = by_d0 = by_d1 = by_d2 = spread(0.0)
    for node in range(_CONTOUR.shape[1]):
        s = _CONTOUR[0, node] - decay, _CONTOUR[1, node]
        over_s, square = (_CONTOUR[4, node], _CONTOUR[5, node]), times(s, s)
        high = times(square, (c3 * s[0] + d2, c3 * s[1]))
        over_d = reciprocal((high[0] + d1 * s[0] + d0, high[1] + d1 * s[1]))
        base = times(over_d, (_CONTOUR[2, node], _CONTOUR[3, node]))
        term = times(
            base, (pole * over_s[0] + n0 + n1 * s[0] + n2 * square[0], pole * over_s[1] + n1 * s[1] + n2 * square[1])
        )
        fall = times(term, over_d)
        value += term[0]
        by_pole, by_n0, by_n1 = by_pole + times(base, over_s)[0], by_n0 + base[0], by_n1 + times(base, s)[0]
        by_d0, by_d1, by_d2 = by_d0 - fall[0], by_d1 - times(fall, s)[0], by_d2 - times(fall, square)[0]
    result = where(late, where(decay > _MOST_DECAY, -math.inf, log(value) - decay), log1p(-value))
    pull = c3 / where(late, value, value - 1.0)
    by_c0 = pull * (by_d0 + where(late, 0.0, by_pole))
    by_c1, by_c2 = pull * (by_d1 + where(late, by_n0, 0.0)), pull * (by_d2 + where(late, by_n1, 0.0))
    by_off = by_c0 * both_on + by_c1 * on + by_c2
    by_both_on = by_c0 * rates + by_c1 + pull * where(late, -2.0, 2.0) * by_n0
    return result, by_off + by_c1 * rates + by_c2, by_both_on, by_off, by_c1


@entry
def no_overlap(
    spec: Integers, args: Matrix, t: Matrix, out: Block, out_bar: Block, args_bar: Matrix, t_bar: Matrix, backward: bool
) -> None:
    """The log of the chance, from the arguments L, P, T and W; one point a group, which is ignored.

    The last four outputs only carry the derivatives from the forward pass to the backward one.
    """
    groups = args.shape[1]
    if backward:
        for n in range(4):
            for group in range(groups):
                if out_bar[0, 0, group] != 0.0:
                    args_bar[n, group] += out_bar[0, 0, group] * out[n + 1, 0, group]
        return
    block = np.zeros((5, LANES))
    for first in range(0, groups, LANES):
        count = min(LANES, groups - first)
        for n in range(4):
            for lane in range(LANES):
                given = args[n, first + min(lane, count - 1)]
                block[n, lane] = given if given >= 0.0 else math.nan
        found = _log_survival(load(block, 0), load(block, LANES), load(block, 2 * LANES), load(block, 3 * LANES))
        for n in range(5):
            store(block, n * LANES, found[n])
            for lane in range(count):
                out[n, 0, first + lane] = block[n, lane]
