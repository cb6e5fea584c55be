"""What can be worked out from any cumulative hazard: the hazard, quantiles and moments."""

from typing import TYPE_CHECKING

import numpy as np

from likelihoods import math as xp
from likelihoods.kernels.quadrature import panels
from likelihoods.math import Array

if TYPE_CHECKING:
    from likelihoods.lifetimes.base import Lifetime

_LOG_LATEST = 230.0  # a lifetime that has not ended by 1e100 never does


def derived_hazard(life: "Lifetime", t: Array) -> Array:
    """dH/dt, by differentiating the model's own formula."""
    import pytensor
    import pytensor.tensor as pt

    t = xp.broadcast(t, *life._numbers())[0]
    time = pt.as_tensor(t).copy()  # a node of its own, so that only this use of t is differentiated
    slope = pytensor.grad(life.cumulative_hazard(time).sum(), time)
    if xp.is_symbolic(t, *life._numbers()):
        return slope
    with np.errstate(divide="ignore"):  # an infinite hazard at t = 0 is a true answer
        return slope.eval(mode=pytensor.compile.mode.Mode("py", None))


def time_at(life: "Lifetime", log_cumulative: np.ndarray) -> np.ndarray:
    """The times at which log H reaches these values, by bisection in log time; infinite if it never does."""

    def reached(log_time: np.ndarray) -> np.ndarray:
        return np.asarray(life._curves(np.exp(log_time)).log_cumulative >= log_cumulative)

    shape = np.broadcast_shapes(np.shape(log_cumulative), *map(np.shape, life._numbers()))
    low, high = np.full(shape, -1.0), np.full(shape, 1.0)
    for width in 2.0 ** np.arange(8):  # widen the bracket only as far as needed: extreme times are slow
        early, late = reached(low), ~reached(high)
        if not (early | late).any():
            break
        low, high = (
            np.select([early, late], [low - width, high], low),
            np.select([early, late], [low, high + width], high),
        )
    for _ in range(int(np.log2(np.max(high - low, initial=1.0))) + 46):
        middle = 0.5 * (low + high)
        done = reached(middle)
        low, high = np.where(done, low, middle), np.where(done, middle, high)
    return np.where(high > _LOG_LATEST, np.inf, np.exp(high))


def log_time_near(life: "Lifetime", log_cumulative: np.ndarray) -> Array:
    """Roughly (to 1e-3) the log of `time_at`, by a search of fixed length that also runs in a graph. No gradient."""
    target = xp.leading(log_cumulative, *life._numbers())
    low, width = np.full(target.shape, -80.0), 160.0
    for _ in range(6):
        width /= 8
        grid = low + width * xp.leading(np.arange(1.0, 8.0), low)
        low = low + width * xp.array(life._curves(xp.exp(grid)).log_cumulative < target).sum(axis=0)
    return xp.constant(low + width / 2)


def moments(life: "Lifetime") -> tuple[Array, Array]:
    """Mean and variance, by Gauss-Legendre panels in log time between quantiles."""
    levels = np.concatenate([[-40, -30, -22, -16, -12], np.arange(-9, 6.6, 0.5)])
    edges = log_time_near(life, levels)
    log_t, weights = panels(edges, 16)
    t, start = xp.exp(log_t), xp.exp(edges[0])
    curves = life._curves(t)
    mean = start + (weights * t * xp.exp(curves.log_sf)).sum(axis=(0, 1))
    second = start**2 + 2 * (weights * t**2 * xp.exp(curves.log_sf)).sum(axis=(0, 1))
    # Where t^n S(t) has not died away by the last edge, the moment is infinite or beyond any real use.
    log_left = life._curves(xp.exp(edges[-1] + 1e-3)).log_sf
    finite = [n * edges[-1] + log_left < xp.log(whole) - 23 for n, whole in ((1, mean), (2, second))]
    return xp.where(finite[0], mean, np.inf)[()], xp.where(finite[1], second - mean**2, np.inf)[()]
