"""Reads a sheet as a fault log. A row is an outage, or the start or end of one; times are numbers or timestamps."""

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from infer.reading.cells import TEXT, labels_of
from infer.reading.dates import is_dated, timestamps
from infer.reading.sheet import Sheet
from infer.reading.units import time_unit, unit_setting
from infer.support.messages import InputError

type Window = str | Sequence[float | str | date]  # "start,end", or (start, end)

_START_WORDS = r"start|begin|down|open|fail|^fault$"
_END_WORDS = r"end|stop|\bup\b|clos|repair|restor|clear|recover"


def looks_like(sheet: Sheet) -> bool:
    """Return whether the headers are those of a fault log."""
    return sheet.has("unit", "failed", "repaired") or sheet.has("unit", "time", "change")


def log_columns(
    sheet: Sheet, fleet: int | None = None, window: Window | None = None, dates: str | None = None
) -> pd.DataFrame:
    """Return the standard columns of a RepairLog, with its settings as `attrs`. The keywords are options of `infer.read`."""
    rows_are_outages = sheet.has("failed", "repaired")
    time_roles = ["failed", "repaired"] if rows_are_outages else ["time"]
    texts = {role: sheet.text(role) for role in time_roles}
    if isinstance(window, str):
        window = window.split(",")
    if is_dated(texts[time_roles[0]]):
        times, window = _in_hours(sheet, texts, window, dates)
        clock_unit: str | None = "hours"
    else:
        times = {role: sheet.numbers(role) for role in time_roles}
        clock_unit = time_unit(sheet.used[time_roles[0]])
    label_roles = ["unit", *(role for role in ("type", "system") if sheet.has(role))]
    labels = {role: labels_of(sheet.text(role)) for role in label_roles}
    columns = pd.DataFrame(labels | times)
    if not rows_are_outages:
        columns = _paired(sheet, columns)
    columns.attrs = {"fleet": fleet, "window": window, **unit_setting(clock_unit)}
    return columns


def _marks_end(sheet: Sheet) -> pd.Series:
    """Return whether each row ends a fault, as opposed to starting one. A row that does neither is refused."""
    words = sheet.text("change").str.lower().str.replace("_", " ")
    is_end = words.str.contains(_END_WORDS) & ~words.str.contains("start|begin")
    sheet.refuse(
        ~is_end & ~words.str.contains(_START_WORDS),
        "cannot tell whether this event starts or ends a fault. Write start or end",
    )
    return is_end


def _paired(sheet: Sheet, events: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each outage, by pairing each start with the next end on its unit.

    Faults that overlap are merged later, so it does not matter how they are paired with each other.
    """
    is_end = _marks_end(sheet)
    sheet.refuse(events.time.isna(), "the time is missing. Fill it in")
    unit_columns = [name for name in ("system", "unit") if name in events]
    open_faults: dict[tuple[str, ...], deque[Hashable]] = defaultdict(deque)  # their rows, by unit, oldest first
    repair_times = {}  # by the row of the start
    in_order = events.assign(is_end=is_end).sort_values(["time", "is_end"], kind="stable")
    for row, row_is_end, time, *unit in in_order[["is_end", "time", *unit_columns]].itertuples():
        waiting = open_faults[tuple(unit)]
        if not row_is_end:
            waiting.append(row)
        elif waiting:
            repair_times[waiting.popleft()] = time
        else:
            sheet.refuse(
                events.index == row,
                "a repair ends before any fault on this unit starts. Correct the times, or remove the row",
            )
    sheet.frame = sheet.frame[~is_end]
    sheet.notices.add(f"Paired {len(repair_times):,} ends of faults with their starts.")
    starts = events[~is_end].rename(columns={"time": "failed"})
    return starts.assign(repaired=pd.Series(repair_times, dtype=float))


def _in_hours(
    sheet: Sheet, texts: dict[str, pd.Series], window: Window | None, order: str | None
) -> tuple[dict[str, pd.Series], list[float] | None]:
    """Return the timestamps and the window in hours since the window's start, or else since the first event."""
    window_cells = [] if window is None else [str(limit).strip() for limit in window]
    times = timestamps(sheet, texts | {"window": pd.Series(window_cells, dtype=TEXT)}, order)
    limits = times.pop("window")
    if limits.isna().any():
        raise InputError(
            f"Cannot read the window {window}. The log has timestamps, so write it like 2024-01-01,2024-12-31."
        )
    earliest = [column.min() for column in times.values() if column.notna().any()]
    origin = min(earliest) if limits.empty else limits.iloc[0]
    sheet.notices.add(f"Times are in hours since {origin:%Y-%m-%d %H:%M}.")
    hour = np.timedelta64(1, "h")
    hours = {role: (column - origin) / hour for role, column in times.items()}
    window_hours = None if limits.empty else list((limits - origin) / hour)
    return hours, window_hours
