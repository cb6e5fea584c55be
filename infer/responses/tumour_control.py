"""A tumour is controlled when none of its clonogens survives: (1 - survival)^clonogens."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infer.responses.base import OWN, Conditions, Counting, Declared, Measure, Picture, Predicted, Values, from_log_log
from infer.responses.dose import ByDose, dose_where, exposure_of, log_survival
from infer.support.messages import figure, plural
from likelihoods import Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, Path, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import binomial
from likelihoods.radiation.dose_response import DoseResponse


class TumourControlResponse(ByDose):
    noises = ("binomial",)
    outcome = "controlled"

    def parameters(self) -> Declared:
        return {
            "clonogens": (Parameter(log_normal(1e3, 4), about="number of cells that could regrow the tumour"), None)
        }

    @property
    def _tumours(self) -> np.ndarray:
        return self.table["tumours"] if "tumours" in self.table else np.ones(len(self.table))

    def statistics(self, model: DoseResponse, own: Values) -> list[Numeric]:
        return [-xp.exp(_log_risk(model, own, self.table.frame))]

    def log_probability(self, observed: Array, *statistics: Numeric) -> Array:
        return binomial.log_probability(observed, self._tumours, xp.array(statistics[0]))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        return binomial.draw(self._tumours, statistics[0], shape, rng)

    @property
    def _middle(self) -> pd.DataFrame:
        """The row nearest the median schedule."""
        schedule = self.table.frame[["dose", "fractions"]]
        return self.table.frame.iloc[[np.argmin(((schedule / schedule.median() - 1) ** 2).sum(axis=1))]]

    def levels(self, model: DoseResponse) -> list[list[Path]]:
        return [[(OWN, "clonogens")]]

    def anchor(self, model: DoseResponse, own: Values) -> Numeric:
        return _log_risk(model, own, self._middle)[0]

    def anchor_guess(self) -> float:
        return float(np.log(-np.log((self.observed.sum() + 0.5) / (self._tumours.sum() + 1))))

    def derived(self, model: DoseResponse, own: Values) -> dict[str, Derived]:
        if not model.has_dose_scale:
            return {}
        count = float(self._middle.fractions.iloc[0])
        found = dose_where(model, count, xp.log(-xp.log1mexp(-np.log(2) / own["clonogens"])))
        return {"TCD50": Derived(found.value, found.back, f"Gy in {plural(int(count), 'fraction')}")}

    def sets_apart(self, name: str) -> bool:
        return False  # patients differ in many ways

    def contrasted(self, model: DoseResponse, own: Values, survival: float | None) -> list[Measure]:
        return [Measure("dose_ratio", -each.value, "50% control") for each in self.derived(model, own).values()]

    def grid(self, at: Conditions) -> pd.DataFrame:
        return super().grid({"fractions": self._middle.fractions.iloc[0], **at})

    def predict(self, model: DoseResponse, own: Values, grid: pd.DataFrame) -> Predicted:
        model.parameter_values(model.unused_parameters(exposure_of(grid)))
        return {"control": Derived(-_log_risk(model, own, grid), from_log_log)}

    def log_expected(self, model: DoseResponse, own: Values) -> Array:
        return xp.array(self.statistics(model, own)[0]) + np.log(self._tumours)

    def information(self, *statistics: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):  # a hopeless dose says nothing
            return np.asarray(self._tumours / np.expm1(-statistics[0] + 1e-12))

    def proposals(self) -> dict[str, pd.DataFrame]:
        doses = pd.DataFrame({"dose": np.unique(np.linspace(0.2, 1, 17) * self.table["dose"].max()).round(1)})
        found = {
            "the same fractions": np.unique(self.table["fractions"]),
            "other numbers of fractions": [1, 2, 5, 10, 20, 35],
        }
        return {kind: doses.merge(pd.DataFrame({"fractions": counts}), how="cross") for kind, counts in found.items()}

    def counting(self) -> Counting:
        return Counting(self._tumours)

    def amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        return f"{figure(expected, 3)} of {self._tumours[rows].sum():.0f} tumours controlled where {observed:.0f} are"

    def spans(self) -> dict[str, tuple[float, float]]:
        return super().spans() | {"dose": (self.table["dose"].min(), self.table["dose"].max())}

    def pictures(self, own: Values) -> list[Picture]:
        views = self._pictures("share of tumours controlled", self._tumours, "control")
        return [replace(each, y_log=False, pooled=True) for each in views]


def _log_risk(model: DoseResponse, own: Values, frame: pd.DataFrame) -> Array:
    """log(-log control), which is the log of the expected survivors when they are few."""
    alive = log_survival(model, frame)
    return xp.log(own["clonogens"]) + xp.branch(
        alive > -37, alive, -1.0, lambda alive: xp.log(-xp.log1mexp(alive)), alive
    )
