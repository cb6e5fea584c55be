"""From one cell's survival to a tumour's control and a tissue's complications (Bastogne and Vallois 2014)."""

from collections.abc import Callable

import numpy as np

from likelihoods import math as xp
from likelihoods.errors import InputError
from likelihoods.math import Numbers


def check(name: str, value: Numbers, low: float, high: float, closed: bool = False) -> np.ndarray:
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.all(((values > low) | (closed & (values == low))) & (values < high)):
        limit = f" and below {high:g}" if np.isfinite(high) else ""
        raise InputError(f"{name} must be {'at least' if closed else 'above'} {low:g}{limit}, not {value!r}.")
    return values


def _allowed(count: Numbers, fraction: Numbers, names: tuple[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """A number of items, and the most of them that make up no more than this fraction."""
    count = check(names[0], count, 0, np.inf)
    return count, np.floor(check(names[1], fraction, 0, 1, closed=True) * count * (1 - 1e-16) + 1e-9)


def control(log_survival: np.ndarray, cells: Numbers, tolerance: Numbers) -> np.ndarray:
    """CP and CP*, (1.10) and (1.11), exactly: the survivors are binomial."""
    from scipy.special import betaincc

    cells, allowed = _allowed(cells, tolerance, ("cells", "tolerance"))
    none_left = np.exp(cells * xp.log1mexp(log_survival))  # keeps its digits when survival is near 1, too
    return np.where(allowed == 0, none_left, betaincc(allowed + 1, cells - allowed, np.exp(log_survival)))[()]


def complication(log_survival: np.ndarray, units: Numbers, reserve: Numbers, cells: Numbers) -> np.ndarray:
    from scipy.special import betainc

    units, allowed = _allowed(units, reserve, ("units", "reserve"))
    return betainc(allowed + 1, units - allowed, control(log_survival, cells, 0.0))[()]


def log_survival_needed(wanted: float, cells: Numbers, tolerance: float) -> np.ndarray:
    """The inverse of `control`."""
    from scipy.special import betainccinv

    cells, allowed = _allowed(cells, tolerance, ("cells", "tolerance"))
    wanted_control = check("control", wanted, 0, 1)
    tolerant = xp.log(betainccinv(allowed + 1, cells - allowed, wanted_control))
    return np.where(allowed == 0, xp.log1mexp(np.log(wanted_control) / cells), tolerant)


def solve(log_survival: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray, low: float, high: float) -> np.ndarray:
    """Where a falling log survival reaches the wanted value, by bisection in logs; infinite if it does not by `high`."""
    reachable = log_survival(np.array(high)) <= wanted
    below, above = (np.full(reachable.shape, np.log(end)) for end in (low, high))
    for _ in range(50):
        middle = (below + above) / 2
        enough = log_survival(np.exp(middle)) <= wanted
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    return np.where(reachable, np.exp(above), np.inf)[()]
