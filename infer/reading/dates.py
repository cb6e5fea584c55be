"""Parses dates and timestamps as people write them."""

import re
from functools import partial

import pandas as pd

from infer.reading.numbers import MISSING, is_number
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, unknown

_ORDERS = ("day-first", "month-first")
_YEAR_LAST = re.compile(r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)")  # 31/03/2024, or 3-31-24
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_ANY_DATE = re.compile(
    rf"\d{{1,4}}[-/.]\d{{1,2}}[-/.]\d|(\w{{3,9}},? )?(\d{{1,2}}(st|nd|rd|th)?[ -]?{_MONTH}[ ,-]*\d|{_MONTH}\.? \d{{1,2}}\D+\d)"
)
_TIME_ZONE = r":\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$"
# Forms that are not ISO 8601, but are unambiguous: a month's name, the year first, AM or PM, or a one-digit hour.
_UNAMBIGUOUS = r"[A-Za-z]{3}.*\d{2}|^\d{4}[/.]|^\d{4}-.*[AaPp][Mm]|^\d{4}-\S+ \d:"

_MONTHS_IN_YEAR = 12
_LAST_YEAR_OF_2000S = 68  # As in Python's strptime, a two-digit year lies between 1969 and 2068.
_CELLS_SEARCHED = 5000  # for the first one that is not missing


def is_date(cell: str) -> bool:
    """Return whether a cell starts like a date, and is not a number such as 1.234.567."""
    return bool(_ANY_DATE.match(cell.lower())) and not is_number(cell)


def is_dated(text: pd.Series) -> bool:
    """Return whether a column holds dates, judging by its first cell that is not missing."""
    for cell in text.iloc[:_CELLS_SEARCHED].tolist():
        if cell.lower() not in MISSING:
            return is_date(cell)
    return False


def timestamps(sheet: Sheet, texts: dict[str, pd.Series], order: str | None) -> dict[str, pd.Series]:
    """Return each column of `texts`, by role, as times in UTC, with NaT where it is blank.

    All the columns share one order of day and month, which is worked out unless `order` gives it. A cell that cannot
    be read is refused if its column comes from the sheet, and is otherwise NaT.
    """
    if order not in (None, *_ORDERS):
        raise unknown("order of dates", order, _ORDERS)
    texts = {role: text.astype(object).mask(text.str.lower().isin(MISSING), None) for role, text in texts.items()}
    distinct = pd.Series(pd.concat(texts.values()).dropna().unique(), dtype=object)
    order = _settle_order(sheet, distinct, order)
    has_zone = distinct.str.contains(_TIME_ZONE)
    if has_zone.any() and not has_zone.all():
        raise InputError(f"{sheet.source}: some times have a time zone and some do not. Write all of them one way.")

    time_of_cell = _parse(distinct, day_first=order == "day-first").set_axis(distinct)
    times = {}
    for role, text in texts.items():
        times[role] = time_of_cell.reindex(text).set_axis(text.index)
        unreadable = times[role].isna() & text.notna()
        if role in sheet.used and unreadable.any():
            sheet.refuse(
                unreadable, f"cannot read the {role} time {text[unreadable].iloc[0]!r}. Write it like 2024-03-31 14:05"
            )
    return times


def _settle_order(sheet: Sheet, cells: pd.Series, order: str | None) -> str | None:
    """Return the order of day and month: the one given, or the one that a day above 12 proves."""
    parts = cells.str.extract(_YEAR_LAST).dropna().astype(int)
    if parts.empty:
        return order
    if order is None:
        day_first = (parts[0] > _MONTHS_IN_YEAR).any()
        month_first = (parts[1] > _MONTHS_IN_YEAR).any()
        order_matters = parts[0] != parts[1]
        if day_first == month_first and order_matters.any():
            raise InputError(
                f"{sheet.source}: in dates such as {cells[order_matters.idxmax()]!r} the day and month are "
                "ambiguous. Give --dates day-first or --dates month-first."
            )
        order = "day-first" if day_first else "month-first"
    sheet.notices.add(f"Read {order} dates.")
    return order


def _parse(cells: pd.Series, day_first: bool) -> pd.Series:
    """Return the cells as times, NaT where they cannot be read. pandas is never left to guess the order."""
    rewrite = partial(_as_iso, day_first=day_first)
    cells = cells.map(lambda cell: _YEAR_LAST.sub(rewrite, cell)).astype(object)
    iso_times = pd.to_datetime(cells.where(cells.str.match(r"\d{4}-")), format="ISO8601", utc=True, errors="coerce")
    is_other_form = iso_times.isna() & cells.str.contains(_UNAMBIGUOUS)
    other_times = pd.to_datetime(cells.where(is_other_form), format="mixed", utc=True, errors="coerce")
    return iso_times.mask(is_other_form, other_times)


def _as_iso(date: re.Match[str], day_first: bool) -> str:
    """Rewrite a date whose year comes last in the form 2024-03-31."""
    day, month = date.group(1, 2) if day_first else date.group(2, 1)
    year = date[3]
    if len(year) == 2:
        century = "19" if int(year) > _LAST_YEAR_OF_2000S else "20"
        year = century + year
    return f"{year}-{month:0>2}-{day:0>2}"
