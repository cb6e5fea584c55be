"""A tumour is controlled when none of its clonogens survives: (1 - survival)^clonogens."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infer.responses.display import Picture
from infer.responses.dose import DoseDisplay, DoseLikelihood, DosePredictions, dose_where, exposure_of, log_survival
from infer.responses.likelihood import DECLARED, Anchor, Counting, Data
from infer.responses.predictions import Asked, Measure, from_log_log
from infer.support.messages import figure, plural
from infer.terms.base import Declaration, Values
from likelihoods import Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import binomial
from likelihoods.radiation.dose_response import DoseResponse

_LOG_ROUNDING = -37  # below this log survival, 1 - survival rounds to 1 and -log(1 - survival) is the survival itself
_PROPOSED_FRACTIONS = [1, 2, 5, 10, 20, 35]


def _log_risk(model: DoseResponse, values: Values, frame: pd.DataFrame) -> Array:
    """Return log(-log control), which is the log of the expected survivors when they are few."""
    log_alive = log_survival(model, frame)
    per_cell = xp.branch(log_alive > _LOG_ROUNDING, log_alive, -1.0, lambda log: xp.log(-xp.log1mexp(log)), log_alive)
    return xp.log(values["clonogens"]) + per_cell


class ControlLikelihood(DoseLikelihood):
    """Binomial counts of controlled tumours. The one statistic is the log chance of control."""

    noises = ("binomial",)
    outcome = "controlled"

    def declarations(self) -> list[Declaration]:
        about = "number of cells that could regrow the tumour"
        return [Declaration("clonogens", Parameter(log_normal(1e3, 4), role="multiplicity", about=about))]

    @property
    def tumours(self) -> np.ndarray:
        """The number of tumours in each row."""
        return self.table["tumours"] if "tumours" in self.table else np.ones(len(self.table))

    @property
    def median_schedule(self) -> pd.DataFrame:
        """The row nearest to the median dose and number of fractions."""
        ordered = self.frame.sort_values(self.design)
        schedule = ordered[["dose", "fractions"]]
        return ordered.iloc[[np.argmin(((schedule / schedule.median() - 1) ** 2).sum(axis=1))]]

    def statistics(self, model: DoseResponse, values: Values) -> list[Numeric]:
        return [-xp.exp(_log_risk(model, values, self.frame))]

    def log_probability(self, data: Data, *statistics: Numeric) -> Array:
        return binomial.log_probability(data["observed"], self.tumours, xp.array(statistics[0]))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> dict[str, np.ndarray]:
        return {self.outcome: binomial.draw(self.tumours, statistics[0], shape, rng)}

    def anchor(self) -> Anchor:
        """The log of the expected survivors at the median schedule."""

        def log_risk(model: Model, values: Values) -> Numeric:
            assert isinstance(model, DoseResponse)
            return _log_risk(model, values, self.median_schedule)[0]

        controlled = (self.observed.sum() + 0.5) / (self.tumours.sum() + 1)
        return Anchor(log_risk, [[(DECLARED, "clonogens")]], float(np.log(-np.log(controlled))))

    def log_expected(self, model: DoseResponse, values: Values) -> Array:
        return xp.array(self.statistics(model, values)[0]) + np.log(self.tumours)

    def expected(self, *statistics: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(statistics[0]) * self.tumours)

    def information(self, *statistics: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):  # a hopeless dose says nothing
            return np.asarray(self.tumours / np.expm1(-statistics[0] + 1e-12))

    def counting(self) -> Counting:
        return Counting(self.tumours)


class ControlPredictions(DosePredictions):
    """The chance of control against dose, by default in the median number of fractions."""

    _likelihood: ControlLikelihood

    @property
    def _usual_fractions(self) -> float:
        return float(self._likelihood.median_schedule.fractions.iloc[0])

    def derived(self, model: DoseResponse, values: Values) -> dict[str, Derived]:
        if not model.has_dose_scale:
            return {}
        effect_for_half = xp.log(-xp.log1mexp(-np.log(2) / values["clonogens"]))
        dose = dose_where(model, self._usual_fractions, effect_for_half)
        return {"TCD50": replace(dose, unit=f"Gy in {plural(int(self._usual_fractions), 'fraction')}")}

    def contrasted(self, model: DoseResponse, values: Values, survival: float | None) -> list[Measure]:
        return [Measure("dose_ratio", -dose.value, "50% control") for dose in self.derived(model, values).values()]

    def grid(self, asked: Asked) -> pd.DataFrame:
        return super().grid({"fractions": self._usual_fractions, **asked})

    def curves(self, model: DoseResponse, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        model.parameter_values(model.unused_parameters(exposure_of(grid)))  # refuses a schedule that needs more
        return {"control": Derived(-_log_risk(model, values, grid), from_log_log)}

    def proposals(self) -> dict[str, pd.DataFrame]:
        doses = pd.DataFrame({"dose": np.unique(np.linspace(0.2, 1, 17) * self._frame["dose"].max()).round(1)})
        fractions = {
            "the same fractions": np.unique(self._frame["fractions"]),
            "other numbers of fractions": _PROPOSED_FRACTIONS,
        }
        return {
            kind: doses.merge(pd.DataFrame({"fractions": counts}), how="cross") for kind, counts in fractions.items()
        }

    def spans(self) -> dict[str, tuple[float, float]]:
        return super().spans() | {"dose": (self._frame["dose"].min(), self._frame["dose"].max())}


class ControlDisplay(DoseDisplay):
    """The share of tumours controlled, with single patients summed in classes."""

    likelihood: ControlLikelihood
    is_an_experiment = False

    def sets_apart(self, name: str) -> bool:
        """No column does, since patients differ in many ways."""
        return False

    def _amounts(self, rows: np.ndarray, observed: float, expected: float) -> str:
        tumours = self.likelihood.tumours[rows].sum()
        return f"{figure(expected, 3)} of {tumours:.0f} tumours controlled where {observed:.0f} are"

    def _first_shown(self, along: str) -> float:
        return float(self.table[along].min())

    def pictures(self, values: Values) -> list[Picture]:
        pictures = self._pictures("share of tumours controlled", self.likelihood.tumours, "control")
        return [replace(picture, y_log=False, summed=True) for picture in pictures]
