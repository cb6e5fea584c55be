"""One record for each individual or unit."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.support.messages import InputError
from infer.tables.base import Columns, Table, TableSettings
from infer.tables.event_codes import events_among, plain
from infer.tables.frames import as_frame, is_frame, with_columns
from infer.tables.notices import Notices

_LIFELINES = {
    "durations": "time",
    "event_observed": "event",
    "weights": "weight",
    "lower_bound": "time",
    "upper_bound": "time_max",
}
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
    """`time` and `event` (1 seen, 0 censored); optionally `entry`, `time_max` and `weight`.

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
            frame, options["durations"] = None, frame
        keywords = [name for name in options if name not in ("source", "notices", *TableSettings.__annotations__)]
        given = {name: options.pop(name) for name in keywords} | {"event_observed": event_observed}
        rows = with_columns(pd.DataFrame() if frame is None else as_frame(frame), given)
        meant: dict[str, str] = {}
        for name in sorted(
            rows, key=lambda name: (name not in (*self.required, *self.optional), name not in _LIFELINES)
        ):
            role = _ALIASES.get(name if name in _LIFELINES else str(name).lower(), name)
            if name in given and role in meant.values():
                raise InputError(f"EventTimes has its {role} twice, the second time as {name}. Give it once.")
            meant[name] = name if role in meant.values() else role
        rows, flag = rows.rename(columns=meant), {role: name for name, role in meant.items()}.get("event")
        options["notices"] = Notices.of(options.get("notices", ()))
        if "time_max" in rows and (
            flag is None or "upper_bound" in meant
        ):  # lifelines marks only exact times as observed
            rows["event"] = rows["time_max"].notna() & (rows["time_max"].astype(object) != np.inf)
        elif flag is None:
            rows["event"] = 1
        elif flag not in ("event", "event_observed") and rows["event"].notna().all():
            codes = rows["event"].astype(object).map(plain)
            seen = events_among(set(codes), flag, None, "give event= as true or false for each row", options["notices"])
            rows["event"] = codes.isin(seen)
        others = {
            name: rows.pop(name) for name in given if name in rows and name not in (*self.required, *self.optional)
        }
        super().__init__(rows, **options, **others)

    def _check(self) -> None:
        self.need("time", "entry", "weight", "event")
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
        return np.where(self["event"] == 0, np.inf, np.where(np.isnan(stated), self["time"], stated))

    @property
    def exact(self) -> np.ndarray:
        return np.asarray(self.upper == self["time"])
