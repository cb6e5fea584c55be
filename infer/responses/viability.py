"""The fraction of cells that are viable, or undamaged, against time; at one dose, or at several in one fit."""

from typing import ClassVar

import numpy as np
import pandas as pd

from infer.responses.display import Picture
from infer.responses.fractions import FractionDisplay, FractionLikelihood
from infer.responses.likelihood import Anchor
from infer.responses.options import Options
from infer.responses.predictions import Asked, Measure, Predictions, from_log_log, numeric_grid, time_measure
from infer.support.messages import InputError
from infer.tables.base import Table
from infer.terms.base import Declaration, Values
from infer.terms.formula import mentions
from likelihoods import Lifetime, Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, Path, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.radiation.cell import Cell


class FractionByTime(FractionLikelihood[Lifetime]):
    """The expected fraction is the model's survival, less a steady loss that needs no dose.

    `doses` holds the doses that scale the damage. It is empty if there is just one, or if a formula deals with them.
    """

    choices: ClassVar[dict[str, tuple[str, ...]]] = {"measure": ("viable", "undamaged"), "doses": ("power", "ignored")}

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        self.measure = options.choices.get("measure", "viable")
        self.typical_time = float(table["time"].max()) / 3
        if self.measure == "undamaged" and not isinstance(model, Cell):
            raise InputError(f"{type(model).__name__} has no undamaged state. Use a cell model, or leave out measure.")
        self.notices.append(
            f"Fractions are read as {self.measure} cells. The choices of --measure are viable and undamaged."
        )
        self.doses = np.empty(0)
        is_dealt_with = options.choices.get("doses") == "ignored" or mentions(list(options.vary.values()), "dose")
        if "dose" in table and len(set(table["dose"])) > 1 and not is_dealt_with:
            self.doses = np.unique(table["dose"])
            if isinstance(model, Cell):
                self.notices.append("Damage rates are those at 1 Gy, and grow as dose^dose_power.")
            else:
                self.notices.append("The hazard is that at 1 Gy, and grows as dose^dose_power.")

    def _suited(self, model: Model) -> Lifetime:
        if not isinstance(model, Lifetime):
            raise self._unsuited(model, "TwoCompartment")
        return model

    def scale_for(self, path: Path) -> float:
        return self.typical_time

    def declarations(self) -> list[Declaration]:
        """Each parameter is fitted only if the design can determine it."""
        has_controls = 0 in self.doses
        dose_power = Parameter(
            log_normal(1, 0.5),
            default=None if np.count_nonzero(self.doses) > 1 else 1,
            about="damage grows as this power of the dose",
        )
        decline = Parameter(
            log_normal(0.03 / self.typical_time, 2),
            domain="nonnegative",
            default=None if has_controls else 0,
            unit="per time",
            about="rate of loss with no dose",
        )
        initial = Parameter(log_normal(1, 0.2), default=None if has_controls else 1, about="the fraction at time 0")
        declarations = [Declaration("dose_power", dose_power)] if self.doses.size else []
        return [
            *declarations,
            Declaration("decline", decline),
            Declaration("initial", initial),
            *super().declarations(),
        ]

    def log_spared(self, model: Lifetime, values: Values, frame: pd.DataFrame) -> Array:
        """Return the log of the fraction that the damage itself leaves."""
        times = frame["time"].to_numpy()
        if not self.doses.size:
            return self._log_measured(model, times)
        is_exposed = frame["dose"].to_numpy() > 0
        factor = xp.exp(values["dose_power"] * np.log(np.where(is_exposed, frame["dose"], 1.0)))
        if isinstance(model, Cell):
            return self._log_measured(model.damaged_faster(factor), times) * is_exposed
        return model.logsf(times) * factor * is_exposed

    def _log_measured(self, model: Lifetime, times: np.ndarray) -> Array:
        if self.measure == "undamaged" and isinstance(model, Cell):
            return model.log_undamaged(times)
        return model.logsf(times)

    def log_fraction(self, model: Lifetime, values: Values, frame: pd.DataFrame) -> Array:
        """Return the log of the expected fraction in any rows."""
        log_unexposed = xp.log(values["initial"]) - values["decline"] * frame["time"].to_numpy()
        return self.log_spared(model, values, frame) + log_unexposed

    def log_expected(self, model: Lifetime, values: Values) -> Array:
        return self.log_fraction(model, values, self.frame)

    def log_damage_at_highest_dose(self, model: Model, values: Values, times: np.ndarray) -> Array:
        """Return log(-log) of the fraction that is spared at these times."""
        assert isinstance(model, Lifetime)
        rows = pd.DataFrame({"time": times, "dose": self.doses.max(initial=0)})
        return xp.log(-self.log_spared(model, values, rows))

    def anchor(self) -> Anchor | None:
        """The damage at the highest dose and the upper quartile of the times."""
        time = self.upper_quartile("time")["time"].to_numpy()
        if time[0] <= 0:
            return None

        def log_damage(model: Model, values: Values) -> Numeric:
            return self.log_damage_at_highest_dose(model, values, time)[0]

        return Anchor(log_damage, self.model.fitting_hints.levels())

    @property
    def design(self) -> list[str]:
        return ["time", "dose"] if self.doses.size else ["time"]

    def axes(self) -> dict[str, np.ndarray]:
        return {name: self.table[name] for name in ("time", "dose") if name in self.table}


class ViabilityPredictions(Predictions[Lifetime]):
    """The fraction against time, at each dose."""

    along = "time"

    def __init__(self, likelihood: FractionByTime) -> None:
        self._likelihood = likelihood
        self._table = likelihood.table

    @property
    def design(self) -> list[str]:
        return self._likelihood.design

    def spans(self) -> dict[str, tuple[float, float]]:
        return {name: (0.0, self._table[name].max()) for name in self.design}

    def contrasted(self, model: Lifetime, values: Values, survival: float | None) -> list[Measure]:
        def log_damage(times: np.ndarray) -> Array:
            return self._likelihood.log_damage_at_highest_dose(model, values, times)

        return [time_measure(log_damage, self._likelihood.typical_time, survival)]

    def proposals(self) -> dict[str, pd.DataFrame]:
        last = self._table["time"].max()
        return {
            "times like those measured": self.grid({"time": np.linspace(0, last, 13)[1:]}),
            "later times": self.grid({"time": last * np.array([1.5, 2, 3])}),
        }

    def grid(self, asked: Asked) -> pd.DataFrame:
        asked = {name.removesuffix("s"): value for name, value in asked.items()}
        measured_times = {"time": np.unique(self._table["time"])}
        if not self._likelihood.doses.size:
            return numeric_grid(asked, self.design, {**measured_times})
        doses = numeric_grid({"dose": asked.pop("dose", None)}, ["dose"], {"dose": self._likelihood.doses})
        return doses.merge(numeric_grid(asked, self.design, {**measured_times}), how="cross")[self.design]

    def curves(self, model: Lifetime, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        log_fraction = self._likelihood.log_fraction(model, values, grid)
        may_exceed_one = xp.is_symbolic(values["initial"]) or values["initial"] > 1
        if may_exceed_one:
            return {"survival": Derived(log_fraction, xp.exp)}
        return {"survival": Derived(-xp.log(-log_fraction), from_log_log)}


class ViabilityDisplay(FractionDisplay):
    """The fraction against time, with a line for each dose."""

    likelihood: FractionByTime

    def groups(self) -> list[str]:
        has_several_doses = "dose" in self.table and len(set(self.table["dose"])) > 1
        if has_several_doses and not self.likelihood.doses.size:
            return [*super().groups(), "dose"]
        return super().groups()

    def pictures(self, values: Values) -> list[Picture]:
        times = self.table["time"]
        picture = Picture(
            x=times,
            x_label=f"time ({self.time_unit})" if self.time_unit else "time",
            y_label=f"fraction {self.likelihood.measure}",
            per=np.ones(len(times)),
            highest=self.likelihood.highest,
            curve="survival",
            grid=ViabilityPredictions(self.likelihood).grid({"time": np.linspace(0, times.max(), 60)}),
            shade=self.table.frame.get("dose"),
        )
        return [picture]
