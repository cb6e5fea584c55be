"""The year of birth, which a formula may name as `cohort` although the table has no such column."""

from dataclasses import dataclass

import pandas as pd

from infer.support.messages import InputError
from infer.tables.base import Table
from infer.terms.calendar import has_periods, period_length
from infer.terms.formula import mentions

_DIGITS = 9  # so that rows of one cohort are equal, whatever the rounding of their ages


@dataclass(frozen=True)
class Births:
    """Gives the year of birth as the middle of the period less the age. A period is named by its first year."""

    period_length: float

    def at(self, periods: pd.Series, ages: pd.Series) -> pd.Series:
        """Return the year of birth of people who have these ages in the middle of these periods."""
        return (periods + self.period_length / 2 - ages).round(_DIGITS)

    def added_to(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return rows of age bands and periods with a column `cohort`. Any other rows must have it already."""
        if not {"period", "age_from", "age_to"} <= set(frame):
            return frame
        return frame.assign(cohort=self.at(frame["period"], (frame["age_from"] + frame["age_to"]) / 2))


def births_for(table: Table, formulas: list[str]) -> Births | None:
    """Return how to work out `cohort`, or None if no formula names it or the table has a column of that name."""
    if "cohort" in table or not mentions(formulas, "cohort"):
        return None
    if not has_periods(table):
        raise InputError(
            "Varying by cohort needs a period column with at least two periods. In one period, the year of birth "
            "says no more than the age. Add periods, or leave cohort out of the formula."
        )
    return Births(period_length(table))
