"""Aberrations per cell = background - log survival: each absorbed site is one aberration."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from infer.responses.base import Counting, Declared, Measure, Picture, Predicted, Values
from infer.responses.counts import CountResponse
from infer.responses.dose import ByDose, dose_where, exposure_of
from likelihoods import Exposure, Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.radiation.dose_response import DoseResponse


class AberrationsResponse(ByDose, CountResponse[DoseResponse]):
    noises = ("poisson", "negbin")
    outcome = "aberrations"

    def parameters(self) -> Declared:
        background = Parameter(log_normal(1e-3, 1.5), domain="nonnegative", unit="per cell", about="yield with no dose")
        return {"background": (background, None)} | super().parameters()

    def log_expected(self, model: DoseResponse, own: Values) -> Array:
        return xp.log(self.yield_at(model, own, exposure_of(self.table.frame))) + np.log(self.table["cells"])

    def yield_at(self, model: Model, own: Values, exposure: Exposure) -> Array:
        assert isinstance(model, DoseResponse)
        return own["background"] - model.log_survival_at(exposure)

    def details(self) -> pd.DataFrame | None:
        return self.frame[["dose", "cells", "aberrations", "dispersion_index", "u"]] if "u" in self.frame else None

    @cached_property
    def _index(self) -> tuple[float, float]:
        """The variance between cells over their mean, pooled over the rows that have it; and its standard error."""
        index = self.table.frame.get("dispersion_index", pd.Series(np.nan, self.table.frame.index)).to_numpy(float)
        # A row with a few aberrations can hardly show two in a cell, so it counts for less.
        weights = np.where(np.isnan(index), 0.0, (self.table["cells"] - 1) * (1 - 1 / np.maximum(self.observed, 1)))
        if not weights.any():
            return 1.0, np.inf
        return max(1.0, float(np.nan_to_num(index) @ weights / weights.sum())), float(np.sqrt(2 / weights.sum()))

    def statistics(self, model: DoseResponse, own: Values) -> list[Numeric]:
        """With negbin noise, variance = index × mean + (dispersion × mean)²."""
        log_mean, dispersion = super().statistics(model, own)
        if self.noise != "negbin" or self._index[0] == 1:
            return [log_mean, dispersion]
        return [log_mean, xp.sqrt(dispersion**2 + (self._index[0] - 1) * xp.exp(-log_mean))]

    def prepare(self, model: Model) -> DoseResponse:
        if self.noise == "negbin" and self._index[0] > 1:
            self.notices.append(
                f"The noise allows for a variance between cells of {self._index[0]:.3g} times their mean."
            )
        return super().prepare(model)

    def counting(self) -> Counting:
        return replace(super().counting(), index=self._index[0])

    def overdispersion(self) -> str | None:
        index, error = self._index
        return (
            f"Aberrations vary between cells {index:.2f} times as much as Poisson counts would"
            if index > max(1.1, 1 + 3 * error)
            else None
        )

    def anchor_guess(self) -> float:
        row = self._upper_quartile("dose").iloc[0]
        return float(np.log(0.5 * (row.aberrations + 1) / row.cells))

    def derived(self, model: DoseResponse, own: Values) -> dict[str, Derived]:
        return {}  # SF2 and D10 are about survival, which these data do not measure

    def contrasted(self, model: DoseResponse, own: Values, survival: float | None) -> list[Measure]:
        induced = -np.log(survival) if survival else 0.5
        dose = dose_where(model, 1, np.log(induced)).value
        return [Measure("dose_ratio", -dose, f"{induced:.3g} induced aberrations a cell")] * model.has_dose_scale

    def predict(self, model: DoseResponse, own: Values, grid: pd.DataFrame) -> Predicted:
        effect = xp.exp(-super().predict(model, own, grid)["survival"].value)
        return {"yield": Derived(xp.log(own["background"] + xp.where(grid.dose.to_numpy() > 0, effect, 0.0)), xp.exp)}

    def pictures(self, own: Values) -> list[Picture]:
        return [
            replace(each, y_log=False) for each in self._pictures("aberrations per cell", self.table["cells"], "yield")
        ]
