"""How finely quadratures and Laplace inversions are resolved.

A graph cannot adapt its number of nodes, so the resolution is a setting: each level doubles the nodes. Numbers
are refined until two levels agree. `infer.fit` samples at one level, and checks its draws against the next.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from likelihoods.math import Array

TOLERANCE = 1e-7
_GRAPH_LEVEL = 1  # for graphs built outside infer.fit, which nothing checks
_level: ContextVar[int | None] = ContextVar("level", default=None)


class AccuracyWarning(UserWarning):
    """A value could not be computed to the usual accuracy. The message says how far off it may be."""


def level() -> int:
    chosen = _level.get()
    return _GRAPH_LEVEL if chosen is None else chosen


@contextmanager
def at_level(chosen: int) -> Iterator[None]:
    token = _level.set(chosen)
    try:
        yield
    finally:
        _level.reset(token)


def refine(compute: Callable[[np.ndarray], Array], t: np.ndarray, finest: int, floor: float, name: object) -> Array:
    """`compute(t)`, refined until it moves by less than TOLERANCE × (|value| + floor)."""
    if finest == 0 or _level.get() is not None:
        return compute(t)
    with at_level(0):
        values = np.array(compute(t))
    separable = values.shape[: t.ndim] == t.shape and not getattr(name, "differs_by_row", False)
    open_ = np.ones(t.shape if separable else (), bool)
    for chosen in range(1, finest + 1):
        with at_level(chosen):
            finer = np.asarray(compute(t[open_]) if separable else compute(t)[None])
        before, values[open_] = values[open_], finer
        same = finer == before
        moved = np.abs(np.where(same, 0.0, finer) - np.where(same, 0.0, before))
        size_of_each = np.where(same | np.isinf(finer), 1.0, np.abs(finer) + floor)
        error = (moved / size_of_each).reshape(len(finer), -1).max(axis=1, initial=0)
        open_[open_.copy()] = ~(error <= TOLERANCE)
        if not open_.any():
            return values
    where = f" at t = {t[open_][0]:g}" if separable and t.any() else ""
    size = "cannot be computed" if np.isnan(error).any() else f"may be off by a relative {error.max():.0e}"
    warnings.warn(
        f"A value of {name}{where} {size}: its curve is too sharp or too small there.", AccuracyWarning, stacklevel=4
    )
    return values
