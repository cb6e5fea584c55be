"""A lifetime fitted to incidence by age, with optional birth-cohort or period effects."""

from functools import cached_property

import numpy as np
import pandas as pd

from infer.responses.base import Conditions, Declared, Picture, Predicted, Values, by_row, conditions
from infer.responses.counts import CountResponse
from infer.support.messages import InputError, figure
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
    most_scatter = 0.15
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
                "Leave them out with --ages 30-84, or add a background rate."
            )
        if axis in self.groups():
            return super().advice(axis)
        trends = "period" in self.table and len(set(self.table["period"])) > 1 and not self.adjust
        if axis == "period" and trends:
            return "Rates change over time: try --adjust cohort."
        return f"A stage count then depends on the ages used. Try {'--adjust cohort, ' * trends}clonal expansion or fewer ages."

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
        if terms.shape[1] == 1:
            return []
        terms = np.hstack([terms, pd.get_dummies(self._effects[0], dtype=float)]) if self.adjust else terms
        trends = np.column_stack([self.axes()["age"], self.axes().get("period", np.zeros(len(terms)))])
        left = trends - terms @ np.linalg.lstsq(terms, trends)[0]
        if not trends[:, 0].var() or (left.var(axis=0) > 0.05 * trends.var(axis=0) + 1e-9).any():
            return []
        return [
            "These effects can take up any steady trend with age, as age is period minus cohort. So the drift rests on the "
            "curve's shape alone, and with it the stage count; neither is a finding. Use period or cohort effects, not both."
        ]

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

    def pictures(self, own: Values) -> list[Picture]:
        table = self.table
        middle = (table["age_from"] + table["age_to"]) / 2
        shown = f"\n(adjusted to {self.adjust} {self._effects[1]:g})" if self.adjust else ""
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
