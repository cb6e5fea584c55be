"""Colonies = plating efficiency × cells seeded × survival; with cooperation, a power of the cells that survive."""

from collections.abc import Sized
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from infer.responses.base import Counting, Declared, Picture, Predicted, Values, by_row, from_log_log
from infer.responses.counts import CountResponse
from infer.responses.dose import ByDose, log_survival
from infer.responses.options import mentions
from infer.support.messages import InputError
from likelihoods import Parameter, Prior
from likelihoods import math as xp
from likelihoods.interface import Derived, Model, log_normal
from likelihoods.math import Array, Numeric
from likelihoods.observations import binomial
from likelihoods.radiation.dose_response import DoseResponse


class ColoniesResponse(ByDose, CountResponse[DoseResponse]):
    noises = ("negbin", "poisson", "binomial")
    outcome = "colonies"
    choices: ClassVar[dict[str, tuple[str, ...]]] = {"platings": ("separate", "shared")}

    def prepare(self, model: Model) -> DoseResponse:
        if self.noise == "binomial":
            if "cooperation" in self.options.own:
                raise InputError(
                    "Binomial noise takes cells to grow independently. With cooperation, use negbin or poisson."
                )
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
        cooperation = Parameter(log_normal(1, 0.5), default=1, about="colonies rise as this power of the cells seeded")
        return {"plating": (plating, labels), "cooperation": (cooperation, None)} | super().parameters()

    def _log_seeded(self, own: Values) -> Array:
        """The log of the colonies that each dish would have with no dose. Plating is that at the controls' typical seeding."""
        cells = np.log(self.table["cells"])
        typical = cells[self.table["dose"] == self.table["dose"].min()].mean()
        return self._log_plating(own) + cells + (own["cooperation"] - 1) * (cells - typical)

    def confounding(self, terms: np.ndarray) -> list[str]:
        """Whether colonies are in proportion to the cells, among dishes that differ in nothing else (Brix et al. 2020)."""
        frame = self.table.frame[np.isnan(self.highest)]
        alike = frame.groupby([*self.design, *self._plated_by, *self.groups()], dropna=False).ngroup().to_numpy()
        weights, left = frame.colonies.to_numpy() + 0.5, len(frame) - len(set(alike)) - 1
        x, y = (
            each - (np.bincount(alike, weights * each) / np.bincount(alike, weights))[alike]
            for each in (np.log(frame.cells.to_numpy()), np.log(weights))
        )
        if "cooperation" in self.options.own or left < 2 or weights @ x**2 < 1:
            return []
        power = weights @ (x * y) / (weights @ x**2)
        error = np.sqrt(max(1, weights @ (y - power * x) ** 2 / left) / (weights @ x**2))
        if abs(power - 1) < max(0.1, error * special.stdtrit(left, 0.9975)):
            return []
        return [
            f"Colonies rise as the cells seeded to the power {power:.2f} (± {error:.2f}), not 1, which is "
            f"{'cooperation' if power > 1 else 'crowding'} and biases survival. Fit it with --prior cooperation=default "
            "(cooperation=Prior() in Python)."
        ]

    def sized(self, rows: pd.DataFrame, expected: np.ndarray) -> pd.DataFrame:
        """Seeded to give a typical count, as an experiment with its own plating."""
        cells = [float(f"{each:.2g}") for each in rows.cells * max(np.median(self.observed), 10) / expected]
        return rows.assign(cells=np.ceil(cells), **({"experiment": "(next)"} if "experiment" in rows else {}))

    def _log_plating(self, own: Values) -> Array:
        if not self._plated_by:
            return xp.log(own["plating"])
        return by_row([xp.log(each) for each in own.lists["plating"]], self._platings[0])

    def log_expected(self, model: DoseResponse, own: Values) -> Array:
        return self._log_seeded(own) + own["cooperation"] * log_survival(model, self.table.frame)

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

    def predict(self, model: DoseResponse, own: Values, grid: pd.DataFrame) -> Predicted:
        found = super().predict(model, own, grid)
        if "cooperation" in self.options.own:
            found["relative_colonies"] = Derived(found["survival"].value - xp.log(own["cooperation"]), from_log_log)
        return found

    def pictures(self, own: Values) -> list[Picture]:
        per = np.asarray(xp.exp(self._log_seeded(own)))
        if "cooperation" in self.options.own:
            return self._pictures("colonies, over those with no dose", per, "relative_colonies")
        return self._pictures("surviving fraction", per)
