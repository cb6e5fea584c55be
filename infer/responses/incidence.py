"""A lifetime fitted to incidence by age, with optional effects of calendar time."""

import copy
from abc import abstractmethod
from typing import ClassVar

import numpy as np
import pandas as pd

from infer.responses.likelihood import Anchor
from infer.responses.options import Options
from infer.responses.rows import CountLikelihood, RowLikelihood
from infer.support.messages import InputError
from infer.tables.base import Table
from infer.tables.incidence import Incidence
from infer.terms.base import Declaration, Values
from infer.terms.births import births_for
from infer.terms.calendar import Calendar, has_periods
from infer.terms.fading import FadingCalendar
from infer.terms.formula import mentions
from likelihoods import Lifetime, Parameter
from likelihoods.interface import Model, Path, log_normal
from likelihoods.lifetimes.free_hazard import FreeHazard, with_bands
from likelihoods.math import Array
from likelihoods.multistage.exposed import with_exposures
from likelihoods.observations import incidence

MISSED_FROM = 77.5  # the middle of the last band that is fully registered
_MISSED_STEP = 5  # years: `missed` is the loss for each band beyond that
_ABSORBED = 0.05  # a trend is confounded with the effects when they leave less than this share of its variance


class IncidenceLikelihood(RowLikelihood[Lifetime]):
    """The expected outcome is the person-years times the hazard averaged over the age band, times any calendar effects.

    A subclass supplies the noise. `person_years` holds those that each outcome refers to: for a rate, 100,000.
    """

    choices: ClassVar[dict[str, tuple[str, ...]]] = {
        "adjust": ("cohort", "period", "both", "drift"),
        "drift_to": ("cohort", "period", "mixed"),
        "effects": ("smooth", "classes", "fading"),
        "cohorts": ("births", "band-starts"),
    }
    added_for_zero: ClassVar[float]  # to an outcome in a rough estimate, so that it has a logarithm
    table: Incidence

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        assert isinstance(table, Incidence)
        self.births = births_for(table, list(options.vary.values()))
        self.frame = self.completed(self.frame)
        choices = options.choices
        adjust = choices.get("adjust")
        if "drift_to" in choices and adjust not in ("both", "drift"):
            raise InputError("Only --adjust both has a drift to assign. Add that, or leave out --drift.")
        # A free hazard has one rate for the whole of a band, so it takes an open band like any other.
        self._weighs_open_bands = not isinstance(self.model, FreeHazard)
        self.centred_table = self.centred(table)
        self.calendar: Calendar | None = None
        if choices.get("effects") == "fading":
            self.calendar = FadingCalendar(self._calendar_table())
        elif adjust:
            smooth = choices.get("effects") != "classes"
            by_birth = choices.get("cohorts") != "band-starts"
            self.calendar = Calendar(
                self._calendar_table(), adjust, choices.get("drift_to", "cohort"), smooth, by_birth
            )
            self.notices.append(self.calendar.notice)
        elif has_periods(table) and not self.births and not mentions(list(options.vary.values()), "period"):
            self.notices.append("All periods share one curve. Trends over time bias the age slope: try --adjust both.")
        self.oldest_age = float(table["age_to"].max())
        self.middle_ages = (table["age_from"] + self.centred_table["age_to"]) / 2
        # A band's information about the log rate grows with its cases. The root keeps the oldest from outweighing all.
        weights = self._weighted_table()["cases"] ** 0.5 + 1e-3
        self._central_age = float(np.average(table["age_to"], weights=weights))

    @abstractmethod
    def _weighted_table(self) -> Table:
        """Return the table with a column `cases` that says how much each row weighs in choosing references."""

    def _calendar_table(self) -> Table:
        """Return the weighted table, with each band's middle at the age from which its year of birth is counted."""
        table = copy.copy(self._weighted_table())
        table.frame = table.frame.assign(age_to=self.centred_table["age_to"])
        return table

    @property
    def person_years(self) -> np.ndarray:
        return self.table.as_fractions()["denominator"].to_numpy()

    @property
    def is_saturated(self) -> bool:
        """Whether the model has a free rate for every row, which leaves no scatter to fit."""
        return isinstance(self.model, FreeHazard) and len(self.model.rates) >= len(self.table)

    def _suited(self, model: Model) -> Lifetime:
        if not isinstance(model, Lifetime):
            raise self._unsuited(model, "ArmitageDoll")
        if self.options.choices.get("exposures") != "as-given":
            model = with_exposures(model, self.table.frame.columns)
        return with_bands(model, lambda: np.unique(self.table["age_from"])[1:].tolist())

    def declarations(self) -> list[Declaration]:
        declarations = super().declarations()
        for term in self.calendar.terms if self.calendar else []:
            declarations += term.declarations()
        if "missed" in self.options.parameters:
            about = "the log rate lost by incomplete registration at ages 80-84; twice that at 85-89, and so on"
            declarations.append(
                Declaration("missed", Parameter(log_normal(0.04, 1.2), domain="nonnegative", about=about))
            )
        return declarations

    def completed(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.births.added_to(frame) if self.births else frame

    def scale_for(self, path: Path) -> float:
        return self.oldest_age

    def data_for(self, observed: Array) -> dict[str, Array]:
        sizes = {"log_person_years": np.log(self.person_years), "central_age": np.array(self._central_age)}
        return super().data_for(observed) | sizes

    def layout(self) -> list[object]:
        return [
            *super().layout(),
            self.calendar.matrix().tolist() if self.calendar else None,
            self.table.is_open.tolist(),
        ]

    def log_offset(self, values: Values) -> Array:
        """Return the log of each row's person-years, with its effects of calendar time and any missed cases."""
        offset = self.data["log_person_years"]
        if self.calendar:
            offset = offset + self.calendar.log_ratio(values)
        if "missed" in values.single:
            offset = offset - values["missed"] * np.maximum((self.middle_ages - MISSED_FROM) / _MISSED_STEP, 0)
        return offset

    def log_expected(self, model: Lifetime, values: Values) -> Array:
        return self.log_band_rates(model, self.table) + self.log_offset(values)

    def log_band_rates(self, model: Lifetime, table: Incidence) -> Array:
        """Return the log of the model's mean hazard in the age band of each row, of the data or of another table."""
        return incidence.log_rate(model, table["age_from"], table["age_to"], table.is_open & self._weighs_open_bands)

    def centred(self, table: Incidence) -> Incidence:
        """Return a table with the middle of each band at the age from which its year of birth is counted."""
        return table.centred() if self._weighs_open_bands else table

    def anchor(self) -> Anchor:
        """The log cumulative hazard at a central age."""

        def log_cumulative(model: Model, values: Values) -> Array:
            assert isinstance(model, Lifetime)
            return model.curves_at(self.data["central_age"]).log_cumulative

        bands = self.by_band()
        years_before = np.clip(self._central_age, bands.age_from, bands.age_to) - bands.age_from
        crude = ((bands.cases + self.added_for_zero) / bands.person_years * years_before).sum()
        return Anchor(log_cumulative, self.model.fitting_hints.levels(), float(np.log(crude)), self._central_age)

    def by_band(self) -> pd.DataFrame:
        """Return the outcomes as `cases`, and their `person_years`, summed in each age band.

        For a table of rates alone, only the ratio of the two means anything.
        """
        rows = self.frame[["age_from", "age_to"]].assign(cases=self.observed, person_years=self.person_years)
        return rows.groupby(["age_from", "age_to"]).sum().reset_index()

    def strata(self) -> list[str]:
        """Return the columns that tell apart the rows of one age band and period."""
        return [name for name in self.table.strata() if self.table.splits_bands(name)]

    def axes(self) -> dict[str, np.ndarray]:
        others = {name: self.table[name] for name in ("period", *self.strata()) if name in self.table}
        return {"age": self.middle_ages} | others

    def confounding(self, regressors: np.ndarray) -> list[str]:
        drift_is_fixed = isinstance(self.options.parameters.get("drift"), int | float)
        fits_drift_alone = self.options.choices.get("adjust") == "drift" and not drift_is_fixed
        if not (regressors.size or fits_drift_alone) or not self.middle_ages.var():
            return []
        columns = np.column_stack([np.ones(len(regressors)), regressors])
        if self.calendar:
            columns = np.hstack([columns, self.calendar.matrix()])
        periods = self.table["period"] if "period" in self.table else np.zeros(len(columns))
        trends = np.column_stack([self.middle_ages, periods])
        unexplained = trends - columns @ np.linalg.lstsq(columns, trends)[0]
        if (unexplained.var(axis=0) > _ABSORBED * trends.var(axis=0) + 1e-9).any():
            return []
        way_out = "Fix the drift."
        if has_periods(self.table):
            way_out = "Use --adjust both, which states how the drift is assigned."
        return [
            "These effects can take up any steady trend with age, as age is period minus cohort. So the drift rests on the "
            f"curve's shape alone, and with it the stage count; neither is a finding. {way_out}"
        ]


class CasesLikelihood(IncidenceLikelihood, CountLikelihood[Lifetime]):
    """The cases in each row are negative binomial or Poisson."""

    noises = ("negbin", "poisson")
    outcome = "cases"
    swapped_columns = ("person_years",)
    added_for_zero = 0.5  # the customary half

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        if not (table["cases"].any() or np.nansum(self.highest)):
            self.warnings.append("There are no cases at all, so the data give only an upper limit on the incidence.")
        if self.is_saturated and "noise" not in options.choices and "dispersion" not in options.parameters:
            self.noise = "poisson"
            self.notices.append("With a free rate for every row no scatter is left to fit, so the noise is Poisson.")

    def _weighted_table(self) -> Table:
        return self.table
