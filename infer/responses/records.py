"""What event times and fault logs share: their rows are censored times, each from a lifetime."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from infer.responses.base import Response, Values
from infer.support.messages import InputError
from infer.tables.events import EventTimes
from likelihoods import Lifetime
from likelihoods.math import Array, Numeric
from likelihoods.observations import events


class RecordResponse[M: Lifetime](Response[M]):
    noises = ("censored",)
    outcome = "time"
    along = "time"
    most_replicates = 200  # each simulated event takes a search
    _model: M  # as `prepare` returned it

    @property
    @abstractmethod
    def records(self) -> EventTimes:
        """The times that enter the likelihood."""

    @property
    def frame(self) -> pd.DataFrame:
        return self.records.frame

    def panels(self) -> dict[str, np.ndarray]:
        """The records that are checked and drawn together."""
        return {"": np.ones(len(self.records), bool)}

    def life(self, model: M) -> Lifetime:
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

    def statistics(self, model: M, own: Values) -> list[Numeric]:
        return list(model.parameter_values())

    def _rebound(self, statistics: Sequence[Numeric]) -> M:
        return self._model.with_values(
            dict(zip((leaf.path for leaf in self._model.walk_leaves()), statistics, strict=True))
        )

    def log_likelihood(self, model: M, own: Values) -> Array:
        return self._log_probability(model, self.observed)

    def log_probability(self, observed: Array, *statistics: Numeric) -> Array:
        return self._log_probability(self._rebound(statistics), observed)

    def _log_probability(self, model: M, observed: Array) -> Array:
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
