"""Aberrations per cell = background - log survival: each absorbed site is one aberration."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infer.responses.base import Declared, Picture, Predicted, Values
from infer.responses.counts import CountResponse
from infer.responses.dose import ByDose, log_survival
from likelihoods import Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, log_normal
from likelihoods.math import Array
from likelihoods.radiation.dose_response import DoseResponse


class AberrationsResponse(ByDose, CountResponse[DoseResponse]):
    noises = ("poisson", "negbin")
    outcome = "aberrations"

    def parameters(self) -> Declared:
        background = Parameter(log_normal(1e-3, 1.5), domain="nonnegative", unit="per cell", about="yield with no dose")
        return {"background": (background, None)} | super().parameters()

    def log_expected(self, model: DoseResponse, own: Values) -> Array:
        return xp.log(own["background"] - log_survival(model, self.table.frame)) + np.log(self.table["cells"])

    def anchor_guess(self) -> float:
        row = self._upper_quartile("dose").iloc[0]
        return float(np.log(0.5 * (row.aberrations + 1) / row.cells))

    def derived(self, model: DoseResponse, own: Values) -> dict[str, Derived]:
        return {}  # SF2 and D10 are about survival, which these data do not measure

    def predict(self, model: DoseResponse, own: Values, grid: pd.DataFrame) -> Predicted:
        effect = xp.exp(-super().predict(model, own, grid)["survival"].value)
        return {"yield": Derived(xp.log(own["background"] + xp.where(grid.dose.to_numpy() > 0, effect, 0.0)), xp.exp)}

    def picture(self, own: Values) -> Picture:
        return replace(self._picture("aberrations per cell", self.table["cells"], "yield"), y_log=False)
