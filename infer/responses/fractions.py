"""Surviving fractions, with noise on the log scale."""

from dataclasses import replace

import numpy as np

from infer.responses.display import Picture, RowDisplay
from infer.responses.dose import DoseDisplay, DoseLikelihood, log_survival
from infer.responses.likelihood import Counting, Data
from infer.responses.options import Options
from infer.responses.rows import RowLikelihood
from infer.tables.base import Table
from infer.terms.base import Declaration, Values
from likelihoods import Parameter
from likelihoods import math as xp
from likelihoods.interface import Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import fractions
from likelihoods.radiation.dose_response import DoseResponse

# The information about the centre of Student's t, against that of a normal distribution with the same scale.
_STUDENT_INFORMATION = (fractions.FREEDOM + 1) / (fractions.FREEDOM + 3)


class FractionLikelihood[M: Model](RowLikelihood[M]):
    """The log fraction has Student's t or normal noise. `stated_errors` holds each row's stated sd of the log, or zero."""

    noises = ("student", "normal")
    outcome = "fraction"

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        self.stated_errors = table["sd"] / self.observed if "sd" in table else np.zeros(len(table))

    def declarations(self) -> list[Declaration]:
        about = "scale of the noise in the log fraction, beyond any stated sd"
        return [
            Declaration("scatter", Parameter(log_normal(0.2, 1.5), domain="nonnegative", role="noise", about=about))
        ]

    def layout(self) -> list[object]:
        return [*super().layout(), self.stated_errors.tolist()]

    def statistics(self, model: M, values: Values) -> list[Numeric]:
        stated = self.stated_errors if "sd" in self.table else 0.0
        return [self.log_expected(model, values), xp.sqrt(values["scatter"] ** 2 + stated**2)]

    def counting(self) -> Counting:
        return replace(super().counting(), errors=self.stated_errors)

    def information(self, *statistics: np.ndarray) -> np.ndarray:
        return np.asarray((_STUDENT_INFORMATION if self.noise == "student" else 1) / statistics[1] ** 2)

    def log_probability(self, data: Data, *statistics: Numeric) -> Array:
        log_expected, scale = map(xp.array, statistics)
        return fractions.log_density(data["observed"], log_expected, scale, self.noise == "student")

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> dict[str, np.ndarray]:
        log_expected, scale = statistics
        return {self.outcome: fractions.draw(log_expected, scale, self.noise == "student", shape, rng)}


class FractionDisplay(RowDisplay):
    """The words for surviving fractions, against dose or time."""

    is_an_experiment = True

    def yardstick(self, has_replicates: bool) -> str:
        if has_replicates:
            return "the scatter of replicates"
        return "the stated errors" if "sd" in self.table and self.table["sd"].any() else ""

    def _amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        return f"a fraction of {expected / len(rows):.3g} where {observed / len(rows):.3g} is observed"


class FractionByDose(FractionLikelihood[DoseResponse], DoseLikelihood):
    """The expected fraction is the model's survival."""

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        if "time" in table:
            self.notices.append(f"{type(model).__name__} is a dose response, so the time column plays no part.")

    def log_expected(self, model: DoseResponse, values: Values) -> Array:
        return log_survival(model, self.frame)


class FractionByDoseDisplay(FractionDisplay, DoseDisplay):
    """A survival curve."""

    def pictures(self, values: Values) -> list[Picture]:
        return self._pictures("surviving fraction", np.ones(len(self.table)))
