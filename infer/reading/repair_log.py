"""A sheet as a fault log: intervals, or start and end events, in numbers or timestamps."""

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from infer.reading.cells import TEXT, each
from infer.reading.dates import is_dated, stamps
from infer.reading.sheet import Sheet
from infer.reading.units import time_unit
from infer.support.messages import InputError

type Window = str | Sequence[float | str | date]  # "start,end", or (start, end)

_STARTS, _ENDS = r"start|begin|down|open|fail|^fault$", r"end|stop|\bup\b|clos|repair|restor|clear|recover"


def looks_like(sheet: Sheet) -> bool:
    return sheet.has("unit", "failed", "repaired") or sheet.has("unit", "time", "change")


def log_columns(
    sheet: Sheet, fleet: int | None = None, window: Window | None = None, dates: str | None = None
) -> pd.DataFrame:
    roles = ["failed", "repaired"] if sheet.has("failed", "repaired") else ["time"]
    texts = {role: sheet.text(role) for role in roles}
    window = window.split(",") if isinstance(window, str) else window
    unit = time_unit(sheet.used[roles[0]])
    if is_dated(texts[roles[0]]):
        times, window = _in_hours(sheet, texts, window, dates)
        unit = {"time_unit": "hours"}
    else:
        times = {role: sheet.numbers(role) for role in roles}
    labels = {
        role: each(sheet.text(role), lambda cell: cell or None, object)
        for role in ("unit", "type", "system")
        if role == "unit" or sheet.has(role)
    }
    columns = pd.DataFrame(labels | times)
    if roles == ["time"]:
        columns = _paired(sheet, columns)
    columns.attrs = {"fleet": fleet, "window": window, **unit}
    return columns


def _paired(sheet: Sheet, events: pd.DataFrame) -> pd.DataFrame:
    """Each start with the next end on its unit. Overlapping faults are merged later, so the pairing among them is moot."""
    words = sheet.text("change").str.lower().str.replace("_", " ")
    ends = words.str.contains(_ENDS) & ~words.str.contains("start|begin")
    sheet.refuse(
        ~ends & ~words.str.contains(_STARTS),
        "cannot tell whether this event starts or ends a fault. Write start or end",
    )
    sheet.refuse(events.time.isna(), "the time is missing. Fill it in")
    who = [name for name in ("system", "unit") if name in events]
    open_: dict[tuple[str, ...], deque[Hashable]] = defaultdict(deque)
    repaired = {}
    ordered = events.assign(ends=ends).sort_values(["time", "ends"], kind="stable")
    for row, is_end, time, *key in ordered[["ends", "time", *who]].itertuples():
        if not is_end:
            open_[*key].append(row)
        elif open_[*key]:
            repaired[open_[*key].popleft()] = time
        else:
            sheet.refuse(
                events.index == row,
                "a repair ends before any fault on this unit starts. Correct the times, or remove the row",
            )
    sheet.frame = sheet.frame[~ends]
    sheet.notices.add(f"Paired {len(repaired):,} ends of faults with their starts.")
    return events[~ends].rename(columns={"time": "failed"}).assign(repaired=pd.Series(repaired, dtype=float))


def _in_hours(
    sheet: Sheet, texts: dict[str, pd.Series], window: Window | None, order: str | None
) -> tuple[dict[str, pd.Series], list[float] | None]:
    """Since the window's start, or else since the first event."""
    ends = pd.Series([str(each).strip() for each in window] if window is not None else [], dtype=TEXT)
    times = stamps(sheet, texts | {"window": ends}, order)
    if (limits := times.pop("window")).isna().any():
        raise InputError(
            f"Cannot read the window {window}. The log has timestamps, so write it like 2024-01-01,2024-12-31."
        )
    firsts = [each.min() for each in times.values() if each.notna().any()]
    origin, hour = limits.iloc[0] if len(limits) else min(firsts), np.timedelta64(1, "h")
    sheet.notices.add(f"Times are in hours since {origin:%Y-%m-%d %H:%M}.")
    return {role: (each - origin) / hour for role, each in times.items()}, list((limits - origin) / hour) or None
