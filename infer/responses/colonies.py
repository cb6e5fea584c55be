"""Colonies = cells seeded × plating efficiency × survival."""

from collections.abc import Sized
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from infer.responses.base import Counting, Declared, Picture, Values, by_row
from infer.responses.counts import CountResponse
from infer.responses.dose import ByDose, log_survival
from infer.responses.options import mentions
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
    choices: ClassVar[dict[str, tuple[str, ...]]] = {"platings": ("separate", "shared")}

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
        if self._plated_by not in ([], ["experiment"]):
            self.notices.append(f"Plating efficiency is fitted for each {' within each '.join(self._plated_by[::-1])}.")
        return super().prepare(model)

    @cached_property
    def _plated_by(self) -> list[str]:
        """Each experiment, within each level of what the model varies by: a drug may kill cells without any dose."""
        frame, vary, given = self.table.frame, self.options.vary, self.options.own.get("plating")
        experiment = ["experiment"] * ("experiment" in frame)
        by_label = isinstance(given, Sized) and experiment and len(given) == frame.experiment.nunique()
        if by_label or self.options.choices.get("platings") == "shared":
            return experiment
        of_model = [formula for name, formula in vary.items() if name not in ("plating", "dispersion")]
        named = [name for name in frame.columns.drop(["cells", *self.design, *experiment]) if mentions(of_model, name)]
        free = [name for name in named if not mentions([vary.get("plating", "")], name)]
        return [name for name in free if frame.groupby(name).dose.nunique().min() > 1] + experiment

    @cached_property
    def _platings(self) -> tuple[np.ndarray, list[str]]:
        """Each row's, and their labels."""
        rows, labels = pd.MultiIndex.from_frame(self.table.frame[self._plated_by].astype(str)).factorize()
        return rows, [", ".join(each) for each in labels]

    def parameters(self) -> Declared:
        # With binomial noise it is a probability. Otherwise errors in counting cells can take it past 1.
        bounded = self.noise == "binomial"
        labels = self._platings[1] if self._plated_by else None
        plating = Parameter(
            Prior("Beta", alpha=1, beta=1) if bounded else log_normal(0.3, 1.5),
            domain="probability" if bounded else "positive",
            length="the number of experiments" if labels else None,
            about="colonies for each unirradiated cell",
        )
        return {"plating": (plating, labels)} | super().parameters()

    def _log_plating(self, own: Values) -> Array:
        if not self._plated_by:
            return xp.log(own["plating"])
        return by_row([xp.log(each) for each in own.lists["plating"]], self._platings[0])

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
