"""Surviving fractions, with noise on the log scale."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
import pandas as pd

from infer.responses.base import (
    Counting,
    Declared,
    Picture,
    RowResponse,
    Values,
)
from infer.responses.dose import ByDose, log_survival
from likelihoods import Parameter
from likelihoods import math as xp
from likelihoods.interface import Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import fractions
from likelihoods.radiation.dose_response import DoseResponse


class Fractions[M: Model](RowResponse[M]):
    noises = ("student", "normal")
    outcome = "fraction"
    most_scatter = 0.75

    def parameters(self) -> Declared:
        about = "scale of the noise in the log fraction, beyond any stated sd"
        return {"scatter": (Parameter(log_normal(0.2, 1.5), domain="nonnegative", about=about), None)}

    @abstractmethod
    def _log_fraction(self, model: M, own: Values, frame: pd.DataFrame) -> Array:
        """The log of the fraction that the model gives each row."""

    @property
    def _stated(self) -> np.ndarray | float:
        return self.table["sd"] / self.observed if "sd" in self.table else 0.0

    def log_expected(self, model: M, own: Values) -> Array:
        return self._log_fraction(model, own, self.table.frame)

    def statistics(self, model: M, own: Values) -> list[Numeric]:
        return [self.log_expected(model, own), xp.sqrt(own["scatter"] ** 2 + self._stated**2)]

    def counting(self) -> Counting:
        return replace(super().counting(), errors=self._stated * np.ones(len(self.table)))

    def information(self, *statistics: np.ndarray) -> np.ndarray:
        return np.asarray((5 / 7 if self.noise == "student" else 1) / statistics[1] ** 2)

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


class FractionByDose(Fractions[DoseResponse], ByDose):
    def prepare(self, model: Model) -> DoseResponse:
        if "time" in self.table:
            self.notices.append(f"{type(model).__name__} is a dose response, so the time column plays no part.")
        return super().prepare(model)

    def _log_fraction(self, model: DoseResponse, own: Values, frame: pd.DataFrame) -> Array:
        return log_survival(model, frame)

    def pictures(self, own: Values) -> list[Picture]:
        return self._pictures("surviving fraction", np.ones(len(self.table)))
