"""Quadrature rules whose nodes may be symbolic, so that an integral is differentiated like any other sum."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels import refinement
from likelihoods.math import Array, Numeric


@cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, shaped (order, panels, …), between successive edges along the first axis."""
    nodes, weights = (xp.leading(each, edges) for each in gauss(order))
    widths = edges[1:] - edges[:-1]
    return edges[:-1] + nodes * widths, weights * widths


def subdivided(edges: np.ndarray, parts: int) -> np.ndarray:
    """Edges with each panel cut into equal parts."""
    return np.interp(np.arange((len(edges) - 1) * parts + 1) / parts, np.arange(len(edges)), edges)


def smooth_rule(start: Numeric, length: Numeric, *like: Numeric) -> tuple[Array, Array]:
    """Nodes and weights along a new first axis, for a bounded integrand that may change quickly just after `start`."""
    level = refinement.level()
    edges = np.append(0, 4.0 ** -np.arange(3 + level, 0, -1))
    rule = panels(subdivided(np.append(edges, [0.5, 0.75, 1]), 2**level), 6)
    nodes, weights = (xp.leading(np.ravel(each), start, length, *like) for each in rule)
    return start + nodes * length, weights * length


@dataclass(frozen=True)
class End:
    """What a convolution's integrand does near one end of (0, t)."""

    bounded: bool = True
    knee: Numeric | None = None  # a distance from this end at which it changes sharply
    spread: Numeric | None = None  # over what span of log distance, if the integrand is a smooth hump there


def convolution_rule(t: Array, left: End, right: End) -> tuple[Array, Array, Array]:
    """Nodes x and t - x, each accurate near zero, and log weights, along a new first axis.

    The trapezoid rule runs in logit(x), which crowds the nodes towards both ends, so that singularities and very
    different time scales cost only their logarithm. One hump on the right is centred; any other knee is a cut.
    """
    if left.knee is None and right.knee is not None and right.spread is not None:
        return _centred_rule(t, left, right, right.knee, right.spread)
    return _cut_rule(t, left, right)


def _reach(level: int, bounded: bool) -> int:
    """How far in the logit a rule goes towards an end."""
    return 20 + 6 * level if bounded else min(120 * (1 + level), 500)


def _centred_rule(t: Array, left: End, right: End, knee: Numeric, spread: Numeric) -> tuple[Array, Array, Array]:
    """logit(x / t) = centre + width × sinh(u), for evenly spaced u. The nodes' shares of t carry no gradient."""
    level, until = refinement.level(), xp.constant(t)
    least = xp.minimum(spread, 0.5)  # a hump beyond t leaves its flank, this close to x = 0
    share = xp.maximum(1 - knee / until, least)
    centre = xp.log(share / xp.minimum(knee / until, 1 - least))
    width = 2 * xp.minimum(spread / share, 1.0)
    first = -xp.arcsinh((xp.maximum(centre, 0.0) + _reach(level, left.bounded)) / width)
    last = xp.arcsinh(xp.maximum(_reach(level, right.bounded) - centre, 20.0) / width)
    count = 64 * 2**level
    step = (last - first) / (count - 1)
    rising = xp.exp(first + step * xp.leading(np.arange(float(count)), step))
    odds = xp.exp((1 / rising - rising) * (width / 2) - centre)  # of t - x against x
    below = 1 / (1 + odds)
    y = t * (odds * below)
    return t * below, y, xp.log(y * ((1 / rising + rising) * (step * width / 2) * below))


def _cut_rule(t: Array, left: End, right: End) -> tuple[Array, Array, Array]:
    cuts = [(0.0 * t, t)]
    if left.knee is not None:
        x = xp.where(left.knee < 0.98 * t, left.knee, 0.4 * t)
        cuts.append((x, t - x))
    if right.knee is not None:
        y = xp.where(right.knee < 0.98 * t, right.knee, 0.4 * t)
        cuts.append((t - y, y))
    if len(cuts) == 3:
        (x1, y1), (x2, y2) = cuts[1:]
        cuts[1:] = [(xp.minimum(x1, x2), xp.maximum(y1, y2)), (xp.maximum(x1, x2), xp.minimum(y1, y2))]
    cuts.append((t, 0.0 * t))
    pieces = []
    for n, ((x_from, y_from), (x_to, y_to)) in enumerate(pairwise(cuts)):
        rule = _logit_rule(refinement.level(), n > 0 or left.bounded, n < len(cuts) - 2 or right.bounded)
        below, above, log_weights = (xp.leading(each, t) for each in rule)
        width = xp.where(x_to < y_from, x_to - x_from, y_from - y_to)
        log_width = xp.branch(width > 0, width, 1.0, xp.log, -np.inf)
        pieces.append((x_from + width * below, y_to + width * above, log_weights + log_width))
    x, y, log_weight = map(xp.concatenate, zip(*pieces, strict=True))
    return x, y, log_weight


@cache
def _logit_rule(level: int, bounded_below: bool, bounded_above: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    step = 0.5 / 2**level
    u = step * np.arange(-round(18 / step), round(18 / step) + 1)
    logit, slope = u + 0.6 * np.sinh(u / 2), 1 + 0.3 * np.cosh(u / 2)
    kept = (-_reach(level, bounded_below) < logit) & (logit < _reach(level, bounded_above))
    log_below, log_above = -np.logaddexp(0, -logit[kept]), -np.logaddexp(0, logit[kept])
    return np.exp(log_below), np.exp(log_above), np.log(step * slope[kept]) + log_below + log_above
