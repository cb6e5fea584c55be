"""Aberrations per cell = background - log survival: each absorbed site is one aberration."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infer.responses.display import Picture
from infer.responses.dose import DoseDisplay, DoseLikelihood, DosePredictions, dose_where, exposure_of
from infer.responses.likelihood import Anchor, Counting
from infer.responses.options import Options
from infer.responses.predictions import Measure
from infer.responses.rows import CountLikelihood
from infer.tables.base import Table
from infer.terms.base import Declaration, Values
from likelihoods import Exposure, Parameter
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.radiation.dose_response import DoseResponse

# Cells are called overdispersed when their index is this far above 1, and also three standard errors above it.
_LEAST_OVERDISPERSION = 0.1
_CONTRASTED_YIELD = 0.5  # induced aberrations a cell, which lies inside most calibration curves


def yield_at(model: Model, values: Values, exposure: Exposure) -> Array:
    """Return the expected aberrations in one cell."""
    assert isinstance(model, DoseResponse)
    return values["background"] - model.log_survival_at(exposure)


class AberrationsLikelihood(DoseLikelihood, CountLikelihood[DoseResponse]):
    """Counts of aberrations in a known number of cells.

    `index` is the variance between cells over their mean, where the table gives it, and `index_error` its standard error.
    """

    noises = ("poisson", "negbin")
    outcome = "aberrations"

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        self.index, self.index_error = self._pooled_index()
        if self.noise == "negbin" and self.index > 1:
            self.notices.append(f"The noise allows for a variance between cells of {self.index:.3g} times their mean.")

    def _pooled_index(self) -> tuple[float, float]:
        if "dispersion_index" not in self.frame:
            return 1.0, np.inf
        indices = self.frame.dispersion_index.to_numpy(float)
        # A row with a few aberrations can hardly show two in a cell, so it counts for less.
        weights = np.where(np.isnan(indices), 0.0, (self.table["cells"] - 1) * (1 - 1 / np.maximum(self.observed, 1)))
        if not weights.any():
            return 1.0, np.inf
        mean = float(np.nan_to_num(indices) @ weights / weights.sum())
        return max(1.0, mean), float(np.sqrt(2 / weights.sum()))

    def declarations(self) -> list[Declaration]:
        background = Parameter(log_normal(1e-3, 1.5), domain="nonnegative", unit="per cell", about="yield with no dose")
        return [Declaration("background", background), *super().declarations()]

    def layout(self) -> list[object]:
        return [*super().layout(), self.index]

    def log_expected(self, model: DoseResponse, values: Values) -> Array:
        return xp.log(yield_at(model, values, exposure_of(self.frame))) + np.log(self.table["cells"])

    def statistics(self, model: DoseResponse, values: Values) -> list[Numeric]:
        """With negbin noise, variance = index × mean + (dispersion × mean)²."""
        log_mean, dispersion = super().statistics(model, values)
        if self.noise != "negbin" or self.index == 1:
            return [log_mean, dispersion]
        return [log_mean, xp.sqrt(dispersion**2 + (self.index - 1) * xp.exp(-log_mean))]

    def counting(self) -> Counting:
        return replace(super().counting(), index=self.index)

    def anchor(self) -> Anchor | None:
        """The search starts from half of the yield that was seen at the anchor's dose."""
        anchor = super().anchor()
        row = self.upper_quartile("dose").iloc[0]
        return anchor and replace(anchor, guess=float(np.log(0.5 * (row.aberrations + 1) / row.cells)))


class AberrationsPredictions(DosePredictions):
    """The yield against dose."""

    def derived(self, model: DoseResponse, values: Values) -> dict[str, Derived]:
        """There are none: SF2 and D10 are about survival, which these data do not measure."""
        return {}

    def contrasted(self, model: DoseResponse, values: Values, survival: float | None) -> list[Measure]:
        if not model.has_dose_scale:
            return []
        induced = -np.log(survival) if survival else _CONTRASTED_YIELD
        log_dose = dose_where(model, 1, np.log(induced)).value
        return [Measure("dose_ratio", -log_dose, f"{induced:.3g} induced aberrations a cell")]

    def curves(self, model: DoseResponse, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        induced = xp.exp(-super().curves(model, values, grid)["survival"].value)
        induced = xp.where(grid.dose.to_numpy() > 0, induced, 0.0)
        return {"yield": Derived(xp.log(values["background"] + induced), xp.exp)}


class AberrationsDisplay(DoseDisplay):
    """Aberrations per cell, on a linear scale, and how they are spread between cells."""

    likelihood: AberrationsLikelihood

    def details(self) -> pd.DataFrame | None:
        if "u" not in self.table:
            return None
        return self.table.frame[["dose", "cells", "aberrations", "dispersion_index", "u"]]

    def overdispersion(self) -> str | None:
        index = self.likelihood.index
        if index - 1 <= max(_LEAST_OVERDISPERSION, 3 * self.likelihood.index_error):
            return None
        return f"Aberrations vary between cells {index:.2f} times as much as Poisson counts would"

    def pictures(self, values: Values) -> list[Picture]:
        pictures = self._pictures("aberrations per cell", self.table["cells"], "yield")
        return [replace(picture, y_log=False) for picture in pictures]
