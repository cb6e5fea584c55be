"""Dates and timestamps as people write them."""

import re

import pandas as pd

from infer.reading.numbers import MISSING, parse_number
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, unknown

_NUMERIC = re.compile(r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_ANY = re.compile(
    rf"\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d|(\w{{3,9}},? )?(\d{{1,2}}(st|nd|rd|th)?[ -]?{_MONTH}[ ,-]*\d|{_MONTH}\.? \d{{1,2}}\D+\d)"
)


def is_date(cell: str) -> bool:
    return bool(_ANY.match(cell.lower())) and all(parse_number(cell, mark) is None for mark in ".,")


def is_dated(text: pd.Series) -> bool:
    return is_date(next((cell for cell in text.iloc[:5000].tolist() if cell.lower() not in MISSING), ""))


def stamps(sheet: Sheet, texts: dict[str, pd.Series], order: str | None) -> dict[str, pd.Series]:
    """Each column as times, NaT where it is blank. All share one order of day and month."""
    if order not in (None, "day-first", "month-first"):
        raise unknown("order of dates", order, ("day-first", "month-first"))
    texts = {role: text.astype(object).mask(text.str.lower().isin(MISSING), None) for role, text in texts.items()}
    every = pd.Series(pd.concat(texts.values()).dropna().unique(), dtype=object)
    parts = every.str.extract(_NUMERIC).dropna().astype(int)
    if order is None and len(parts):
        day_first, month_first = (parts[0] > 12).any(), (parts[1] > 12).any()
        if day_first == month_first and (parts[0] != parts[1]).any():
            raise InputError(
                f"{sheet.source}: in dates such as {every[(parts[0] != parts[1]).idxmax()]!r} the day and month are "
                "ambiguous. Give --dates day-first or --dates month-first."
            )
        order = "day-first" if day_first else "month-first"
    if len(parts):
        sheet.notices.add(f"Read {order} dates.")
    zoned = every.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$")
    if zoned.any() and not zoned.all():
        raise InputError(f"{sheet.source}: some times have a time zone and some do not. Write all of them one way.")

    def iso(match: re.Match[str]) -> str:
        day, month = match.group(1, 2) if order == "day-first" else match.group(2, 1)
        century = "" if len(match[3]) == 4 else "19" if int(match[3]) > 68 else "20"
        return f"{century}{match[3]}-{month:0>2}-{day:0>2}"

    stated = every.map(lambda cell: _NUMERIC.sub(iso, cell)).astype(object)
    found = pd.to_datetime(stated.where(stated.str.match(r"\d{4}-")), format="ISO8601", utc=True, errors="coerce")
    loose = found.isna() & stated.str.contains(r"[A-Za-z]{3}.*\d{2}|^\d{4}[/.]|^\d{4}-.*[AaPp][Mm]|^\d{4}-\S+ \d:")
    found = found.mask(loose, pd.to_datetime(stated.where(loose), format="mixed", utc=True, errors="coerce"))
    times = {role: found.set_axis(every).reindex(text).set_axis(text.index) for role, text in texts.items()}
    for role, text in texts.items():
        if (unread := times[role].isna() & text.notna()).any() and role in sheet.used:
            sheet.refuse(
                unread, f"cannot read the {role} time {text[unread].iloc[0]!r}. Write it like 2024-03-31 14:05"
            )
    return times
