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
        parts.append(_log_between(_of_rows(life, bounded), _chosen(low, bounded), high[bounded]))
    result = xp.take(xp.concatenate(parts), np.argsort(np.argsort(censored + 2 * bounded, kind="stable")))
    return result - life.logsf(entry) if entry.any() else result


def log_probability_of_any(
    life: Lifetime, low: Array, high: Array, entry: np.ndarray, has_intervals: bool, safe_time: float
) -> Array:
    """Return the same as `log_probability`, when it is not known in advance which records are censored.

    Every formula is evaluated for every record. One that does not apply is given `safe_time`, at which the curves
    are finite, so that no NaN enters a gradient.
    """
    exact = high <= low
    log_density = life.curves_at(xp.where(exact, low, safe_time)).log_pdf
    result = xp.where(exact, log_density, life.logsf(xp.where(exact, safe_time, low)))
    if has_intervals:
        bounded = (low < high) & (high < np.inf)
        between = _log_between(life, xp.where(bounded, low, 0.0), xp.where(bounded, high, safe_time))
        result = xp.where(bounded, between, result)
    return result - life.logsf(entry) if entry.any() else result


def _log_between(life: Lifetime, start: Array, end: Array) -> Array:
    """Return the log of the chance of an event in (start, end]."""
    log_hazard_between = log_difference(life.log_cumulative_hazard(end), life.log_cumulative_hazard(start))
    return life.logsf(start) + Curves(log_hazard_between, lambda: xp.array(0.0)).log_cdf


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
