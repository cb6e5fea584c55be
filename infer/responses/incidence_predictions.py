"""What a fit to incidence predicts: rates and risks by age."""

import numpy as np
import pandas as pd

from infer.responses.incidence import IncidenceLikelihood
from infer.responses.predictions import Asked, Measure, Predictions, numeric_grid, renamed
from infer.support.messages import InputError
from infer.terms.base import Values
from likelihoods import Lifetime
from likelihoods import math as xp
from likelihoods.interface import Derived


class IncidencePredictions(Predictions[Lifetime]):
    """Incidence and cumulative risk by age."""

    along = "ages"

    def __init__(self, likelihood: IncidenceLikelihood) -> None:
        self._likelihood = likelihood
        self._table = likelihood.table

    def spans(self) -> dict[str, tuple[float, float]]:
        return {"age": (self._table["age_from"].min(), self._likelihood.oldest_age)}

    def grid(self, asked: Asked) -> pd.DataFrame:
        edges = np.unique([self._table["age_from"], self._table["age_to"]])
        grid = numeric_grid(renamed(asked, "ages", "age"), ["ages"], {"ages": edges[edges > 0]})
        if not np.isfinite(grid.ages).all():
            raise InputError("Cannot predict at an infinite age. Give finite ages.")
        return grid.rename(columns={"ages": "age"})

    def curves(self, model: Lifetime, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        curves = model.curves_at(grid["age"].to_numpy())
        return {
            "incidence": Derived(curves.log_hazard, xp.exp),
            "cumulative_risk": Derived(curves.log_cumulative, lambda log: -xp.expm1(-xp.exp(log))),
        }

    def contrasted(self, model: Lifetime, values: Values, survival: float | None) -> list[Measure]:
        ages = np.unique(np.quantile(self._likelihood.middle_ages, [0, 0.25, 0.5, 0.75, 1], method="nearest"))
        log_rates = model.curves_at(ages).log_hazard
        return [Measure("rate_ratio", log_rates[index], f"age {age:g}") for index, age in enumerate(ages)]
