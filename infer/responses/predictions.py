"""What can be computed from a fitted model of one kind of data: curves, summaries and comparisons between groups."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.support.messages import InputError, unknown
from infer.terms.base import Values
from likelihoods import math as xp
from likelihoods.interface import Derived, Model
from likelihoods.math import Array, Numeric

type Asked = Mapping[str, ArrayLike | None]  # where to predict, as the user gave it

# The time at which survival reaches a value is interpolated in this grid, in multiples of the data's typical time.
_RELATIVE_TIMES = np.geomspace(1e-3, 1e3, 140)


@dataclass(frozen=True)
class Measure:
    """A quantity whose ratio between two groups means something: the ratio's name, the log, and where it is taken."""

    ratio: str
    log: Numeric
    at: str = ""


class Predictions[M: Model](ABC):
    """The curves and summaries of a model of type M, in the terms of one table."""

    along: ClassVar[str]  # the condition that `Fit.predict` takes as its first argument
    time_scales: ClassVar[tuple[str, ...]] = ()  # the conditions that place a curve in calendar time
    dated_covariates: ClassVar[tuple[str, ...]] = ()  # the covariates whose values `dated` fills in

    @property
    def design(self) -> list[str]:
        """The columns at whose values in the data curves are given by default. If there are none, `grid` chooses."""
        return []

    @abstractmethod
    def grid(self, asked: Asked) -> pd.DataFrame:
        """Return the ages, times or doses to predict at: those asked for, and by default those of the data."""

    @abstractmethod
    def curves(self, model: M, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        """Return each curve at the rows of the grid."""

    def dated(self, grid: pd.DataFrame, asked: Asked) -> pd.DataFrame:
        """Return the grid, which has its covariates, placed at any of the `time_scales` that were asked for."""
        return grid

    def notices(self, grid: pd.DataFrame) -> list[str]:
        """Return the sentences that say whose curves those of the grid are."""
        return []

    def implied(self, grid: pd.DataFrame) -> pd.DataFrame:
        """Return the grid with any further columns that follow from it, and that have a range in `spans`."""
        return grid

    def spans(self) -> dict[str, tuple[float, float]]:
        """Return the range that the data cover, for the columns of `grid`."""
        return {}

    def derived(self, model: M, values: Values) -> dict[str, Derived]:
        """Return the summaries that are reported with the parameters, such as the survival at 2 Gy."""
        return {}

    def contrasted(self, model: M, values: Values, survival: float | None) -> list[Measure]:
        """Return what is worth comparing between groups, besides their parameters."""
        return []

    def proposals(self) -> dict[str, pd.DataFrame]:
        """Return rows that could be measured next, by the kind of experiment in words. The data's kind comes first."""
        return {}

    def sized(self, rows: pd.DataFrame, expected: np.ndarray) -> pd.DataFrame:
        """Return proposed rows, made as large as an experimenter would, given what they are expected to show."""
        return rows


def numeric_grid(asked: Asked, allowed: Sequence[str], defaults: dict[str, ArrayLike]) -> pd.DataFrame:
    """Return the numbers that were asked for, or else the defaults, checked and broadcast to a table."""
    for name in asked:
        if name not in allowed:
            raise unknown("condition to predict at", name, allowed)
    given = defaults | {name: value for name, value in asked.items() if value is not None}
    try:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asarray(value, float)) for value in given.values()))
        grid = pd.DataFrame(dict(zip(given, columns, strict=True)))
    except (TypeError, ValueError):
        raise InputError(f"Give {', '.join(asked)} as numbers, or lists of numbers of one length.") from None
    for name in grid:
        if grid.empty or not (grid[name] >= 0).all():
            raise InputError(f"Cannot predict at {name} = {given[name]!s}. Give numbers that are not negative.")
    return grid


def renamed(asked: Asked, name: str, *synonyms: str) -> dict[str, ArrayLike | None]:
    """Return the same conditions, with any of the synonyms under their one name."""
    return {name if key in synonyms else key: value for key, value in asked.items()}


def from_log_log(x: Numeric) -> Array:
    """Return the chance p for which x = -log(-log p)."""
    return xp.exp(-xp.exp(-x))


def log_crossing(heights: Array, grid: np.ndarray) -> Array:
    """Return the log of the place on a geometric grid at which rising heights pass zero, or ±infinity if they do not."""
    before, after = heights[:-1], heights[1:]
    crosses = (before < 0) & (after >= 0)
    share_of_step = -before / xp.where(crosses, after - before, 1.0)
    steps = xp.where(crosses, share_of_step, xp.array(after < 0)).sum(axis=0)
    place = np.log(grid[0]) + steps * np.log(grid[1] / grid[0])
    return xp.where(heights[-1] < 0, np.inf, xp.where(heights[0] > 0, -np.inf, place))


def time_measure(log_cumulative: Callable[[np.ndarray], Array], scale: float, survival: float | None) -> Measure:
    """Return the time at which survival falls to this value, by default a half."""
    survival = survival or 0.5
    times = scale * _RELATIVE_TIMES
    log_time = log_crossing(log_cumulative(times) - np.log(-np.log(survival)), times)
    return Measure("time_ratio", log_time, f"survival {survival:g}")
