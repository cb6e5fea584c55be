"""What event times and fault logs share: their rows are censored times, each from a lifetime."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from infer.responses.classes import Classes, FollowUp
from infer.responses.display import Display, SurvivalPicture
from infer.responses.hiding import range_holding, shared_ranges
from infer.responses.likelihood import (
    Counting,
    Data,
    Fitted,
    Likelihood,
    Outcomes,
    Tally,
    with_outcome_columns,
    with_rows,
)
from infer.responses.options import Options
from infer.support.messages import InputError, figure
from infer.tables.base import Table
from infer.tables.events import EventTimes
from infer.terms.base import Values
from likelihoods import Lifetime
from likelihoods import math as xp
from likelihoods.interface import Model, Path
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Array, Numeric
from likelihoods.observations import events

_MOST_CELLS = 5_000_000  # draws × records in one array
_THINNING = 40  # of the draws, among which the one that fits best is sought
_ANSCOMBE = 3 / 8  # added to a Poisson count, so that its root has a nearly constant variance (Anscombe 1948)
_WHOLE_WEIGHTS = 1e6  # lifelines warns about the variance, which we do not use, unless weights are whole


class RecordLikelihood[M: Lifetime](Likelihood[M]):
    """`records` holds the times that enter the likelihood. The statistics are the model's parameters themselves."""

    noises = ("censored",)
    outcome = "time"
    most_replicates = 200  # each simulated event takes a search

    def __init__(self, table: Table, model: Model, options: Options) -> None:
        super().__init__(table, model, options)
        self.records = self._records()
        self.frame = self.records.frame
        known_times = np.where(np.isfinite(self.records.upper), self.records.upper, self.records["time"])
        if not known_times.any():
            raise InputError(f"Every time in {table.source} is zero, so nobody was at risk. Check the time column.")
        self.typical_time = float(np.quantile(known_times[known_times > 0], 0.75))
        self.last_time = float(known_times.max())

    @abstractmethod
    def _records(self) -> EventTimes:
        """Return the table as censored times."""

    def panels(self) -> dict[str, np.ndarray]:
        """Return the sets of records that are checked and drawn together, by name."""
        return {"": np.ones(len(self.records), bool)}

    def life(self, model: M) -> Lifetime:
        """Return the lifetime that the records follow."""
        return model

    @property
    def entry(self) -> np.ndarray:
        """The time at which each record came under observation."""
        return self.records["entry"] if "entry" in self.records else np.zeros(len(self.records))

    @property
    def weights(self) -> np.ndarray:
        return self.records["weight"] if "weight" in self.records else np.ones(len(self.records))

    def scale_for(self, path: Path) -> float:
        return self.typical_time

    # The probability

    def statistics(self, model: M, values: Values) -> list[Numeric]:
        return list(model.parameter_values())

    def _with_statistics(self, statistics: Sequence[Numeric]) -> M:
        paths = [leaf.path for leaf in self.model.walk_leaves()]
        return self.model.with_values(dict(zip(paths, statistics, strict=True)))

    def data_for(self, observed: Array) -> dict[str, Array]:
        return {"observed": observed, "upper": self.records.upper}

    @property
    def has_hidden_outcomes(self) -> bool:
        return bool((np.isfinite(self.records.upper) & ~self.records.exact).any())

    @property
    def variant(self) -> Hashable:
        return self.has_hidden_outcomes

    def informative_counts(self, fitted: Fitted, theta: np.ndarray) -> np.ndarray:
        return np.asarray(self.records["event"] * self.weights)

    def log_likelihood(self, model: M, values: Values) -> Array:
        return self._log_probability(model, self.data)

    def log_probability(self, data: Data, *statistics: Numeric) -> Array:
        return self._log_probability(self._with_statistics(statistics), data)

    def _log_probability(self, model: M, data: Data) -> Array:
        life = self.life(model)
        low, high = data["observed"], data["upper"]
        if xp.is_symbolic(high):
            safe_time = np.ceil(self.typical_time) if life.is_discrete else self.typical_time
            terms = events.log_probability_of_any(life, low, high, self.entry, self.has_hidden_outcomes, safe_time)
        else:
            terms = events.log_probability(life, low, high, self.records.exact, self.entry)
        return terms * self.weights

    def with_outcomes(self, outcomes: Outcomes) -> Self:
        twin = copy.copy(self)
        twin.records = with_outcome_columns(self.records, self.outcome, outcomes)
        twin.frame = twin.records.frame
        if self.table is self.records:
            twin.table = twin.records
        return twin.with_data(twin.data_for(twin.observed))

    # Simulation

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *statistics: np.ndarray) -> dict[str, np.ndarray]:
        censored_at = np.empty(shape)
        for rows in self.panels().values():
            if rows.any():
                censored_at[..., rows] = self._censoring_times(
                    rows, rng.standard_exponential(censored_at[..., rows].shape)
                )
        arrays = [np.asarray(value) for value in statistics]
        model = self._with_statistics([array if array.size > 1 else array.item() for array in arrays])
        times = events.draw(self.life(model), self.entry, censored_at, rng)
        is_seen = np.isfinite(times)
        return {"time": np.where(is_seen, times, censored_at), "event": is_seen.astype(float)}

    def reordered(self, order: np.ndarray) -> Self:
        twin = copy.copy(self)
        twin.records = with_rows(self.records, order)
        twin.frame = twin.records.frame
        return twin

    def as_recorded(self, outcomes: Outcomes, rng: np.random.Generator) -> Outcomes:
        """`draw` has censored the times on the right. Here events are put into intervals, if the data have any."""
        if not self.has_hidden_outcomes:
            return outcomes
        records = self.records
        times, is_event = outcomes["time"], outcomes["event"] == 1
        in_interval = (records["event"] == 1) & ~records.exact
        exact_times = records["time"][records.exact]
        ranges = shared_ranges(records["time"][in_interval], records.upper[in_interval], exact_times, closed=False)
        if ranges is not None and not exact_times.size:  # all were inspected at the same times
            inspections = np.unique([0.0, *ranges.ravel(), *records["time"]])
            ranges = np.column_stack([inspections[:-1], inspections[1:]])
        if ranges is None:
            lows, highs, is_hidden = self._between_own_inspections(times, in_interval)
        else:
            holder = range_holding(times, ranges, closed=False)
            lows, highs = ranges[holder].T
            is_hidden = holder >= 0
            if not exact_times.size:  # an event after the last inspection is not seen
                lows = np.where(is_hidden, lows, ranges[-1, 1])
                highs = np.where(is_hidden, highs, np.inf)
                is_hidden = np.ones(len(times), bool)
        is_hidden = is_hidden & (is_event | in_interval & (ranges is None))
        is_event = np.where(is_hidden, np.isfinite(highs), is_event)
        return {
            "time": np.where(is_hidden, np.maximum(lows, self.entry), times),
            "event": is_event.astype(float),
            "time_max": np.where(is_hidden & is_event, highs, np.nan),
        }

    def _between_own_inspections(
        self, times: np.ndarray, in_interval: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the interval around each time, and whether it is hidden, if each record is seen only when it was.

        That is at the two ends of its interval; or, where no event was timed exactly, at the time that it was censored.
        """
        records = self.records
        first = records["time"]
        last = np.where(in_interval, records.upper, first)
        lows = np.select([times <= first, times < last], [self.entry, first], last)
        highs = np.select([times <= first, times < last], [first, last], np.inf)
        return lows, highs, in_interval | (not records.exact.any())

    def _censoring_times(self, rows: np.ndarray, exponentials: np.ndarray) -> np.ndarray:
        """Return when each record would have been censored (Davison and Hinkley 1997, the conditional bootstrap).

        A censored record keeps its time. For an event it is a later time, drawn from the estimated curve of censoring.
        """
        is_event = self.records["event"][rows] == 1
        if is_event.all():
            return np.full(exponentials.shape, np.inf)
        ended = np.where(is_event, self.records.upper[rows], self.records["time"][rows])
        times, censoring_hazard = nelson_aalen(ended, ~is_event, self.entry[rows], self.weights[rows])
        reached = np.interp(ended, times, censoring_hazard) + exponentials
        later = np.append(times, ended.max())[np.searchsorted(censoring_hazard, reached)]
        return np.where(is_event, later, ended)

    # Checking a fit

    def _classes(
        self, fitted: Fitted, theta: np.ndarray, rng: np.random.Generator, by_risk: bool
    ) -> dict[str, Classes]:
        lives = [self.life(cast("M", fitted.bind(row.tolist())[0])) for row in theta]
        ranking = lives[0] if by_risk else None
        strata = None
        if by_risk and fitted.pools:
            # A group's fitted effect depends on its own outcomes, so risk is ranked as if every group were typical.
            slots = theta[0, : -sum(pool.size for pool in fitted.pools)]
            ranking = self.life(cast("M", fitted.bind(slots.tolist())[0]))
            memberships = np.column_stack([pool.grouping.rows for pool in fitted.pools])
            strata = np.unique(memberships, axis=0, return_inverse=True)[1]
        with at_level(fitted.refinement):
            follow_up = FollowUp(lives, self.records, self.entry, self.weights, rng)
            panels = self.panels().items()
            return {name: follow_up.classes(rows, ranking, strata) for name, rows in panels if rows.any()}

    def tallies(self, fitted: Fitted, theta: np.ndarray, rng: np.random.Generator) -> list[Tally]:
        tallies = []
        for name, classes in self._classes(fitted, theta, rng, by_risk=True).items():
            frame = classes.frame
            records = frame["record"].to_numpy()
            groups = {
                column: self.records[column][records] for pool in fitted.pools for column in pool.grouping.columns
            }
            conditions = frame[["time", "risk"]].assign(**groups)
            counting = Counting(np.full(len(frame), np.inf))
            observed = frame["observed"].to_numpy()
            limits = frame[["start", "end"]]
            tallies.append(Tally(name, observed, classes.expected, conditions, counting, records, limits))
        return tallies

    def residuals(
        self, fitted: Fitted, theta: np.ndarray, simulated: Callable[[], Outcomes], rng: np.random.Generator
    ) -> pd.DataFrame:
        """These are Anscombe's residuals of the events in each class of time, at the draw that fits best."""
        candidates = theta[::_THINNING]
        best = candidates[np.argmax(fitted.pointwise(candidates).sum(axis=1))]
        panels = []
        for name, classes in self._classes(fitted, best[None], rng, by_risk=False).items():
            panel = classes.frame[["time", "observed"]].assign(expected=classes.expected[0])
            panel["residual"] = 2 * (np.sqrt(panel.observed + _ANSCOMBE) - np.sqrt(panel.expected + _ANSCOMBE))
            panels.append(panel.assign(spell=name) if name else panel)
        return pd.concat(panels, ignore_index=True)

    def quantile_bounds(
        self, fitted: Fitted, theta: np.ndarray, simulated: Callable[[], Outcomes]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def log_survival_since_entry(values: Sequence[Numeric]) -> list[Numeric]:
            life = self.life(cast("M", fitted.bind(values)[0]))
            return [life.logsf(times) - life.logsf(self.entry) for times in (self.observed, self.records.upper)]

        step = max(1, theta[..., 0].size * len(self.frame) // _MOST_CELLS)
        used = theta[:, ::step].reshape(-1, theta.shape[-1])
        at_lower, at_upper = fitted.evaluator(log_survival_since_entry)(used)
        return used, -np.expm1(at_lower), -np.expm1(at_upper)


class RecordDisplay(Display):
    """The words for censored times."""

    likelihood: RecordLikelihood[Any]

    def _picture(self, name: str, survival: bool) -> SurvivalPicture:
        likelihood = self.likelihood
        rows = likelihood.panels()[name]
        return SurvivalPicture(likelihood.records, rows, likelihood.entry, likelihood.weights, name, survival)

    def fault(self, tally: Tally) -> str:
        return "the hazard has the wrong shape"

    def interaction(self, first: str, second: str) -> str:
        if first != "time":
            return super().interaction(first, second)
        return f"the shape of the hazard differs by {'level of risk' if second == 'risk' else second}"

    def yardstick(self, has_replicates: bool) -> str:
        return "counting error"

    def describe(self, tally: Tally, cells: np.ndarray) -> str:
        assert tally.limits is not None
        limits = tally.limits.iloc[cells]
        place = f"from {figure(limits.start.min(), 3)} to {figure(limits.end.max(), 3)} {self.time_unit or ''}".strip()
        risks = tally.conditions.risk
        if risks.nunique() > 1 and risks.iloc[cells].nunique() == 1:
            place += f" among those at {risks.iloc[cells[0]]} risk"
        for name, values in tally.conditions.iloc[cells, 2:].items():
            if values.nunique() == 1:
                place += f" in {name} {values.iloc[0]}"
        expected = figure(tally.expected[0, cells].sum(), 3)
        return f"{place} the model gives {expected} events where {figure(tally.observed[cells].sum(), 3)} are observed"

    def advice(self, tally: Tally, axis: str | None) -> str:
        return "Compare other models."


def nelson_aalen(
    time: np.ndarray, event: np.ndarray, entry: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of lifelines' estimate of the cumulative hazard, and its values."""
    from lifelines import NelsonAalenFitter

    at_risk = time > entry
    if not at_risk.any():
        return np.zeros(1), np.zeros(1)
    fitter = NelsonAalenFitter(nelson_aalen_smoothing=False)
    fitter.fit(time[at_risk], event[at_risk], entry=entry[at_risk], weights=np.round(weights[at_risk] * _WHOLE_WEIGHTS))
    return fitter.cumulative_hazard_.index.to_numpy(), fitter.cumulative_hazard_.to_numpy()[:, 0]
