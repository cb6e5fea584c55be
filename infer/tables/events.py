"""The table of event times, which has one record for each individual or unit."""

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.support.messages import InputError
from infer.tables.base import Columns, Table, TableSettings
from infer.tables.event_codes import events_among, normal_code
from infer.tables.exposures import check_exposures
from infer.tables.frames import as_frame, is_frame, with_columns
from infer.tables.notices import Notices

# The names that lifelines gives its arguments, with the standard column that each one means.
_LIFELINES = {
    "durations": "time",
    "event_observed": "event",
    "weights": "weight",
    "lower_bound": "time",
    "upper_bound": "time_max",
}
# Every other name that is accepted for a standard column.
_ALIASES = (
    _LIFELINES
    | dict.fromkeys(
        ("events", "status", "observed", "e", "dead", "died", "death", "failed", "failure", "delta"), "event"
    )
    | dict.fromkeys(("censored", "is_censored", "right_censored", "cnsr", "censor", "cens", "censoring"), "event")
    | dict.fromkeys(("duration", "times", "t", "stop", "tstop", "exit"), "time")
    | dict.fromkeys(("entries", "entry_time", "entry_times", "tstart"), "entry")
    | dict.fromkeys(("quantity", "frequency"), "weight")
)


class EventTimes(Table):
    """Event times: the columns `time` and `event` (1 seen, 0 censored), and optionally `entry`, `time_max` and `weight`.

    With `time_max` the event lies in (time, time_max]; a time of 0 makes that left censoring. Columns may be given as
    keywords, under these names or lifelines': durations, event_observed, entry, weights, lower_bound, upper_bound.
    `frame` is a DataFrame, a dict of columns or just the times. Without `event`, every event was seen unless its
    `time_max` is infinite or missing. `status` or `censored` may stand in for `event`; other keywords are covariates.
    `entry` is when watching began, and `weight` how many records a row stands for.

    >>> infer.EventTimes([2.0, 3.5, 9.0], event_observed=[1, 1, 0]).upper
    array([2. , 3.5, inf])
    """

    kind = "event-times"
    blank: ClassVar[dict[str, float]] = {"event": 0}
    required = ("time", "event")
    optional = ("entry", "time_max", "weight")

    def __init__(
        self, frame: Columns | ArrayLike | None = None, event_observed: ArrayLike | None = None, **options: Any
    ) -> None:
        if frame is not None and not is_frame(frame):
            options["durations"] = frame
            frame = None
        not_columns = ("source", "notices", *TableSettings.__annotations__)
        keyword_columns = {name: options.pop(name) for name in list(options) if name not in not_columns}
        keyword_columns["event_observed"] = event_observed
        rows = with_columns(pd.DataFrame() if frame is None else as_frame(frame), keyword_columns)
        new_names = self._resolve_aliases(list(rows), keyword_columns)
        rows = rows.rename(columns=new_names)
        notices = Notices.of(options.pop("notices", ()))
        _set_event_column(rows, new_names, notices)
        # Covariates that came as keywords go on as keywords, so that the base class checks their spelling.
        covariates = {
            name: rows.pop(name) for name in keyword_columns if name in rows and name not in self._standard_names
        }
        super().__init__(rows, notices=notices, **options, **covariates)

    def _resolve_aliases(self, names: list[str], keywords: Collection[str]) -> dict[str, str]:
        """Return the new name of each column: the standard name that it stands for, or else its present name.

        If several columns stand for one standard column, the standard name wins, and then lifelines' name. The loser
        stays as a covariate, unless it was given as a keyword, which is an error.
        """
        by_priority = sorted(names, key=lambda name: (name not in self._standard_names, name not in _LIFELINES))
        new_names: dict[str, str] = {}
        for name in by_priority:
            role = _ALIASES.get(str(name).lower(), name)
            is_taken = role in new_names.values()
            if is_taken and name in keywords:
                raise InputError(f"EventTimes has its {role} twice, the second time as {name}. Give it once.")
            new_names[name] = name if is_taken else role
        return new_names

    def _check(self) -> None:
        self.need("time", "entry", "weight", "event")
        check_exposures(self)
        frame = self.frame
        self.refuse(~frame.event.isin([0, 1]), "event is {event:g}. Write 1 for an event and 0 for a censored record")
        upper = frame.get("time_max", frame.time * np.nan)
        self.refuse(upper < frame.time, "time_max ({time_max:g}) is before time ({time:g}). Swap them")
        self.refuse(
            (frame.event == 0) & np.isfinite(upper),
            "time_max bounds an event, but event is 0. Set it to 1, or clear time_max",
        )
        self.refuse(
            (frame.event == 1) & (upper == np.inf), "time_max is infinite, so the event was not seen. Set event to 0"
        )
        self.refuse(
            self.exact & (frame.time == 0),
            "an event at time 0 has no density. Give time_max, the time it had happened by",
        )
        if "entry" in self:
            self.refuse(
                frame.entry > frame.time,
                "exit ({time:g}) is before entry ({entry:g}). Both are on one clock, such as age",
            )
            self.refuse(
                self.exact & (frame.entry == frame.time),
                "the event is at entry, before any time at risk. Correct or remove the row",
            )
        if "weight" in self:
            self._leave_out(frame.weight == 0, "the weight is zero")

    @property
    def upper(self) -> np.ndarray:
        """The latest time at which each event may have happened."""
        stated = self["time_max"].astype(float) if "time_max" in self else np.full(len(self), np.nan)
        latest = np.where(np.isnan(stated), self["time"], stated)
        return np.where(self["event"] == 0, np.inf, latest)

    @property
    def exact(self) -> np.ndarray:
        """Whether each record is an event at a known time, and so neither censored nor an interval."""
        return np.asarray(self.upper == self["time"])


def _set_event_column(rows: pd.DataFrame, new_names: dict[str, str], notices: Notices) -> None:
    """Supply `event` if it is absent, or decode it if it came under a name such as `status` or `censored`."""
    old_names = {new: old for old, new in new_names.items()}
    event_header = old_names.get("event")
    # With an upper_bound, lifelines marks only exact times as observed, so its flag is not our `event`.
    if "time_max" in rows and (event_header is None or "upper_bound" in new_names):
        rows["event"] = rows["time_max"].notna() & (rows["time_max"].astype(object) != np.inf)
    elif event_header is None:
        rows["event"] = 1
    elif event_header not in ("event", "event_observed") and rows["event"].notna().all():
        codes = rows["event"].astype(object).map(normal_code)
        advice = "give event= as true or false for each row"
        rows["event"] = codes.isin(events_among(set(codes), event_header, None, advice, notices))
