"""A lifetime fitted to individual records."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from infer._messages import InputError
from infer.responses.base import Predicted, Response, Values, conditions
from infer.tables.events import EventTimes
from likelihoods import Lifetime
from likelihoods.math import Array
from likelihoods.observations import events


class EventsResponse(Response):
    noises = ("censored",)
    outcome = "time"
    along = "time"
    most_replicates = 200  # each simulated event takes a search
    table: EventTimes

    @property
    def _entry(self) -> np.ndarray:
        return self.table["entry"] if "entry" in self.table else np.zeros(len(self.table))

    @property
    def weights(self) -> np.ndarray:
        return self.table["weight"] if "weight" in self.table else np.ones(len(self.table))

    @cached_property
    def scale(self) -> float:
        known = np.where(np.isfinite(self.table.upper), self.table.upper, self.table["time"])
        if not known.any():
            raise InputError(
                f"Every time in {self.table.source} is zero, so nobody was at risk. Check the time column."
            )
        return float(np.quantile(known[known > 0], 0.75))

    def prepare(self, model: Any) -> Any:
        self._require(model, Lifetime, "Weibull")
        if model._discrete and (type(model).__name__ == "Fixed" or (self.table["time"][self.table.exact] % 1).any()):
            raise InputError(
                f"{model} gives these exact times no density. Use a continuous lifetime, or whole numbers of steps."
            )
        if not self.table["event"].any():
            self.warnings.append("There are no events at all, so the data give only an upper limit on the hazard.")
        self._model = model
        return model

    def statistics(self, model: Any, own: Values) -> list[Array]:
        return list(model._numbers())

    def _life(self, statistics: Any) -> Any:
        return self._model._with(dict(zip((leaf.path for leaf in self._model._leaves()), statistics, strict=True)))

    def log_likelihood(self, model: Any, own: Values) -> Array:
        return self._log_probability(model, self.observed)

    def log_probability(self, observed: Array, *statistics: Array) -> Array:
        return self._log_probability(self._life([each.squeeze() for each in statistics]), observed)

    def _log_probability(self, life: Any, observed: Array) -> Array:
        return events.log_probability(life, observed, self.table.upper, self.table.exact, self._entry) * self.weights

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        """A censored time comes back negative; `outcomes` separates the two."""
        until = self._follow_up(rng, shape)
        times = events.draw(
            self._life([each[()] if each.size > 1 else each.item() for each in map(np.asarray, statistics)]),
            self._entry,
            until,
            rng,
        )
        return np.where(np.isfinite(times), times, -until)

    def outcomes(self, drawn: np.ndarray) -> dict[str, np.ndarray]:
        return {"time": np.abs(drawn), "event": (drawn > 0).astype(float)}

    def _follow_up(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """When each record would have been censored: as it was, or for an event, a later time from the censoring curve."""
        from lifelines import NelsonAalenFitter

        seen = self.table["event"] == 1
        ended = np.where(seen, self.table.upper, self.table["time"])
        at_risk = ended > self._entry
        curve = (
            NelsonAalenFitter(nelson_aalen_smoothing=False)
            .fit(ended[at_risk], ~seen[at_risk], entry=self._entry[at_risk])
            .cumulative_hazard_
        )
        times, cumulative = curve.index.to_numpy(), curve.to_numpy()[:, 0]
        reached = np.interp(ended, times, cumulative) + rng.standard_exponential(shape)
        last = np.inf if seen.all() else ended.max()
        return np.where(seen, np.append(times, last)[np.searchsorted(cumulative, reached)], ended)

    def anchor(self, model: Any, own: Values) -> Array:
        return model._curves(np.array(self.scale)).log_cumulative

    def anchor_guess(self) -> float:
        years = (
            np.minimum(self.table["time"], self.scale) - np.minimum(self._entry, self.scale)
        ) @ self.weights + self.scale
        return float(np.log(((self.table.upper <= self.scale) @ self.weights + 0.5) / years * self.scale))

    def grid(self, **at: Any) -> pd.DataFrame:
        at = {"time" if name in ("times", "ages", "age") else name: value for name, value in at.items()}
        last = max(self.table["time"].max(), self.scale)
        return conditions(at, ["time"], {"time": np.linspace(self._entry.min(), last, 11)[1:]})

    def predict(self, model: Any, own: Values, grid: pd.DataFrame) -> Predicted:
        curves = model._curves(grid["time"].to_numpy())
        return {
            "survival": (-curves.log_cumulative, lambda x: np.exp(-np.exp(-x))),
            "hazard": (curves.log_hazard, np.exp),
            "cumulative_hazard": (curves.log_cumulative, np.exp),
        }
