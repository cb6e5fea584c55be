"""Individual records: exact, censored on either side or both, and observed only after a late entry."""

import numpy as np

from likelihoods import math as xp
from likelihoods._model import Model
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves, log_difference
from likelihoods.lifetimes.generic import time_at
from likelihoods.math import Array


def log_probability(life: Lifetime, low: Array, high: np.ndarray, exact: np.ndarray, entry: np.ndarray) -> Array:
    """Each record's event is at `low` if exact, and otherwise in (low, high]; it is known to be later than `entry`."""
    bounded, censored = np.isfinite(high) & ~exact, np.isinf(high)
    parts = [_of_rows(life, exact).curves_at(_chosen(low, exact)).log_pdf] if exact.any() else []
    if censored.any():
        parts.append(_of_rows(life, censored).logsf(_chosen(low, censored)))
    if bounded.any():
        some, start = _of_rows(life, bounded), _chosen(low, bounded)
        between = log_difference(some.log_cumulative_hazard(high[bounded]), some.log_cumulative_hazard(start))
        parts.append(some.logsf(start) + Curves(between, lambda: xp.array(0.0)).log_cdf)
    result = xp.take(xp.concatenate(parts), np.argsort(np.argsort(censored + 2 * bounded, kind="stable")))
    return result - life.logsf(entry) if entry.any() else result


def draw(life: Lifetime, entry: np.ndarray, until: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Event times later than `entry`; infinite for those that come after `until`, which has the shape of the result."""
    level = np.logaddexp(life.log_cumulative_hazard(entry), np.log(rng.standard_exponential(until.shape)))
    seen, times = level <= life.log_cumulative_hazard(until), np.full(until.shape, np.inf)
    if seen.any():
        times[seen] = np.minimum(time_at(_of_rows(life, seen), level[seen]), until[seen])
    return np.round(times, 6) if life.is_discrete else times


def _of_rows[M: Model](model: M, rows: np.ndarray) -> M:
    """The model for some rows, where its parameters differ by row."""
    arrays = {
        leaf.path: leaf.value
        for leaf in model.walk_leaves()
        if xp.is_tensor(leaf.value) or isinstance(leaf.value, np.ndarray)
    }
    every_row = {path: xp.broadcast(value, np.zeros(rows.shape))[0] for path, value in arrays.items() if value.ndim}
    return model.with_values({path: _chosen(value, rows) for path, value in every_row.items()})


def _chosen(values: Array, rows: np.ndarray) -> Array:
    return xp.take(values, np.flatnonzero(rows)) if xp.is_symbolic(values) else values[rows]
