"""A sheet as a fault log: intervals, or start and end events, in numbers or timestamps."""

import re
from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from infer.reading.numbers import MISSING, parse_number
from infer.reading.sheet import Sheet
from infer.reading.units import time_unit
from infer.support.messages import InputError, unknown

type Window = str | Sequence[float | str | date]  # "start,end", or (start, end)

_STARTS, _ENDS = r"start|begin|down|open|fail|^fault$", r"end|stop|\bup\b|clos|repair|restor|clear|recover"
_DATE = re.compile(r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)")


def looks_like(sheet: Sheet) -> bool:
    return sheet.has("unit", "failed", "repaired") or sheet.has("unit", "time", "change")


def log_columns(
    sheet: Sheet, fleet: int | None = None, window: Window | None = None, dates: str | None = None
) -> pd.DataFrame:
    if dates not in (None, "day-first", "month-first"):
        raise unknown("order of dates", dates, ("day-first", "month-first"))
    roles = ["failed", "repaired"] if sheet.has("failed", "repaired") else ["time"]
    texts = {role: sheet.text(role) for role in roles}
    window = window.split(",") if isinstance(window, str) else window
    first = next((cell for cell in texts[roles[0]] if cell.lower() not in MISSING), "0")
    unit = time_unit(sheet.used[roles[0]])
    if re.search(r"\d[-/.:]\d+[-/.:]\d|\d[ -][A-Za-z]{3}|[A-Za-z]{3} \d", first) and parse_number(first) is None:
        times, window = _timestamps(sheet, texts, window, dates)
        unit = {"time_unit": "days"}
    else:
        times = {role: sheet.numbers(role) for role in roles}
    labels = {
        role: sheet.text(role).replace("", None)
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
    sheet.notices.append(f"Paired {len(repaired):,} ends of faults with their starts.")
    return events[~ends].rename(columns={"time": "failed"}).assign(repaired=pd.Series(repaired, dtype=float))


def _timestamps(
    sheet: Sheet, texts: dict[str, pd.Series], window: Window | None, order: str | None
) -> tuple[dict[str, pd.Series], list[float] | None]:
    """Hours since the window's start, or else since the first event."""
    texts = {role: text.mask(text.str.lower().isin(MISSING)) for role, text in texts.items()}
    ends = pd.Series([str(each) for each in window] if window is not None else [], dtype=object)
    every = pd.concat([*texts.values(), ends]).dropna()
    parts = every.str.extract(_DATE).dropna().astype(int)
    if order is None and len(parts):
        day_first, month_first = (parts[0] > 12).any(), (parts[1] > 12).any()
        if day_first == month_first and (parts[0] != parts[1]).any():
            example = every[every.str.match(_DATE)].iloc[int(np.argmax(parts[0] != parts[1]))]
            raise InputError(
                f"{sheet.source}: in dates such as {example!r} the day and month are ambiguous. "
                "Give --dates day-first or --dates month-first."
            )
        order = "day-first" if day_first else "month-first"
    zoned = every.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$")
    if zoned.any() and not zoned.all():
        raise InputError(f"{sheet.source}: some times have a time zone and some do not. Write all of them one way.")

    def parsed(text: pd.Series) -> pd.Series:
        def iso(match: re.Match[str]) -> str:
            day, month = match.group(1, 2) if order == "day-first" else match.group(2, 1)
            return f"{match[3] if len(match[3]) == 4 else '20' + match[3]}-{month:0>2}-{day:0>2}"

        stated = text.astype(object).map(lambda cell: _DATE.sub(iso, cell) if isinstance(cell, str) else None)
        year_first = stated.str.match(r"\d{4}-").eq(True)
        named = stated.str.contains(r"[A-Za-z]{3}.*\d{2}").eq(True)
        found = pd.to_datetime(stated.where(year_first), format="ISO8601", utc=True, errors="coerce")
        loose = found.isna() & (named | stated.str.match(r"\d{4}/|\d{4}-.*[AaPp][Mm]|\d{4}-\S+ \d:").eq(True))
        return found.mask(loose, pd.to_datetime(stated.where(loose), format="mixed", utc=True, errors="coerce"))

    stamps, limits = {role: parsed(text) for role, text in texts.items()}, parsed(ends)
    for role, text in texts.items():
        sheet.refuse(stamps[role].isna() & text.notna(), f"cannot read the {role} time. Write it like 2024-03-31 14:05")
    if limits.isna().any():
        raise InputError(
            f"Cannot read the window {window}. The log has timestamps, so write it like 2024-01-01,2024-12-31."
        )
    firsts = [each.min() for each in stamps.values() if each.notna().any()]
    origin, hour = limits.iloc[0] if len(limits) else min(firsts), np.timedelta64(1, "h")
    sheet.notices.append(
        f"Times are in hours since {origin:%Y-%m-%d %H:%M}" + (f", from {order} dates." if len(parts) else ".")
    )
    return {role: (each - origin) / hour for role, each in stamps.items()}, list((limits - origin) / hour) or None
