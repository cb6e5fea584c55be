"""The pictures and the words for a fit to incidence."""

import numpy as np
import pandas as pd

from infer.responses.display import Picture, RowDisplay
from infer.responses.incidence import IncidenceLikelihood
from infer.responses.incidence_predictions import allows_for_missed_cases
from infer.responses.likelihood import Tally
from infer.support.messages import figure
from infer.terms.base import Values
from infer.terms.calendar import has_periods
from likelihoods import math as xp
from likelihoods.multistage.acting_exposure import OnFlexibleBaseline
from likelihoods.multistage.distorted_stages import DistortedStages

_PER = 1e5  # person-years, by convention


class IncidenceDisplay(RowDisplay):
    """Rates per 100,000 against age, on log scales."""

    likelihood: IncidenceLikelihood

    @property
    def adjustment(self) -> str | None:
        return self.likelihood.calendar.words if self.likelihood.calendar else None

    @property
    def time_unit(self) -> str:
        return "years"

    def groups(self) -> list[str]:
        return self.likelihood.strata()

    def sets_apart(self, name: str) -> bool:
        return True

    def pictures(self, values: Values) -> list[Picture]:
        likelihood = self.likelihood
        calendar = likelihood.calendar
        y_label = "incidence per 100,000 person-years"
        log_exposure = likelihood.data["log_person_years"]
        is_adjusted = calendar is not None and calendar.has_periods
        if calendar and is_adjusted:  # the points of all periods are moved to the one curve that is drawn
            y_label += f"\n(adjusted to {calendar.adjusted_to})"
            log_exposure = log_exposure + calendar.log_ratio(values)
        youngest = max(self.table["age_from"].min(), 0.9 * likelihood.middle_ages.min())  # a log axis cannot reach 0
        picture = Picture(
            x=likelihood.middle_ages,
            x_label="age (years)",
            y_label=y_label,
            per=np.asarray(xp.exp(log_exposure)) / _PER,
            highest=likelihood.highest,
            curve="incidence",
            curve_scale=_PER,
            grid=pd.DataFrame({"age": np.geomspace(youngest, likelihood.oldest_age, 80)}),
            x_log=True,
            shade=self.table.frame.get("period"),
            calendar=calendar,
            is_adjusted=is_adjusted,
            caption=self._caption(),
        )
        return [picture]

    def _caption(self) -> str | None:
        """Return whose curve is drawn, or None if the fit has only one."""
        calendar = self.likelihood.calendar
        phrases = [f"for {calendar.adjusted_to}"] if calendar else []
        if allows_for_missed_cases(self.likelihood):
            phrases.append("with complete registration")
        return f"The curve {', '.join(phrases)}" if phrases else None

    def _place(self, here: pd.DataFrame, everywhere: pd.DataFrame) -> str:
        start = self.table["age_from"][here.index].min()
        end = self.table["age_to"][here.index].max()
        last = end - 1 if end % 1 == 0 else end
        ages = f"age {start:g}" if end - start == 1 else f"ages {start:g}-{last:g}"
        return f"{ages}, {super()._place(here.drop(columns='age'), everywhere)}".removesuffix(", these rows")

    def _amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        per = self.table["person_years"][rows].sum() / _PER
        return f"{figure(expected / per, 3)} per 100,000 where {figure(observed / per, 3)} are observed"

    def interaction(self, first: str, second: str) -> str:
        if first != "age":
            return super().interaction(first, second)
        return "the shape of the age curve " + ("changes over time" if second == "period" else f"differs by {second}")

    def advice_on_interaction(self, column: str) -> str:
        if isinstance(self.likelihood.model, OnFlexibleBaseline):
            return f"Try each {column} by itself, with --by {column}."
        if isinstance(self.likelihood.model, DistortedStages):
            return f"Count the stages in one {column} (--where), or in each (--by {column})."
        return super().advice_on_interaction(column)

    def advice(self, tally: Tally, axis: str | None) -> str:
        if isinstance(self.likelihood.model, OnFlexibleBaseline):
            return "Look for a confounder to name with --covariates, or for errors in the doses or their ages."
        if _children_stand_apart(self.likelihood.by_band()):
            return (
                "The childhood rows are a cause: they hold far more cases than the adult curve leaves them. "
                "Leave them out with --ages 30-84, or use --add background."
            )
        if axis in self.groups():
            return super().advice(tally, axis)
        ignores_trends = has_periods(self.table) and self.likelihood.options.choices.get("adjust") != "both"
        if axis == "period" and ignores_trends:
            return "Rates change over time: try --adjust both."
        if isinstance(self.likelihood.model, DistortedStages):
            return "Look for screening, a change of hormones or a mix of diseases, or try fewer ages with --ages."
        remedies = "--add frailty,background or `multihit stages`"
        if ignores_trends:
            remedies = f"--adjust both, {remedies}"
        return f"A stage count then depends on the ages used. Try {remedies}."


def _children_stand_apart(bands: pd.DataFrame) -> bool:
    """Return whether those under 20 have far more cases than a power law through ages 25 to 55 would give them."""
    bands = bands.assign(age=(bands.age_from + bands.age_to) / 2)
    young = bands[bands.age_to <= 20]
    adults = bands[bands.age.between(25, 55) & (bands.cases > 0)]
    if young.empty or len(adults) < 2:
        return False
    log_rates = np.log(adults.cases / adults.person_years)
    line = np.polynomial.Polynomial.fit(np.log(adults.age), log_rates, 1, w=adults.cases**0.5)
    expected = young.person_years * np.exp(line(np.log(young.age)))
    # Three times as many, and five more, is beyond both counting error and the roughness of the line.
    return bool((young.cases.cumsum() > 3 * expected.cumsum() + 5).any())
