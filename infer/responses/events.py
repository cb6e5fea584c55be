"""A lifetime fitted to individual records."""

import re

import numpy as np
import pandas as pd

from infer.responses.base import Conditions, Measure, Predicted, Values, conditions, from_log_log, time_measure
from infer.responses.records import RecordResponse
from infer.support.messages import InputError
from infer.tables.events import EventTimes
from likelihoods import Fixed, Lifetime
from likelihoods import math as xp
from likelihoods.interface import Derived, Model
from likelihoods.lifetimes.free_hazard import with_bands
from likelihoods.math import Numeric


class EventsResponse(RecordResponse[Lifetime]):
    table: EventTimes

    @property
    def records(self) -> EventTimes:
        return self.table

    def prepare(self, model: Model) -> Lifetime:
        if not isinstance(model, Lifetime):
            raise self._unsuited(model, "Weibull")
        if model.is_discrete and (isinstance(model, Fixed) or (self.records["time"][self.records.exact] % 1).any()):
            raise InputError(
                f"{model} gives these exact times no density. Use a continuous lifetime, or whole numbers of steps."
            )
        if not self.records["event"].any():
            self.warnings.append("There are no events at all, so the data give only an upper limit on the hazard.")
        self._model = with_bands(model, self._cuts)
        return self._model

    def _cuts(self) -> list[float]:
        """Up to eight bands of time, with at least ten events in each."""
        seen = self.records["event"] == 1
        if (count := min(8, int(self.weights[seen].sum() // 10))) < 2:
            return []
        times, shares = self.records.upper[seen], np.arange(1, count) / count
        cuts = np.quantile(times, shares, weights=self.weights[seen], method="inverted_cdf")
        return np.unique(cuts[cuts < times.max()]).tolist()

    def groups(self) -> list[str]:
        """Also an exposure, however many values it takes."""
        exposures = [name for name in self.frame if self.sets_apart(name) and self.frame[name].nunique() > 1]
        return list(dict.fromkeys([*exposures, *super().groups()]))

    def sets_apart(self, name: str) -> bool:
        return bool(re.fullmatch(r"exposure(_\d+)?|(total[ _.]?)?dose(_?rate|_m?(gy|sv))?(\W.*)?", name, re.IGNORECASE))

    @property
    def central_time(self) -> float:
        return self.scale

    def anchor(self, model: Lifetime, own: Values) -> Numeric:
        return model.curves_at(np.array(self.scale)).log_cumulative

    def anchor_guess(self) -> float:
        years = (
            np.minimum(self.records["time"], self.scale) - np.minimum(self.entry, self.scale)
        ) @ self.weights + self.scale
        return float(np.log(((self.records.upper <= self.scale) @ self.weights + 0.5) / years * self.scale))

    def spans(self) -> dict[str, tuple[float, float]]:
        known = np.where(np.isfinite(self.records.upper), self.records.upper, self.records["time"])
        return {"time": (self.entry.min(), known.max())}

    def contrasted(self, model: Lifetime, own: Values, survival: float | None) -> list[Measure]:
        ends = self.records.upper[self.records["event"] == 1]
        times = np.unique(
            [float(f"{t:.3g}") for t in np.quantile(ends if ends.size else self.scale, [0.25, 0.5, 0.75])]
        )
        log_hazards = model.curves_at(times).log_hazard
        hazards = [Measure("hazard_ratio", log_hazards[n], f"time {t:g}") for n, t in enumerate(times)]
        return [*hazards, time_measure(lambda t: model.curves_at(t).log_cumulative, self.scale, survival)]

    def grid(self, at: Conditions) -> pd.DataFrame:
        at = {"time" if name in ("times", "ages", "age") else name: value for name, value in at.items()}
        last = max(self.records["time"].max(), self.scale)
        return conditions(at, ["time"], {"time": np.linspace(self.entry.min(), last, 11)[1:]})

    def predict(self, model: Lifetime, own: Values, grid: pd.DataFrame) -> Predicted:
        curves = model.curves_at(grid["time"].to_numpy())
        return {
            "survival": Derived(-curves.log_cumulative, from_log_log),
            "hazard": Derived(curves.log_hazard, xp.exp),
            "cumulative_hazard": Derived(curves.log_cumulative, xp.exp),
        }
