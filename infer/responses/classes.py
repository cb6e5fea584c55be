"""Records summed in classes of time: the events seen in each, against the hazard summed over everyone at risk there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.tables.events import EventTimes
from likelihoods import Lifetime
from likelihoods.lifetimes.generic import time_at

# Classes must hold enough events for their count to be roughly normal. These sizes are judgements.
_EVENTS_IN_A_CLASS = 12
_EVENTS_IN_A_CLASS_BY_RISK = 6
_EVENTS_IN_A_RISK_GROUP = 25
_MOST_CLASSES = 8
_MOST_PLACED = 5_000  # events that are given their own time in an interval; each takes a search
_RISK_NAMES = {1: [""], 2: ["lower", "higher"], 3: ["lower", "middle", "higher"]}


@dataclass(frozen=True)
class Classes:
    """`frame` has each class's `start`, `end`, middle `time`, `risk`, `observed` events, and one `record` of its stratum.

    `expected` has a row for each model.
    """

    frame: pd.DataFrame
    expected: np.ndarray


class FollowUp:
    """Each record's time at risk under several models, the first of which is the fitted one.

    An event that is known only to lie in an interval is placed in it at random, as the fitted model would place it.
    """

    def __init__(
        self,
        lives: Sequence[Lifetime],
        records: EventTimes,
        entry: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._lives = lives
        self._weights = weights
        self._is_event = records["event"] == 1
        self._exit = _placed_exits(lives[0], records, weights, rng)
        self._hazard_at_ends = [(summed_hazard(life, entry), summed_hazard(life, self._exit)) for life in lives]

    def classes(self, rows: np.ndarray, ranking: Lifetime | None = None, strata: np.ndarray | None = None) -> Classes:
        """Return the classes of some records, with about as many events in each class of time.

        The records are also split by their hazard under `ranking`, which shows a covariate whose effect changes over time,
        and by any `strata`, which number the pooled groups. A class in which nobody was at risk is left out.
        """
        events = self._weights * (rows & self._is_event)
        risk = np.zeros(len(rows), int) if ranking is None else self._risk_groups(ranking, rows, events)
        risk_names = np.array(_RISK_NAMES[risk.max() + 1])
        size = _EVENTS_IN_A_CLASS if ranking is None else _EVENTS_IN_A_CLASS_BY_RISK
        count = int(np.clip(events.sum() // size // len(risk_names), 1, _MOST_CLASSES))
        events_of_pieces = np.broadcast_to(events / len(self._exit), self._exit.shape)
        edges = np.unique([0.0, *_weighted_cuts(self._exit, events_of_pieces, count), self._exit[:, rows].max()])

        labels = risk if strata is None else strata * len(risk_names) + risk
        _, records, subset = np.unique(labels, return_index=True, return_inverse=True)
        weights = self._weights * rows
        expected_by_edge = [
            [np.bincount(subset, weights * _hazard_until(edge, life, *ends)) for edge in edges]
            for life, ends in zip(self._lives, self._hazard_at_ends, strict=True)
        ]
        expected: np.ndarray = np.diff(expected_by_edge, axis=1).reshape(len(self._lives), -1)
        class_of_record = np.searchsorted(edges[1:-1], self._exit) * len(records) + subset
        observed = np.bincount(class_of_record.ravel(), events_of_pieces.ravel(), expected.shape[1])[
            : expected.shape[1]
        ]
        span, record = (grid.ravel() for grid in np.meshgrid(np.arange(len(edges) - 1), records, indexing="ij"))
        columns = {
            "start": edges[span],
            "end": edges[span + 1],
            "time": (edges[span] + edges[span + 1]) / 2,
            "risk": risk_names[risk[record]],
            "observed": observed,
            "record": record,
        }
        is_used = (expected[0] > 0) | (observed > 0)
        return Classes(pd.DataFrame({name: values[is_used] for name, values in columns.items()}), expected[:, is_used])

    def _risk_groups(self, life: Lifetime, rows: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Number up to three sets of records, by their hazard up to the median exit, with about as many events in each."""
        count = min(len(_RISK_NAMES), int(events.sum() // _EVENTS_IN_A_RISK_GROUP))
        if count < 2:
            return np.zeros(len(rows), int)
        risk = summed_hazard(life, np.array([np.median(self._exit[:, rows])])) * np.ones(len(rows))
        distinct = np.unique(risk[events > 0])
        cuts = distinct[:-1] if len(distinct) <= count else np.unique(_weighted_cuts(risk, events, count))
        return np.searchsorted(cuts[cuts < distinct[-1]], risk)


def _hazard_until(edge: float, life: Lifetime, at_entry: np.ndarray, at_exit: np.ndarray) -> np.ndarray:
    """Return the hazard that an average individual of each record had met by the time `edge`, plus that before its entry."""
    return np.asarray(np.clip(summed_hazard(life, np.array([edge])), at_entry, at_exit).mean(axis=0))


def summed_hazard(life: Lifetime, times: np.ndarray) -> np.ndarray:
    """Return the events that one individual who stayed at risk until each time would be expected to have.

    For a continuous lifetime that is -log survival. For a discrete one it is the sum of each step's chance of failing.
    """
    if not life.is_discrete:
        return -np.asarray(life.logsf(times))
    steps = np.arange(np.floor(times.max()) + 1)
    log_survival = np.asarray(life.logsf(steps[:, None]))
    with np.errstate(invalid="ignore"):  # once nobody survives, failing is certain
        chances = np.where(np.isneginf(log_survival[1:]), 1.0, -np.expm1(np.diff(log_survival, axis=0)))
    sums = np.cumsum(np.vstack([np.zeros(log_survival.shape[1]), chances]), axis=0)
    return np.asarray(sums[np.floor(times).astype(int), np.arange(sums.shape[1])])


def _placed_exits(life: Lifetime, records: EventTimes, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return when each record ended, shaped (piece, record). The individuals of a record are shared equally among its pieces.

    There is one piece, unless a record stands for several events in an interval. Those did not all happen at once.
    """
    exits = records["time"].astype(float)
    in_interval = (records["event"] == 1) & ~records.exact
    if not in_interval.any():
        return exits[None]
    log_survival_before = np.asarray(life.logsf(exits))
    log_survival_after = np.asarray(life.logsf(np.where(in_interval, records.upper, exits + 1)))
    chance_within = -np.expm1(log_survival_after - log_survival_before)
    pieces = max(1, min(int(np.ceil(weights[in_interval].max())), _MOST_PLACED // len(exits)))
    uniforms = np.empty((pieces, len(exits)))
    by_content = np.lexsort((weights, chance_within, exits))  # so that the order of the rows has no effect
    uniforms[:, by_content] = rng.random(uniforms.shape)
    shares = (np.arange(pieces)[:, None] + uniforms) / pieces  # Each piece falls in its own slice of the interval.
    cumulative_hazard = -log_survival_before - np.log1p(-shares * chance_within)
    return np.where(in_interval, time_at(life, np.log(cumulative_hazard)), exits)


def _weighted_cuts(values: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    """Return the values that divide the total weight into so many equal parts."""
    if parts < 2:
        return np.empty(0)
    counted = weights > 0
    shares = np.arange(1, parts) / parts
    return np.asarray(np.quantile(values[counted], shares, weights=weights[counted], method="inverted_cdf"))
