"""A lifetime fitted to individual records."""

import copy
import re

import numpy as np
import pandas as pd

from infer.responses.display import SurvivalPicture
from infer.responses.likelihood import Anchor, individuals
from infer.responses.predictions import Asked, Measure, Predictions, from_log_log, numeric_grid, renamed, time_measure
from infer.responses.records import RecordDisplay, RecordLikelihood
from infer.support.messages import InputError
from infer.tables.events import EventTimes
from infer.terms.base import Values
from likelihoods import Fixed, Lifetime
from likelihoods import math as xp
from likelihoods.interface import Derived, Model
from likelihoods.lifetimes.free_hazard import with_bands
from likelihoods.math import Numeric
from likelihoods.multistage.exposed import with_exposures

# A free hazard gets up to so many bands of time, with at least so many events in each. These are judgements.
_MOST_BANDS = 8
_EVENTS_IN_A_BAND = 10
_NAMES_AN_EXPOSURE = re.compile(r"exposure(_\d+)?|(total[ _.]?)?dose(_?rate|_m?(gy|sv))?(\W.*)?", re.IGNORECASE)


class EventsLikelihood(RecordLikelihood[Lifetime]):
    """Each row of the table is a record."""

    table: EventTimes

    def _records(self) -> EventTimes:
        return self.table

    def _suited(self, model: Model) -> Lifetime:
        if not isinstance(model, Lifetime):
            raise self._unsuited(model, "Weibull")
        if model.is_discrete and (isinstance(model, Fixed) or (self.table["time"][self.table.exact] % 1).any()):
            raise InputError(
                f"{model} gives these exact times no density. Use a continuous lifetime, or whole numbers of steps."
            )
        if not self.table["event"].any():
            self.warnings.append("There are no events at all, so the data give only an upper limit on the hazard.")
        if self.options.choices.get("exposures") != "as-given":
            model = with_exposures(model, self.table.frame.columns)
        return with_bands(model, self._cuts)

    def one_row_each(self) -> EventTimes | None:
        copies = individuals(self.weights)
        if (copies == 1).all():
            return None
        table = copy.copy(self.table)
        table.frame = (
            self.frame.iloc[np.repeat(np.arange(len(copies)), copies)].drop(columns="weight").reset_index(drop=True)
        )
        return table

    def _cuts(self) -> list[float]:
        """Return the times between the bands of a free hazard."""
        is_event = self.table["event"] == 1
        weights = self.table["weight"][is_event] if "weight" in self.table else np.ones(is_event.sum())
        count = min(_MOST_BANDS, int(weights.sum() // _EVENTS_IN_A_BAND))
        if count < 2:
            return []
        times = self.table.upper[is_event]
        cuts = np.quantile(times, np.arange(1, count) / count, weights=weights, method="inverted_cdf")
        return np.unique(cuts[cuts < times.max()]).tolist()

    def anchor(self) -> Anchor:
        """The log cumulative hazard at the upper quartile of the times."""
        time = self.typical_time

        def log_cumulative(model: Model, values: Values) -> Numeric:
            assert isinstance(model, Lifetime)
            return model.curves_at(np.array(time)).log_cumulative

        # Half an event and one more individual keep the crude rate finite and above zero.
        events = (self.records.upper <= time) @ self.weights + 0.5
        time_at_risk = (np.minimum(self.records["time"], time) - np.minimum(self.entry, time)) @ self.weights + time
        guess = float(np.log(events / time_at_risk * time))
        return Anchor(log_cumulative, self.model.fitting_hints.levels(), guess, time)


class EventsPredictions(Predictions[Lifetime]):
    """Survival, the hazard and the cumulative hazard against time."""

    along = "time"

    def __init__(self, likelihood: EventsLikelihood) -> None:
        self._likelihood = likelihood
        self._records = likelihood.records

    def spans(self) -> dict[str, tuple[float, float]]:
        return {"time": (self._likelihood.entry.min(), self._likelihood.last_time)}

    def contrasted(self, model: Lifetime, values: Values, survival: float | None) -> list[Measure]:
        typical_time = self._likelihood.typical_time
        event_times = self._records.upper[self._records["event"] == 1]
        quartiles = np.quantile(event_times if event_times.size else typical_time, [0.25, 0.5, 0.75])
        times = np.unique([float(f"{time:.3g}") for time in quartiles])
        log_hazards = model.curves_at(times).log_hazard
        hazards = [Measure("hazard_ratio", log_hazards[index], f"time {time:g}") for index, time in enumerate(times)]
        return [*hazards, time_measure(lambda t: model.curves_at(t).log_cumulative, typical_time, survival)]

    def grid(self, asked: Asked) -> pd.DataFrame:
        last = max(self._records["time"].max(), self._likelihood.typical_time)
        default = np.linspace(self._likelihood.entry.min(), last, 11)[1:]
        return numeric_grid(renamed(asked, "time", "times", "ages", "age"), ["time"], {"time": default})

    def curves(self, model: Lifetime, values: Values, grid: pd.DataFrame) -> dict[str, Derived]:
        curves = model.curves_at(grid["time"].to_numpy())
        return {
            "survival": Derived(-curves.log_cumulative, from_log_log),
            "hazard": Derived(curves.log_hazard, xp.exp),
            "cumulative_hazard": Derived(curves.log_cumulative, xp.exp),
        }


class EventsDisplay(RecordDisplay):
    """A survival curve beside a cumulative hazard."""

    def pictures(self, values: Values) -> list[SurvivalPicture]:
        return [self._picture("", survival=True), self._picture("", survival=False)]

    def groups(self) -> list[str]:
        """An exposure counts too, however many values it takes."""
        frame = self.table.frame
        exposures = [name for name in frame if self.sets_apart(name) and frame[name].nunique() > 1]
        return list(dict.fromkeys([*exposures, *super().groups()]))

    def sets_apart(self, name: str) -> bool:
        return bool(_NAMES_AN_EXPOSURE.fullmatch(name))
