"""Colonies = cells seeded × plating efficiency × survival."""

import numpy as np
import pandas as pd

from infer.responses.base import Counting, Declared, Picture, Values, by_row
from infer.responses.counts import CountResponse
from infer.responses.dose import ByDose, log_survival
from infer.support.messages import InputError
from likelihoods import Parameter, Prior
from likelihoods import math as xp
from likelihoods.interface import Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import binomial
from likelihoods.radiation.dose_response import DoseResponse


class ColoniesResponse(ByDose, CountResponse[DoseResponse]):
    noises = ("negbin", "poisson", "binomial")
    outcome = "colonies"

    def prepare(self, model: Model) -> DoseResponse:
        if self.noise == "binomial":
            frame = self.table.frame
            self.table.refuse(
                (frame.cells % 1 > 0) | (frame.colonies > frame.cells) | ~np.isnan(self.highest),
                "binomial noise needs an exact count of colonies from a whole, larger number of cells. Use poisson or negbin",
            )
        if len(set(self.table["dose"])) < 2:
            raise InputError(
                f"{self.table.source} has one dose, so survival cannot be told from plating. Add unirradiated dishes."
            )
        return super().prepare(model)

    def parameters(self) -> Declared:
        # With binomial noise it is a probability. Otherwise errors in counting cells can take it past 1.
        bounded = self.noise == "binomial"
        labels = list(pd.unique(self.table["experiment"])) if "experiment" in self.table else None
        plating = Parameter(
            Prior("Beta", alpha=1, beta=1) if bounded else log_normal(0.3, 1.5),
            domain="probability" if bounded else "positive",
            length="the number of experiments" if labels else None,
            about="colonies for each unirradiated cell",
        )
        return {"plating": (plating, labels)} | super().parameters()

    def _log_plating(self, own: Values) -> Array:
        if "experiment" not in self.table:
            return xp.log(own["plating"])
        return by_row([xp.log(each) for each in own.lists["plating"]], pd.factorize(self.table["experiment"])[0])

    def log_expected(self, model: DoseResponse, own: Values) -> Array:
        return self._log_plating(own) + log_survival(model, self.table.frame) + np.log(self.table["cells"])

    def log_probability(self, observed: Array, *statistics: Numeric) -> Array:
        if self.noise != "binomial":
            return super().log_probability(observed, *statistics)
        return binomial.log_probability(observed, self.table["cells"], statistics[0] - np.log(self.table["cells"]))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        if self.noise != "binomial":
            return super().draw(rng, shape, *statistics)
        return binomial.draw(self.table["cells"], statistics[0] - np.log(self.table["cells"]), shape, rng)

    def counting(self) -> Counting:
        trials = self.table["cells"] if self.noise == "binomial" else super().counting().trials
        return Counting(trials, batches=self.frame.experiment.to_numpy() if "experiment" in self.frame else None)

    def pictures(self, own: Values) -> list[Picture]:
        return self._pictures("surviving fraction", self.table["cells"] * np.asarray(xp.exp(self._log_plating(own))))
