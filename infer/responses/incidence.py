"""A lifetime fitted to incidence by age, with optional effects of calendar time."""

from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from infer.responses.base import Conditions, Declared, Measure, Picture, Predicted, Values, conditions
from infer.responses.calendar import Calendar, has_periods
from infer.responses.counts import CountResponse
from infer.support.messages import InputError, figure
from infer.tables.incidence import Incidence
from likelihoods import Lifetime, Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, log_normal
from likelihoods.lifetimes.free_hazard import FreeHazard, with_bands
from likelihoods.math import Array
from likelihoods.multistage.distorted_stages import DistortedStages
from likelihoods.observations import incidence

MISSED_FROM = 77.5  # the middle of the last band that is fully registered


class IncidenceResponse(CountResponse[Lifetime]):
    noises = ("negbin", "poisson")
    adjustments = ("cohort", "period", "both", "drift")
    choices: ClassVar[dict[str, tuple[str, ...]]] = {
        "drift_to": ("cohort", "period", "mixed"),
        "effects": ("smooth", "classes"),
    }
    nuisances = (*CountResponse.nuisances, "cohort_share")
    outcome = "cases"
    most_scatter = 0.15
    along = "ages"
    table: Incidence

    def prepare(self, model: Model) -> Lifetime:
        if not isinstance(model, Lifetime):
            raise self._unsuited(model, "ArmitageDoll")
        if not (self.table["cases"].any() or np.nansum(self.highest)):
            self.warnings.append("There are no cases at all, so the data give only an upper limit on the incidence.")
        self._is_distorted = isinstance(model, DistortedStages)
        if "drift_to" in self.options.choices and self.adjust not in ("both", "drift"):
            raise InputError("Only --adjust both has a drift to assign. Add that, or leave out --drift.")
        if self.calendar:
            self.notices.append(self.calendar.notice)
        elif has_periods(self.table):
            self.notices.append("All periods share one curve. Trends over time bias the age slope: try --adjust both.")
        model = with_bands(model, lambda: np.unique(self.table["age_from"])[1:].tolist())
        is_saturated = isinstance(model, FreeHazard) and len(model.rates) >= len(self.table)
        if is_saturated and "noise" not in self.options.choices and "dispersion" not in self.options.own:
            self.noise = "poisson"
            self.notices.append("With a free rate for every row no scatter is left to fit, so the noise is Poisson.")
        return model

    @cached_property
    def calendar(self) -> Calendar | None:
        if not self.adjust:
            return None
        choices = self.options.choices
        return Calendar(self.table, self.adjust, choices.get("drift_to", "cohort"), choices.get("effects") != "classes")

    @property
    def adjustment(self) -> str | None:
        return self.calendar.words if self.calendar else None

    @property
    def scale(self) -> float:
        return float(self.table["age_to"].max())

    @property
    def time_unit(self) -> str:
        return "years"

    def spans(self) -> dict[str, tuple[float, float]]:
        return {"age": (self.table["age_from"].min(), self.scale)}

    def axes(self) -> dict[str, np.ndarray]:
        others = {name: self.table[name] for name in ("period", *self.groups()) if name in self.table}
        return {"age": (self.table["age_from"] + self.table["age_to"]) / 2} | others

    def place(self, rows: pd.DataFrame, everywhere: pd.DataFrame) -> str:
        start, end = self.table["age_from"][rows.index].min(), self.table["age_to"][rows.index].max()
        ages = f"age {start:g}" if end - start == 1 else f"ages {start:g}-{end - (end % 1 == 0):g}"
        return f"{ages}, {super().place(rows.drop(columns='age'), everywhere)}".removesuffix(", these rows")

    def amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        per = self.table["person_years"][rows].sum() / 1e5
        return f"{figure(expected / per, 3)} per 100,000 where {figure(observed / per, 3)} are observed"

    def advice(self, axis: str | None) -> str:
        if self._children_stand_apart():
            return (
                "The childhood rows are a cause: they hold far more cases than the adult curve leaves them. "
                "Leave them out with --ages 30-84, or use --add background."
            )
        if axis in self.groups():
            return super().advice(axis)
        trends = has_periods(self.table) and self.adjust != "both"
        if axis == "period" and trends:
            return "Rates change over time: try --adjust both."
        if self._is_distorted:
            return "Look for screening, a change of hormones or a mix of diseases, or try fewer ages with --ages."
        remedies = f"{'--adjust both, ' * trends}--add frailty,background or `multihit stages`"
        return f"A stage count then depends on the ages used. Try {remedies}."

    def _children_stand_apart(self) -> bool:
        """Whether those under 20 have more cases than a power law through the younger adults would give them."""
        bands = self.table.frame.groupby(["age_from", "age_to"])[["cases", "person_years"]].sum().reset_index()
        bands["age"] = (bands.age_from + bands.age_to) / 2
        young, adults = bands[bands.age_to <= 20], bands[bands.age.between(25, 55) & (bands.cases > 0)]
        if young.empty or len(adults) < 2:
            return False
        line = np.polynomial.Polynomial.fit(
            np.log(adults.age), np.log(adults.cases / adults.person_years), 1, w=adults.cases**0.5
        )
        expected = young.person_years * np.exp(line(np.log(young.age)))
        return bool((young.cases.cumsum() > 3 * expected.cumsum() + 5).any())

    def confounding(self, terms: np.ndarray) -> list[str]:
        fitted_drift = self.adjust == "drift" and not isinstance(self.options.own.get("drift"), int | float)
        if terms.shape[1] == 1 and not fitted_drift:
            return []
        terms = np.hstack([terms, self.calendar.terms()]) if self.calendar else terms
        trends = np.column_stack([self.axes()["age"], self.axes().get("period", np.zeros(len(terms)))])
        left = trends - terms @ np.linalg.lstsq(terms, trends)[0]
        if not trends[:, 0].var() or (left.var(axis=0) > 0.05 * trends.var(axis=0) + 1e-9).any():
            return []
        return [
            "These effects can take up any steady trend with age, as age is period minus cohort. So the drift rests on the "
            "curve's shape alone, and with it the stage count; neither is a finding. "
            + (
                "Use --adjust both, which states how the drift is assigned."
                if has_periods(self.table)
                else "Fix the drift."
            )
        ]

    def groups(self) -> list[str]:
        return [name for name in self.table.strata() if self.table.splits_bands(name)]

    def sets_apart(self, name: str) -> bool:
        return True

    def contrasted(self, model: Lifetime, own: Values, survival: float | None) -> list[Measure]:
        ages = np.unique(np.quantile(self.axes()["age"], [0, 0.25, 0.5, 0.75, 1], method="nearest"))
        log_rates = model.curves_at(ages).log_hazard
        return [Measure("rate_ratio", log_rates[n], f"age {age:g}") for n, age in enumerate(ages)]

    def parameters(self) -> Declared:
        found = super().parameters() | (self.calendar.parameters() if self.calendar else {})
        if "missed" in self.options.own:
            about = "the log rate lost by incomplete registration at ages 80-84; twice that at 85-89, and so on"
            found["missed"] = Parameter(log_normal(0.04, 1.2), domain="nonnegative", about=about), None
        return found

    def log_offset(self, own: Values) -> Array:
        """The log of the person-years, with each row's effects."""
        offset = np.log(self.table["person_years"]) + (self.calendar.log_ratio(own) if self.calendar else 0.0)
        if "missed" not in own.single:
            return offset
        return offset - own["missed"] * np.maximum((self.axes()["age"] - MISSED_FROM) / 5, 0)

    def log_expected(self, model: Lifetime, own: Values) -> Array:
        return incidence.log_rate(model, self.table["age_from"], self.table["age_to"]) + self.log_offset(own)

    @cached_property
    def central_time(self) -> float:
        return float(np.average(self.table["age_to"], weights=self.table["cases"] ** 0.5 + 1e-3))

    def anchor(self, model: Lifetime, own: Values) -> Array:
        return model.curves_at(np.array(self.central_time)).log_cumulative

    def anchor_guess(self) -> float:
        bands = self.table.frame.groupby(["age_from", "age_to"])[["cases", "person_years"]].sum().reset_index()
        years = np.clip(self.central_time, bands.age_from, bands.age_to) - bands.age_from
        return float(np.log(((bands.cases + 0.5) / bands.person_years * years).sum()))

    def grid(self, at: Conditions) -> pd.DataFrame:
        edges = np.unique([self.table["age_from"], self.table["age_to"]])
        at = {"ages" if name == "age" else name: value for name, value in at.items()}
        grid = conditions(at, ["ages"], {"ages": edges[edges > 0]}).rename(columns={"ages": "age"})
        if not np.isfinite(grid.age).all():
            raise InputError("Cannot predict at an infinite age. Give finite ages.")
        return grid

    def predict(self, model: Lifetime, own: Values, grid: pd.DataFrame) -> Predicted:
        curves = model.curves_at(grid["age"].to_numpy())
        return {
            "incidence": Derived(curves.log_hazard, xp.exp),
            "cumulative_risk": Derived(curves.log_cumulative, lambda log: -xp.expm1(-xp.exp(log))),
        }

    def pictures(self, own: Values) -> list[Picture]:
        table = self.table
        middle = (table["age_from"] + table["age_to"]) / 2
        shown = f"\n(adjusted to {self.calendar.adjusted_to})" if self.calendar else ""
        picture = Picture(
            x=middle,
            x_label="age (years)",
            y_label=f"incidence per 100,000 person-years{shown}",
            per=np.asarray(xp.exp(self.log_offset(own))) / 1e5,
            curve="incidence",
            curve_scale=1e5,
            grid=pd.DataFrame({"age": np.geomspace(max(table["age_from"].min(), middle.min() * 0.9), self.scale, 80)}),
            x_log=True,
            shade=table.frame.get("period"),
        )
        return [picture]
