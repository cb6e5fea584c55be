"""A lifetime fitted to incidence by age, with optional birth-cohort or period effects."""

from functools import cached_property

import numpy as np
import pandas as pd

from infer.responses.base import Conditions, Declared, Picture, Predicted, Values, by_row, conditions
from infer.responses.counts import CountResponse
from infer.support.messages import InputError
from infer.tables.incidence import Incidence
from likelihoods import Lifetime, Parameter, Prior
from likelihoods import math as xp
from likelihoods.interface import Derived, Model
from likelihoods.math import Array
from likelihoods.observations import incidence


class IncidenceResponse(CountResponse[Lifetime]):
    noises = ("negbin", "poisson")
    adjustments = ("cohort", "period")
    outcome = "cases"
    along = "ages"
    table: Incidence

    def prepare(self, model: Model) -> Lifetime:
        if not isinstance(model, Lifetime):
            raise self._unsuited(model, "ArmitageDoll")
        if not (self.table["cases"].any() or np.nansum(self.highest)):
            self.warnings.append("There are no cases at all, so the data give only an upper limit on the incidence.")
        if self.adjust:
            self.notices.append(
                f"The curve is that of the {self.adjust} {self._effects[1]:g}, which has the most cases."
            )
        elif "period" in self.table and len(set(self.table["period"])) > 1:
            self.notices.append(
                "All periods share one curve. Trends over time bias the age slope: try --adjust cohort."
            )
        return model

    @property
    def scale(self) -> float:
        return float(self.table["age_to"].max())

    def axes(self) -> dict[str, np.ndarray]:
        period = {"period": self.table["period"]} if "period" in self.table else {}
        return {"age": (self.table["age_from"] + self.table["age_to"]) / 2} | period

    def advice(self, axis: str) -> str:
        if axis == "period":
            return super().advice(axis) if self.adjust else "Rates change over time: try --adjust cohort."
        return "The stage count then depends on the ages used. Try clonal expansion, cohort effects, or fewer ages."

    def groups(self) -> list[str]:
        return [name for name in self.table.strata() if self.table.splits_bands(name)]

    @cached_property
    def _effects(self) -> tuple[np.ndarray, float]:
        """Each row's cohort or period, and the reference one."""
        table = self.table
        if "period" not in table or len(set(table["period"])) < 2:
            raise InputError(
                f"Adjusting for {self.adjust} needs a period column with at least two periods. Leave it out."
            )
        groups = table["period"]
        if self.adjust == "cohort":  # named by period minus age, in classes as wide as the usual age band
            births = table["period"] - table["age_from"]
            width = max(np.median(table["age_to"] - table["age_from"]), np.diff(np.unique(table["period"])).min())
            groups = births.min() + width * np.floor((births - births.min()) / width + 1e-9)
        return groups, float(pd.Series(table["cases"]).groupby(groups).sum().idxmax())

    @property
    def _levels(self) -> list[float]:
        groups, reference = self._effects
        return [level for level in np.unique(groups) if level != reference]

    def parameters(self) -> Declared:
        if not self.adjust:
            return super().parameters()
        about = f"log rate ratio against the reference {self.adjust}"
        effect = Parameter(
            Prior("Normal", mu=0, sigma=1.5),
            domain="real",
            length=f"the number of other {self.adjust}s",
            about=about,
        )
        return super().parameters() | {self.adjust: (effect, [f"{level:g}" for level in self._levels])}

    def log_offset(self, own: Values) -> Array:
        """The log of the person-years, with each row's effect."""
        offset = np.log(self.table["person_years"])
        if not self.adjust:
            return offset
        position = {level: n + 1 for n, level in enumerate(self._levels)}
        return (
            by_row(
                [0.0, *own.lists.get(self.adjust, [])], np.array([position.get(level, 0) for level in self._effects[0]])
            )
            + offset
        )

    def log_expected(self, model: Lifetime, own: Values) -> Array:
        return incidence.log_rate(model, self.table["age_from"], self.table["age_to"]) + self.log_offset(own)

    @cached_property
    def _central_age(self) -> float:
        return float(np.average(self.table["age_to"], weights=self.table["cases"] ** 0.5 + 1e-3))

    def anchor(self, model: Lifetime, own: Values) -> Array:
        return model.curves_at(np.array(self._central_age)).log_cumulative

    def anchor_guess(self) -> float:
        bands = self.table.frame.groupby(["age_from", "age_to"])[["cases", "person_years"]].sum().reset_index()
        years = np.clip(self._central_age, bands.age_from, bands.age_to) - bands.age_from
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

    def picture(self, own: Values) -> Picture:
        table = self.table
        middle = (table["age_from"] + table["age_to"]) / 2
        shown = f"\n(adjusted to {self.adjust} {self._effects[1]:g})" if self.adjust else ""
        return Picture(
            x=middle,
            x_label="age",
            y_label=f"incidence per 100,000 person-years{shown}",
            per=np.asarray(xp.exp(self.log_offset(own))) / 1e5,
            curve="incidence",
            curve_scale=1e5,
            grid=pd.DataFrame({"age": np.geomspace(max(table["age_from"].min(), middle.min() * 0.9), self.scale, 80)}),
            x_log=True,
            shade=table.frame.get("period"),
        )
