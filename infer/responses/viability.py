"""The fraction of cells that are viable, or undamaged, against time; at one dose, or at several in one fit."""

from typing import ClassVar

import numpy as np
import pandas as pd

from infer.responses.base import (
    Conditions,
    Declared,
    Measure,
    Picture,
    Predicted,
    Values,
    conditions,
    from_log_log,
    time_measure,
)
from infer.responses.fractions import Fractions
from infer.responses.options import mentions
from infer.support.messages import InputError
from likelihoods import Lifetime, Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.radiation.cell import Cell


class FractionByTime(Fractions[Lifetime]):
    measures = ("viable", "undamaged")
    choices: ClassVar[dict[str, tuple[str, ...]]] = {"doses": ("power", "ignored")}
    along = "time"

    @property
    def measure(self) -> str:
        return self.options.choices.get("measure", self.measures[0])

    @property
    def scale(self) -> float:
        return float(self.table["time"].max()) / 3

    @property
    def _doses(self) -> np.ndarray:
        """Those that scale the damage: none if there is just one, or if the user's formulas deal with them."""
        own_way = self.options.choices.get("doses") == "ignored" or mentions(list(self.options.vary.values()), "dose")
        found = np.unique(self.table["dose"]) if "dose" in self.table and not own_way else np.empty(0)
        return found[: None if len(found) > 1 else 0]

    def prepare(self, model: Model) -> Lifetime:
        if not isinstance(model, Lifetime):
            raise self._unsuited(model, "TwoCompartment")
        if self.measure == "undamaged" and not isinstance(model, Cell):
            raise InputError(f"{type(model).__name__} has no undamaged state. Use a cell model, or leave out measure.")
        self.notices.append(
            f"Fractions are read as {self.measure} cells. The choices of --measure are viable and undamaged."
        )
        if self._doses.size:
            what = "Damage rates are those" if isinstance(model, Cell) else "The hazard is that"
            self.notices.append(f"{what} at 1 Gy, and grow{'s' * (what[0] == 'T')} as dose^dose_power.")
        return model

    def parameters(self) -> Declared:
        controls = 0 in self._doses
        found = {
            "dose_power": Parameter(
                log_normal(1, 0.5),
                default=None if np.count_nonzero(self._doses) > 1 else 1,
                about="damage grows as this power of the dose",
            ),
            "decline": Parameter(
                log_normal(0.03 / self.scale, 2),
                domain="nonnegative",
                default=None if controls else 0,
                unit="per time",
                about="rate of loss with no dose",
            ),
            "initial": Parameter(log_normal(1, 0.2), default=None if controls else 1, about="the fraction at time 0"),
        }
        return {
            name: (each, None) for name, each in found.items() if self._doses.size or name != "dose_power"
        } | super().parameters()

    def _log_spared(self, model: Lifetime, own: Values, frame: pd.DataFrame) -> Array:
        """By the damage itself."""
        t, dose = frame["time"].to_numpy(), frame["dose"].to_numpy() if self._doses.size else np.ones(1)
        factor = xp.exp(own["dose_power"] * np.log(np.where(dose > 0, dose, 1.0))) if self._doses.size else 1.0
        if not isinstance(model, Cell):
            return model.logsf(t) * factor * (dose > 0)
        model = model.damaged_faster(factor) if self._doses.size else model
        return (model.log_undamaged(t) if self.measure == "undamaged" else model.logsf(t)) * (dose > 0)

    def _log_fraction(self, model: Lifetime, own: Values, frame: pd.DataFrame) -> Array:
        return self._log_spared(model, own, frame) + (
            xp.log(own["initial"]) - own["decline"] * frame["time"].to_numpy()
        )

    def _at_highest_dose(self, times: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"time": times, "dose": self._doses.max(initial=0)})

    def anchor(self, model: Lifetime, own: Values) -> Numeric | None:
        row = self._at_highest_dose(self._upper_quartile("time")["time"].to_numpy())
        return xp.log(-self._log_spared(model, own, row))[0] if row.time.iloc[0] > 0 else None

    @property
    def design(self) -> list[str]:
        return ["time", "dose"] if self._doses.size else ["time"]

    def spans(self) -> dict[str, tuple[float, float]]:
        return {name: (0.0, self.table[name].max()) for name in self.design}

    def axes(self) -> dict[str, np.ndarray]:
        return {name: self.table[name] for name in ("time", "dose") if name in self.table}

    def groups(self) -> list[str]:
        several = "dose" in self.table and len(set(self.table["dose"])) > 1
        return super().groups() + ["dose"] * (several and not self._doses.size)

    def contrasted(self, model: Lifetime, own: Values, survival: float | None) -> list[Measure]:
        def log_cumulative(times: np.ndarray) -> Array:
            return xp.log(-self._log_spared(model, own, self._at_highest_dose(times)))

        return [time_measure(log_cumulative, self.scale, survival)]

    def proposals(self) -> dict[str, pd.DataFrame]:
        last = self.table["time"].max()
        spans = {"times like those measured": np.linspace(0, last, 13)[1:], "later times": last * np.array([1.5, 2, 3])}
        return {kind: self.grid({"time": times}) for kind, times in spans.items()}

    def grid(self, at: Conditions) -> pd.DataFrame:
        at = {name.removesuffix("s"): value for name, value in at.items()}
        doses = {"dose": at.pop("dose", self._doses)} if self._doses.size else None
        times = conditions(at, self.design, {"time": np.unique(self.table["time"])})
        return conditions(doses, ["dose"], {}).merge(times, how="cross")[self.design] if doses else times

    def predict(self, model: Lifetime, own: Values, grid: pd.DataFrame) -> Predicted:
        log_fraction = self._log_fraction(model, own, grid)
        if xp.is_symbolic(own["initial"]) or own["initial"] > 1:
            return {"survival": Derived(log_fraction, xp.exp)}
        return {"survival": Derived(-xp.log(-log_fraction), from_log_log)}

    def pictures(self, own: Values) -> list[Picture]:
        grid = self.grid({"time": np.linspace(0, self.table["time"].max(), 60)})
        per, label = np.ones(len(self.table)), f"time ({self.time_unit})" if self.time_unit else "time"
        shade = self.table.frame.get("dose")
        return [Picture(self.table["time"], label, f"fraction {self.measure}", per, "survival", grid, shade=shade)]
