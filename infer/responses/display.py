"""How one kind of table is drawn and spoken of. Nothing here changes a number."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from infer.responses.likelihood import Likelihood, Tally
from infer.responses.rows import RowLikelihood, grouping_columns
from infer.support.messages import figure, listed
from infer.tables.events import EventTimes
from infer.terms.base import Values, is_numeric
from infer.terms.calendar import Calendar

AXIS_UNITS = {"dose": "Gy", "dose_rate": "Gy/h", "gap": "h"}
_MOST_NAMED_CONDITIONS = 3  # more would make the sentence hard to read


@dataclass(frozen=True)
class Picture:
    """How to draw rows against a fit. Counts become points when they are divided by `per`."""

    x: np.ndarray
    x_label: str
    y_label: str
    per: np.ndarray
    highest: np.ndarray  # the upper end of an outcome that is known only as a range, and otherwise NaN
    curve: str  # the predicted quantity that is drawn through the points
    grid: pd.DataFrame  # where to predict it: x first, and a line for each combination of the other columns
    x_log: bool = False
    y_log: bool = True
    curve_scale: float = 1.0
    shade: pd.Series | None = None  # a number that colours the points, when there is one line
    summed: bool = False  # whether rows are too small to show one by one
    rows: np.ndarray | None = None  # those that it shows, if not all
    calendar: Calendar | None = None  # effects of period and cohort, which may get panels of their own
    is_adjusted: bool = False  # whether `per` holds fitted effects, so that the points are not the data as observed
    caption: str | None = None  # whose curve is drawn, for the head of the legend


@dataclass(frozen=True)
class SurvivalPicture:
    """How to draw some records against a fit: as a survival curve, or else as a cumulative hazard."""

    records: EventTimes
    rows: np.ndarray
    entry: np.ndarray
    weights: np.ndarray
    name: str  # of the sort of time, such as "repair"; empty for plain event times
    survival: bool


class Display(ABC):
    """The pictures and the words for one table. `is_an_experiment` is true of a laboratory's data."""

    is_an_experiment = False

    def __init__(self, likelihood: Likelihood[Any]) -> None:
        self.likelihood = likelihood
        self.table = likelihood.table

    @abstractmethod
    def pictures(self, values: Values) -> list[Picture] | list[SurvivalPicture]:
        """Return how to draw the data, the main view first."""

    def details(self) -> pd.DataFrame | None:
        """Return figures of the data themselves that are reported with a fit."""
        return None

    @property
    def adjustment(self) -> str | None:
        """What `adjust` adds, in words."""
        return None

    @property
    def time_unit(self) -> str | None:
        """The unit of the table's clock in the plural, if it is known."""
        return self.table.settings.get("time_unit")

    def unit(self, unit: str) -> str:
        """Return a model's unit in the terms of the data."""
        if unit == "time":
            return self.time_unit or "units of time"
        singular = self.time_unit.removesuffix("s") if self.time_unit else "unit of time"
        return unit.replace("per exposure", "per time").replace("per time", f"per {singular}")

    def groups(self) -> list[str]:
        """Return the further columns that look as if they divide the rows into groups."""
        return grouping_columns(self.table)

    def sets_apart(self, name: str) -> bool:
        """Return whether one of those columns plainly names things that should not share a curve."""
        return False

    def remarks(self, intervals: Mapping[str, tuple[float, float | None, float | None]]) -> list[str]:
        """Return warnings about the finished results, given each one's estimate and limits."""
        return []

    # The words for a misfit

    def fault(self, tally: Tally) -> str:
        """Return what a misfit in this tally says is wrong, if that is known."""
        return ""

    def interaction(self, first: str, second: str) -> str:
        """Return a clause that says that the residuals' pattern along one column depends on another."""
        return f"the effect of {first} changes with {second}"

    def yardstick(self, has_replicates: bool) -> str:
        """Return what the distance from the curve was judged against."""
        return "counting error and the scatter of replicates" if has_replicates else "counting error"

    @abstractmethod
    def describe(self, tally: Tally, cells: np.ndarray) -> str:
        """Return where these cells are, and what the model expects there against what is observed."""

    @abstractmethod
    def advice(self, tally: Tally, axis: str | None) -> str:
        """Return what to try, given any axis along which the residuals form a pattern."""

    def advice_on_interaction(self, column: str) -> str:
        """Return what to try if the shape of the curve depends on this column."""
        if column not in self.table:
            return "Let the shape of the curve vary with the covariates too (--vary)."
        return f"Let the shape of the curve vary by {column} (--vary), or fit each {column} separately (--by)."

    def overdispersion(self) -> str | None:
        """Return anything in the table itself that shows that its counts are not Poisson."""
        return None


class RowDisplay(Display):
    """The words for a table whose rows are points."""

    likelihood: RowLikelihood[Any]

    def describe(self, tally: Tally, cells: np.ndarray) -> str:
        place = self._place(tally.conditions.iloc[cells], tally.conditions)
        observed = float(tally.observed[cells].sum())
        expected = float(tally.expected[0, cells].sum())
        return f"at {place} the model gives {self._amounts(tally.rows[cells], observed, expected)}"

    def _place(self, here: pd.DataFrame, everywhere: pd.DataFrame) -> str:
        """Name some rows by the conditions that tell them from the others."""
        phrases = []
        for name, values in here.items():
            if values.nunique() == everywhere[name].nunique():
                continue
            if is_numeric(values):
                ends = "-".join(dict.fromkeys([f"{values.min():g}", f"{values.max():g}"]))
                phrases.append(f"{name} {ends} {AXIS_UNITS.get(str(name), '')}".strip().replace("_", " "))
            elif values.nunique() == 1:
                phrases.append(f"{name} {values.iloc[0]}")
        return ", ".join(phrases[:_MOST_NAMED_CONDITIONS]) or "these rows"

    def _amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        return f"{figure(expected, 3)} {self.likelihood.outcome} where {figure(observed, 3)} are observed"

    def advice(self, tally: Tally, axis: str | None) -> str:
        formulas = " ".join(self.likelihood.options.vary.values())
        ignored = [name for name in self.groups() if name not in formulas]
        if ignored:
            return f"Let a parameter vary by {listed(ignored)} (--vary), or compare other models."
        if axis and axis != tally.conditions.columns[0]:
            return f"The model has the effect of {axis} wrong. Change how it enters (--vary), or compare other models."
        return "The curve has the wrong shape. Compare other models." if axis else "Compare other models."
