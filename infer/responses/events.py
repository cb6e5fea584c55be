"""A lifetime fitted to individual records."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from infer.responses.base import Predicted, Response, Values, conditions, from_log_log
from infer.support.messages import InputError
from infer.tables.events import EventTimes
from likelihoods import Lifetime
from likelihoods.math import Array
from likelihoods.observations import events


class EventsResponse(Response):
    noises = ("censored",)
    outcome = "time"
    along = "time"
    has_records = True
    most_replicates = 200  # each simulated event takes a search
    table: EventTimes

    @property
    def records(self) -> EventTimes:
        return self.table

    @property
    def frame(self) -> pd.DataFrame:
        return self.records.frame

    def panels(self) -> dict[str, np.ndarray]:
        """The records that are checked and drawn together."""
        return {"": np.ones(len(self.records), bool)}

    def life(self, model: Any) -> Any:
        """The lifetime of the records."""
        return model

    @property
    def entry(self) -> np.ndarray:
        return self.records["entry"] if "entry" in self.records else np.zeros(len(self.records))

    @property
    def weights(self) -> np.ndarray:
        return self.records["weight"] if "weight" in self.records else np.ones(len(self.records))

    @cached_property
    def scale(self) -> float:
        known = np.where(np.isfinite(self.records.upper), self.records.upper, self.records["time"])
        if not known.any():
            raise InputError(
                f"Every time in {self.table.source} is zero, so nobody was at risk. Check the time column."
            )
        return float(np.quantile(known[known > 0], 0.75))

    def prepare(self, model: Any) -> Any:
        self._require(model, Lifetime, "Weibull")
        if model.is_discrete and (
            type(model).__name__ == "Fixed" or (self.records["time"][self.records.exact] % 1).any()
        ):
            raise InputError(
                f"{model} gives these exact times no density. Use a continuous lifetime, or whole numbers of steps."
            )
        if not self.records["event"].any():
            self.warnings.append("There are no events at all, so the data give only an upper limit on the hazard.")
        self._model = model
        return model

    def statistics(self, model: Any, own: Values) -> list[Array]:
        return list(model.parameter_values())

    def _rebound(self, statistics: Any) -> Any:
        return self._model.with_values(
            dict(zip((leaf.path for leaf in self._model.walk_leaves()), statistics, strict=True))
        )

    def log_likelihood(self, model: Any, own: Values) -> Array:
        return self._log_probability(model, self.observed)

    def log_probability(self, observed: Array, *statistics: Array) -> Array:
        return self._log_probability(self._rebound([each.squeeze() for each in statistics]), observed)

    def _log_probability(self, model: Any, observed: Array) -> Array:
        return (
            events.log_probability(self.life(model), observed, self.records.upper, self.records.exact, self.entry)
            * self.weights
        )

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> np.ndarray:
        """A censored time comes back negative; `outcomes` separates the two."""
        until = np.empty(shape)
        for rows in (rows for rows in self.panels().values() if rows.any()):
            until[..., rows] = self._follow_up(rows, rng.standard_exponential(until[..., rows].shape))
        model = self._rebound([each if each.size > 1 else each.item() for each in map(np.asarray, statistics)])
        times = events.draw(self.life(model), self.entry, until, rng)
        return np.where(np.isfinite(times), times, -until)

    def outcomes(self, drawn: np.ndarray) -> dict[str, np.ndarray]:
        return {"time": np.abs(drawn), "event": (drawn > 0).astype(float)}

    def _follow_up(self, rows: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """When each record would have been censored: as it was, or for an event, a later time from the censoring curve."""
        seen, entry = self.records["event"][rows] == 1, self.entry[rows]
        ended = np.where(seen, self.records.upper[rows], self.records["time"][rows])
        if seen.all():
            return np.full(chances.shape, np.inf)
        times, cumulative = nelson_aalen(ended, ~seen, entry, self.weights[rows])
        reached = np.interp(ended, times, cumulative) + chances
        return np.where(seen, np.append(times, ended.max())[np.searchsorted(cumulative, reached)], ended)

    def anchor(self, model: Any, own: Values) -> Array | None:
        return model.curves_at(np.array(self.scale)).log_cumulative

    def anchor_guess(self) -> float:
        years = (
            np.minimum(self.records["time"], self.scale) - np.minimum(self.entry, self.scale)
        ) @ self.weights + self.scale
        return float(np.log(((self.records.upper <= self.scale) @ self.weights + 0.5) / years * self.scale))

    def grid(self, **at: Any) -> pd.DataFrame:
        at = {"time" if name in ("times", "ages", "age") else name: value for name, value in at.items()}
        last = max(self.records["time"].max(), self.scale)
        return conditions(at, ["time"], {"time": np.linspace(self.entry.min(), last, 11)[1:]})

    def predict(self, model: Any, own: Values, grid: pd.DataFrame) -> Predicted:
        curves = model.curves_at(grid["time"].to_numpy())
        return {
            "survival": (-curves.log_cumulative, from_log_log),
            "hazard": (curves.log_hazard, np.exp),
            "cumulative_hazard": (curves.log_cumulative, np.exp),
        }


def nelson_aalen(
    time: np.ndarray, event: np.ndarray, entry: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The times of lifelines' estimate of the cumulative hazard, and its values."""
    from lifelines import NelsonAalenFitter

    kept = time > entry
    if not kept.any():
        return np.zeros(1), np.zeros(1)
    whole = np.round(
        weights[kept] * 1e6
    )  # lifelines warns about the variance, which we do not use, of fractional weights
    curve = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(
        time[kept], event[kept], entry=entry[kept], weights=whole
    )
    return curve.cumulative_hazard_.index.to_numpy(), curve.cumulative_hazard_.to_numpy()[:, 0]
