"""What a fit to incidence predicts: rates and risks by age, and whose they are.

Where a fit has effects of calendar time, the column `curve_of` says which kind of curve the rows belong to:

- "period": people of all ages in the period of the column `period`, or in the only period of a table that names none.
- "cohort": the people born in the year of the column `cohort`, as they grow older.
- "reference": the model's own curve, with the calendar terms held at the times in those columns.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.responses.calendar_curves import CalendarCurves
from infer.responses.incidence import IncidenceLikelihood
from infer.responses.predictions import Asked, Measure, Predictions, numeric_grid, renamed
from infer.support.messages import InputError, listed
from infer.terms.base import Values, is_numeric
from infer.terms.calendar import has_periods, period_length, period_words
from likelihoods import Lifetime
from likelihoods import math as xp
from likelihoods.interface import Derived

_CURVE_OF = "curve_of"
_YEAR = "the years"  # the calendar year of a row, under the name that a warning of extrapolation gives it
_BIRTH = "births in"  # its year of birth, likewise


def allows_for_missed_cases(likelihood: IncidenceLikelihood) -> bool:
    """Return whether the fit takes some cases in old age to be missing from the data."""
    return likelihood.options.parameters.get("missed", 0) != 0


class IncidencePredictions(Predictions[Lifetime]):
    """Incidence and cumulative risk by age."""

    along = "ages"
    time_scales = ("period", "cohort")

    def __init__(self, likelihood: IncidenceLikelihood) -> None:
        self._likelihood = likelihood
        self._table = likelihood.table
        self._calendar = likelihood.calendar

    def spans(self) -> dict[str, tuple[float, float]]:
        table = self._table
        spans = {"age": (table["age_from"].min(), self._likelihood.oldest_age)}
        if self._calendar and "period" in table:
            starts = table["period"]
            ends = starts + self._calendar.period_length
            spans[_YEAR] = (starts.min(), ends.max())
            spans[_BIRTH] = ((starts - table["age_to"]).min(), (ends - table["age_from"]).max())
        return spans

    def implied(self, grid: pd.DataFrame) -> pd.DataFrame:
        curves = self._calendar_curves(grid)
        if curves is None:
            return grid
        years, births = curves.dates(grid["age"].to_numpy())
        return grid.assign(**{_YEAR: years, _BIRTH: births})

    def grid(self, asked: Asked) -> pd.DataFrame:
        edges = np.unique([self._table["age_from"], self._table["age_to"]])
        grid = numeric_grid(renamed(asked, "ages", "age"), ["ages"], {"ages": edges[edges > 0]})
        if not np.isfinite(grid.ages).all():
            raise InputError("Cannot predict at an infinite age. Give finite ages.")
        return grid.rename(columns={"ages": "age"})

    def dated(self, grid: pd.DataFrame, asked: Asked) -> pd.DataFrame:
        times = {scale: years for scale, years in asked.items() if years is not None and scale not in grid}
        if self._calendar is None and times:
            raise InputError(
                "This fit has no effects of calendar time, so its curve is the same for every period and cohort. "
                f"Leave out {listed(times)}, or fit again with --adjust (adjust= in Python)."
            )
        if self._calendar is None:
            return grid
        if times:
            return self._at_times(grid, times)
        # A period that is a covariate is in the grid already. It names no time if it is a "new" or "typical" group.
        if "period" in asked and is_numeric(grid["period"]):
            return grid.assign(**{_CURVE_OF: "period"})
        if self._calendar.has_periods:
            kind = "reference"
            defaults = self._calendar.reference_times
        else:
            kind = "period"
            defaults = {"period": self._table["period"][0]} if "period" in self._table else {}
        columns = {scale: year for scale, year in defaults.items() if scale not in grid}
        return grid.assign(**{_CURVE_OF: kind}, **columns)

    def _at_times(self, grid: pd.DataFrame, times: dict[str, ArrayLike]) -> pd.DataFrame:
        """Return the grid once for each period, or for each cohort, that was asked for."""
        if len(times) > 1:
            raise InputError(
                "Give period or cohort, not both. A curve shows either all ages in one period, or the people born in "
                "one year as they grow older."
            )
        ((scale, given),) = times.items()
        if "period" not in self._table:
            raise InputError(
                f"The table does not say which years it covers, so no {scale} can be chosen. Leave out {scale} to get "
                "the curve of the period that was observed, or add a column period to the table and fit again."
            )
        if "period" in grid:
            raise InputError(
                "The parameters of this fit vary by period, so it gives curves only for periods. Give period, and "
                "leave out cohort."
            )
        years = numeric_grid({scale: given}, [scale], {})
        if not np.isfinite(years[scale]).all():
            raise InputError(f"Cannot predict for an infinite {scale}. Give a year, as in {scale}=1950.")
        return years.merge(grid.assign(**{_CURVE_OF: scale}), how="cross")[[*grid.columns, _CURVE_OF, scale]]

    def _kind(self, grid: pd.DataFrame) -> str:
        """Return the kind of curve in a grid. One that has not been dated gets the default."""
        if _CURVE_OF in grid:
            return str(grid[_CURVE_OF].iloc[0])
        return "reference" if has_periods(self._table) else "period"

    def _calendar_curves(self, grid: pd.DataFrame) -> CalendarCurves | None:
        """Return the period or cohort of each row, or None if the curve is the model's own, with nothing added."""
        kind = self._kind(grid)
        if self._calendar is None or kind == "reference":
            return None
        if kind in grid:
            years = grid[kind].to_numpy(float)
        else:  # the table's only period, which the terms count as the year 0 if it has no name
            years = np.full(len(grid), self._table["period"][0] if "period" in self._table else 0.0)
        return CalendarCurves(self._calendar, kind, years)

    def notices(self, grid: pd.DataFrame) -> list[str]:
        sentences = [self._whose_curve(grid)]
        if allows_for_missed_cases(self._likelihood):
            sentences.append(
                "The curve is that of complete registration: it includes the cases that the fit takes to be missed in "
                "old age, so there it lies above the observed rates."
            )
        return [sentence for sentence in sentences if sentence]

    def _whose_curve(self, grid: pd.DataFrame) -> str:
        """Return the words for the period or cohort of the curves, or none if a covariate says it all."""
        table = self._table
        kind = self._kind(grid)
        if kind == "period" and "period" not in grid:
            return f"The age curve is shown for {period_words(table)}."
        if self._calendar is None:
            return "" if "period" in grid else "The age curve is shown for all the periods of the data together."
        if kind == "reference":
            shown = f"The age curve is shown for {self._calendar.adjusted_to}."
            if len(self._calendar.reference_times) > 1:
                shown += " It is a reference curve, which no one period or birth cohort follows exactly."
            return f"{shown} For another curve, give a period or a cohort (year of birth), as in --at period=YEAR."
        years = grid[kind].unique()
        subject = "The age curve is" if len(years) == 1 else "The age curves are"
        named = listed(f"{year:g}" for year in years)
        if kind == "cohort":
            shown = f"{subject} shown for people born in {named}."
            if years.min() < table["period"].min():
                shown += " The cumulative risk counts from birth, so it includes years before the data begin."
            return shown
        periods = "period" if len(years) == 1 else "periods"
        length = period_length(table)
        if length > 1:
            return f"{subject} shown for the {length:g}-year {periods} starting in {named}."
        return f"{subject} shown for the {periods} {named}."

    def curves(self, model: Lifetime, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        ages = grid["age"].to_numpy()
        calendar_curves = self._calendar_curves(grid)
        if calendar_curves is None:
            curves = model.curves_at(ages)
            log_rate = curves.log_hazard
            log_cumulative = curves.log_cumulative
        else:
            band_edges = np.unique([self._table["age_from"], self._table["age_to"]])
            log_rate = calendar_curves.log_rate(model, values, ages)
            log_cumulative = calendar_curves.log_cumulative(model, values, ages, band_edges)
        return {
            "incidence": Derived(log_rate, xp.exp),
            "cumulative_risk": Derived(log_cumulative, lambda log: -xp.expm1(-xp.exp(log))),
        }

    def contrasted(self, model: Lifetime, values: Values, survival: float | None) -> list[Measure]:
        ages = np.unique(np.quantile(self._likelihood.middle_ages, [0, 0.25, 0.5, 0.75, 1], method="nearest"))
        log_rates = xp.array(self.curves(model, values, pd.DataFrame({"age": ages}))["incidence"].value)
        return [Measure("rate_ratio", log_rates[index], f"age {age:g}") for index, age in enumerate(ages)]
