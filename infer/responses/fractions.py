"""Surviving fractions, with noise on the log scale: against dose, or against time under continuous exposure."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
import pandas as pd

from infer.responses.base import (
    Conditions,
    Counting,
    Declared,
    Measure,
    Picture,
    Predicted,
    RowResponse,
    Values,
    conditions,
    from_log_log,
    time_measure,
)
from infer.responses.dose import ByDose, log_survival
from infer.support.messages import InputError
from likelihoods import Lifetime, Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import fractions
from likelihoods.radiation.cell import Cell
from likelihoods.radiation.dose_response import DoseResponse


class _Fractions[M: Model](RowResponse[M]):
    noises = ("student", "normal")
    outcome = "fraction"
    most_scatter = 0.75

    def parameters(self) -> Declared:
        about = "scale of the noise in the log fraction, beyond any stated sd"
        return {"scatter": (Parameter(log_normal(0.2, 1.5), domain="nonnegative", about=about), None)}

    @abstractmethod
    def _log_fraction(self, model: M, frame: pd.DataFrame) -> Array:
        """The log of the fraction that the model gives each row."""

    @property
    def _stated(self) -> np.ndarray | float:
        return self.table["sd"] / self.observed if "sd" in self.table else 0.0

    def log_expected(self, model: M, own: Values) -> Array:
        return self._log_fraction(model, self.table.frame)

    def statistics(self, model: M, own: Values) -> list[Numeric]:
        return [self.log_expected(model, own), xp.sqrt(own["scatter"] ** 2 + self._stated**2)]

    def counting(self) -> Counting:
        return replace(super().counting(), errors=self._stated * np.ones(len(self.table)))

    def yardstick(self, replicates: bool) -> str:
        return "the scatter of replicates" if replicates else "the stated errors" if np.all(self._stated) else ""

    def amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        return f"a fraction of {expected / len(rows):.3g} where {observed / len(rows):.3g} is observed"

    def log_probability(self, observed: Array, *statistics: Numeric) -> Array:
        return fractions.log_density(
            observed, xp.array(statistics[0]), xp.array(statistics[1]), self.noise == "student"
        )

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        return fractions.draw(statistics[0], statistics[1], self.noise == "student", shape, rng)


class FractionByDose(_Fractions[DoseResponse], ByDose):
    def prepare(self, model: Model) -> DoseResponse:
        if "time" in self.table:
            self.notices.append(f"{type(model).__name__} is a dose response, so the time column plays no part.")
        return super().prepare(model)

    def _log_fraction(self, model: DoseResponse, frame: pd.DataFrame) -> Array:
        return log_survival(model, frame)

    def pictures(self, own: Values) -> list[Picture]:
        return self._pictures("surviving fraction", np.ones(len(self.table)))


class FractionByTime(_Fractions[Lifetime]):
    measures = ("viable", "undamaged")
    along = "time"

    @property
    def measure(self) -> str:
        return self.options.choices.get("measure", self.measures[0])

    @property
    def scale(self) -> float:
        return float(self.table["time"].max()) / 3

    def prepare(self, model: Model) -> Lifetime:
        if not isinstance(model, Lifetime):
            raise self._unsuited(model, "TwoCompartment")
        if self.measure == "undamaged" and not isinstance(model, Cell):
            raise InputError(f"{type(model).__name__} has no undamaged state. Use a cell model, or leave out measure.")
        self.notices.append(
            f"Fractions are read as {self.measure} cells. The choices of --measure are viable and undamaged."
        )
        return model

    def _log_fraction(self, model: Lifetime, frame: pd.DataFrame) -> Array:
        t = frame["time"].to_numpy()
        return model.log_undamaged(t) if self.measure == "undamaged" and isinstance(model, Cell) else model.logsf(t)

    def anchor(self, model: Lifetime, own: Values) -> Numeric | None:
        row = self._upper_quartile("time")
        return xp.log(-self._log_fraction(model, row))[0] if row.time.iloc[0] > 0 else None

    @property
    def design(self) -> list[str]:
        return ["time"]

    def spans(self) -> dict[str, tuple[float, float]]:
        return {"time": (0.0, self.table["time"].max())}

    def axes(self) -> dict[str, np.ndarray]:
        return {name: self.table[name] for name in ("time", "dose") if name in self.table}

    def groups(self) -> list[str]:
        return super().groups() + (["dose"] if "dose" in self.table and len(set(self.table["dose"])) > 1 else [])

    def contrasted(self, model: Lifetime, own: Values, survival: float | None) -> list[Measure]:
        return [
            time_measure(lambda t: xp.log(-self._log_fraction(model, pd.DataFrame({"time": t}))), self.scale, survival)
        ]

    def grid(self, at: Conditions) -> pd.DataFrame:
        return conditions(
            {"time" if name == "times" else name: value for name, value in at.items()},
            ["time"],
            {"time": np.unique(self.table["time"])},
        )

    def predict(self, model: Lifetime, own: Values, grid: pd.DataFrame) -> Predicted:
        return {"survival": Derived(-xp.log(-self._log_fraction(model, grid)), from_log_log)}

    def pictures(self, own: Values) -> list[Picture]:
        grid = pd.DataFrame({"time": np.linspace(0, self.table["time"].max(), 60)})
        per, label = np.ones(len(self.table)), f"time ({self.time_unit})" if self.time_unit else "time"
        return [
            Picture(
                self.table["time"],
                label,
                f"fraction {self.measure}",
                per,
                "survival",
                grid,
                shade=self.table.frame.get("dose"),
            )
        ]
