"""What can be worked out from any cumulative hazard: the hazard, quantiles and moments."""

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol, Self

import numpy as np

from likelihoods import math as xp
from likelihoods._model import Leaf, Path
from likelihoods.kernels.interpolation import separately
from likelihoods.kernels.quadrature import End, panels
from likelihoods.kernels.refinement import at_level
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric

_FURTHEST = 100.0  # in log time, for a search


class Life(Protocol):
    """Curves whose parameters can be replaced."""

    def curves_at(self, t: Array) -> Curves: ...
    def walk_leaves(self) -> Iterator[Leaf]: ...
    def with_values(self, values: Mapping[Path, Numeric]) -> Self: ...


def derived_hazard(cumulative_hazard: Callable[[Array], Array], t: Array, *like: Numeric) -> Array:
    """dH/dt, by differentiating the model's own formula."""
    import pytensor
    import pytensor.tensor as pt

    t = xp.broadcast(t, *like)[0]
    time = pt.as_tensor(t).copy()  # a node of its own, so that only this use of t is differentiated
    return settled(pytensor.grad(cumulative_hazard(time).sum(), time), t, *like)


def settled(value: Array, *inputs: Numeric) -> Array:
    """Numbers for numbers, even from a formula that is written with PyTensor's operations."""
    if xp.is_symbolic(*inputs) or not xp.is_symbolic(value):
        return value
    import pytensor

    with np.errstate(divide="ignore"):  # an infinite hazard at t = 0 is a true answer
        return pytensor.function([], value, mode=pytensor.compile.mode.Mode("py", None))()


def time_at(life: Life, log_cumulative: np.ndarray) -> np.ndarray:
    """The times at which log H reaches these values; infinite if it never does."""
    from scipy.optimize.elementwise import find_root

    arrays = {leaf.path: np.asarray(leaf.value) for leaf in life.walk_leaves() if getattr(leaf.value, "ndim", 0)}

    def excess(log_time: np.ndarray, wanted: np.ndarray, *values: np.ndarray) -> np.ndarray:
        if not log_time.size:
            return log_time
        with at_level(1):
            found = life.with_values(dict(zip(arrays, values, strict=True))).curves_at(np.exp(log_time)).log_cumulative
        return np.asarray(np.arctan(found - wanted))  # finite even where H is zero or infinite

    arguments = np.broadcast_arrays(log_cumulative, *arrays.values())
    low, high = np.full(arguments[0].shape, -1.0), np.full(arguments[0].shape, 1.0)
    early, late = np.ones(low.shape, bool), np.ones(low.shape, bool)
    for width in 2.0 ** np.arange(9):  # widen the bracket only as far as needed: extreme times are slow
        early[early.copy()] = excess(low[early], *(each[early] for each in arguments)) >= 0
        late[late.copy()] = excess(high[late], *(each[late] for each in arguments)) < 0
        low, high = (
            np.select([early, late], [low - width, high], low),
            np.select([early, late], [low, high + width], high),
        )
        if not (early | late).any():
            break
    found = find_root(excess, (low, high), args=tuple(arguments), tolerances={"xatol": 1e-12})
    return np.select([late, early], [np.inf, 0.0], np.exp(found.x))


def log_time_near(log_cumulative: Callable[[Array], Array], levels: np.ndarray, *like: Numeric) -> Array:
    """Roughly (to 1e-3) the log times at which log H reaches these levels, by a search that also runs in a graph."""
    target = xp.leading(levels, *like)
    low: Array = np.full(target.shape, -_FURTHEST)
    width = 2 * _FURTHEST
    for _ in range(6):
        width /= 8
        grid = low + width * xp.leading(np.arange(1.0, 8.0), low)
        with separately(), at_level(0), np.errstate(all="ignore"):  # far beyond a quantile, nothing need be finite
            low = low + width * xp.array(log_cumulative(xp.exp(grid)) < target).sum(axis=0)
    return xp.constant(low + width)


def median_near(curves: Callable[[Array], Curves], *like: Numeric) -> Array:
    return xp.exp(log_time_near(lambda t: curves(t).log_cumulative, np.log(np.log([2.0])), *like)[0])


def hump_of(curves: Callable[[Array], Curves], *like: Numeric) -> End:
    """Where a density peaks in log time, and how sharply: for a Weibull, about its scale and 1 / shape."""
    ends = log_time_near(lambda t: curves(t).log_cumulative, np.array([-1.0, 0.5]), *like)
    early, late = ends[0], ends[1]
    found = abs(early) < _FURTHEST - 1
    return End(False, xp.exp(0.25 * early + 0.75 * late), xp.where(found, (late - early) / 1.5 + 1e-3, 1.0))


def resolving_edges(log_cumulative: Callable[[Array], Array], *like: Numeric) -> Array:
    """Panel edges in log time that resolve a survival function, and its product with any decaying exponential."""
    quantiles = log_time_near(log_cumulative, np.concatenate([[-30, -22, -16, -12], np.arange(-9, 6.6, 0.5)]), *like)
    below = xp.leading(np.array([40, 28, 20, 15, 11, 8, 6, 4.5, 3, 2, 1.0]), *like)
    return xp.concatenate([quantiles[0] - below, quantiles])


def edges_of(curves: Callable[[Array], Curves], killing: Numeric, *like: Numeric) -> Array:
    def log_cumulative(x: Array) -> Array:
        return xp.logaddexp(curves(x).log_cumulative, xp.log(killing * x))

    return resolving_edges(log_cumulative, killing, *like)


def moments(curves: Callable[[Array], Curves], *like: Numeric) -> tuple[Array, Array]:
    """Mean and variance, by Gauss-Legendre panels in log time between quantiles."""
    edges = edges_of(curves, 0.0, *like)
    log_t, weights = panels(edges, 16)
    t = xp.exp(log_t)
    terms = weights * t * xp.exp(curves(t).log_sf)
    mean, second = terms.sum(axis=(0, 1)), 2 * (terms * t).sum(axis=(0, 1))
    # Where t^n S(t) has not died away by the last edge, the moment is infinite or beyond any real use.
    log_left = curves(xp.exp(edges[-1])).log_sf
    finite = [n * edges[-1] + log_left < xp.log(whole) - 23 for n, whole in ((1, mean), (2, second))]
    return xp.where(finite[0], mean, np.inf)[()], xp.where(finite[1], second - mean**2, np.inf)[()]
