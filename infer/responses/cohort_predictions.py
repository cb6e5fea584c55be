"""What a fit to incidence predicts when its parameters vary by year of birth.

Every row then belongs to one birth cohort, which the column `cohort` names. In the curve of a period, each age has its
own cohort.
"""

import pandas as pd

from infer.responses.calendar_curves import CalendarCurves
from infer.responses.incidence import IncidenceLikelihood
from infer.responses.incidence_predictions import IncidencePredictions
from infer.responses.predictions import Asked
from infer.support.messages import InputError, listed
from infer.terms.base import is_numeric
from infer.terms.births import Births

_YEAR = "the years"  # the calendar year of a row, under the name that a warning of extrapolation gives it


def incidence_predictions(likelihood: IncidenceLikelihood) -> IncidencePredictions:
    """Return the predictions that suit a fit to incidence."""
    return CohortPredictions(likelihood, likelihood.births) if likelihood.births else IncidencePredictions(likelihood)


class CohortPredictions(IncidencePredictions):
    """Incidence and cumulative risk by age, for a birth cohort or across the cohorts of a period."""

    dated_covariates = ("cohort",)

    def __init__(self, likelihood: IncidenceLikelihood, births: Births) -> None:
        super().__init__(likelihood)
        self._births = births

    def spans(self) -> dict[str, tuple[float, float]]:
        table = self._table
        starts = table["period"]
        ends = starts + self._births.period_length
        return {
            "age": super().spans()["age"],
            _YEAR: (starts.min(), ends.max()),
            "cohort": ((starts - table["age_to"]).min(), (ends - table["age_from"]).max()),
        }

    def implied(self, grid: pd.DataFrame) -> pd.DataFrame:
        return grid.assign(**{_YEAR: grid["cohort"] + grid["age"]})

    def dated(self, grid: pd.DataFrame, asked: Asked) -> pd.DataFrame:
        times = {scale: years for scale, years in asked.items() if years is not None and scale not in grid}
        if times:
            grid = self._at_times(grid, times)
        elif "period" in grid:
            grid = grid.assign(curve_of="period")
        else:
            grid = self._at_times(grid, {"cohort": self._central_cohort})
        if "cohort" in grid:
            return grid
        if not is_numeric(grid["period"]):
            raise InputError("The parameters of this fit vary by year of birth, so a period must be a year. Give one.")
        return grid.assign(cohort=self._births.at(grid["period"], grid["age"]))

    @property
    def _central_cohort(self) -> float:
        """The cohort of the data that is nearest to their mean. Every formula has a value for it."""
        cohorts = self._likelihood.frame["cohort"].to_numpy()
        return float(cohorts[abs(cohorts - cohorts.mean()).argmin()])

    def _calendar_curves(self, grid: pd.DataFrame) -> CalendarCurves | None:
        if self._calendar is None or "curve_of" not in grid:
            return None
        return CalendarCurves(self._calendar, "cohort", grid["cohort"].to_numpy(float))

    def _whose_curve(self, grid: pd.DataFrame) -> str:
        if self._kind(grid) == "cohort":
            years = listed(f"{year:g}" for year in grid["cohort"].unique())
            return f"Each age curve is that of people born in one year: {years}. Give cohort or period for others."
        return (
            "In the curve of a period, each age has its own year of birth, in the column cohort. The cumulative risk "
            "is that of the people born in that year."
        )
