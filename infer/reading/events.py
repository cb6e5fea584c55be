"""Reads a sheet as the event times of individuals. `event_clocks` reads the times, and this module the rest."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from infer.reading import event_clocks, exposure_roles, exposures, headers
from infer.reading.cells import map_cells, words_in
from infer.reading.dates import is_dated
from infer.reading.numbers import MISSING
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, plural
from infer.tables.event_codes import events_among, normal_code

type Codes = str | float | Sequence[str | float]  # "2", "1,2", 2 or [1, 2]

_TOTAL_LABELS = ("total", "totals", "grand total", "sum")
_MASS_UNIT = r"[(\[]\s*(k?g|lbs?|oz|grams?|pounds|tons?|t)\b"

_SUM_TOLERANCE = 1e-3  # relative. A printed total may be rounded.
# Numbers of individuals usually go down to a few and vary widely. Body weights are above this, and within this ratio.
_LIGHTEST_BODY = 5
_BODY_WEIGHT_RATIO = 8
_FEWEST_ROW_NUMBERS = 3  # A column that runs 1, 2, 3, … for this many rows only numbers them.


def looks_like(sheet: Sheet) -> bool:
    """Return whether the headers are those of event times."""
    if not (sheet.has("time") or sheet.has("duration")) or sheet.has("fraction"):
        return False
    if not sheet.has("event") and replace(sheet, kind="incidence").has("age", "rate", "lower"):
        return False  # "lower" and "upper" are the limits of a rate, and not of a time
    if sheet.has("event") or sheet.has("time_max") or sheet.has("event_time") or "event" in sheet.chosen:
        return True
    if sheet.kind is None:
        return False  # times without events count only once no other kind of table has fitted
    recognised = [header for role in ("time", "entry", "weight") for header in sheet.candidates(role)]
    has_nothing_else = all(header in recognised or headers.is_identifier(header) for header in sheet.spare())
    return has_nothing_else or any(cell.endswith("+") for cell in words_in(sheet.frame[recognised[0]]))


def event_columns(sheet: Sheet, event: Codes | None = None, dates: str | None = None) -> pd.DataFrame:
    """Return the standard columns of an EventTimes table. `event` and `dates` are the options of `infer.read`."""
    has_history = exposure_roles.settle(sheet)
    exit_role = "duration" if sheet.has("duration") else "time"
    _leave_out_total(sheet, exit_role)
    if is_dated(sheet.text(exit_role)):
        columns = event_clocks.from_dates(sheet, dates)
        has_plus = None
    else:
        has_plus = _plus_marks(sheet, exit_role)
        columns = event_clocks.from_numbers(sheet, exit_role, strip_plus=has_plus is not None)
    if has_history:
        for name, values in exposures.history(sheet, columns.time, columns.time.max()).items():
            columns[name] = values

    if sheet.has("event_time"):
        _end_at_events(sheet, columns, event)
    elif sheet.has("event") or event is not None:
        columns["event"] = _decoded_events(sheet, event)
    elif "time_max" in columns:
        columns["event"] = np.isfinite(columns.time_max).astype(float)
        columns["time"] = columns.time.mask(columns.time.isna() & (columns.event == 1), 0.0)
        sheet.notices.add("An event with no upper bound is censored; one with no lower bound happened after time 0.")
    elif has_plus is not None:
        columns["event"] = 1.0 - has_plus
        sheet.notices.add("A time that ends in + is censored.")
    else:
        columns["event"] = 1.0
        _note_no_censoring(sheet)

    weights = _weights(sheet)
    if weights is not None:
        columns["weight"] = weights
    return columns


def _end_at_events(sheet: Sheet, columns: pd.DataFrame, event: Codes | None) -> None:
    """Set `event`, and end each record at its event, from a column of times that is blank where there was none."""
    times = sheet.numbers("event_time")
    is_late = times > columns.time
    is_event = times.notna() & ~is_late
    if sheet.chosen.get("event") or event is not None:
        is_event = (_decoded_events(sheet, event) == 1) & ~is_late
    else:
        sheet.notices.add(
            f"A row with a time in {sheet.used['event_time']!r} has its event then; the rest are censored."
        )
    if is_late.any():
        sheet.notices.warn(
            f"in {plural(is_late.sum(), 'row')} the event comes after the exit, and is censored at the exit. To count "
            "such an event, correct the exit."
        )
    columns["time"] = columns.time.mask(is_event & times.notna(), times)
    columns["event"] = is_event.astype(float)


def _leave_out_total(sheet: Sheet, exit_role: str) -> None:
    """Leave out a last row that is labelled as a total, if its time is blank or is the sum of the other times."""
    if not any(cell.lower().rstrip(":") in _TOTAL_LABELS for cell in sheet.frame.iloc[-1]):
        return
    is_blank = not sheet.text(exit_role).iloc[-1]
    times = sheet.values_of(sheet.used[exit_role])
    if is_blank or (times is not None and np.isclose(times.iloc[-1], times.iloc[:-1].sum(), rtol=_SUM_TOLERANCE)):
        is_last = np.arange(len(sheet.frame)) == len(sheet.frame) - 1
        sheet.leave_out(is_last, "a total")


def _plus_marks(sheet: Sheet, exit_role: str) -> pd.Series | None:
    """Return which times are marked as censored, as in 6+; or None if none is, or if there is an event column."""
    if sheet.has("event"):
        return None
    has_plus = sheet.text(exit_role).str.endswith("+")
    return has_plus if has_plus.any() else None


def _note_no_censoring(sheet: Sheet) -> None:
    """Say that every time is an event. This is a warning if a spare column might have said otherwise."""
    text = (
        "There is no event column, so every time is an event. If some are censored, name it with --column event=HEADER."
    )
    if "event" in sheet.chosen or not sheet.spare():
        sheet.notices.add(text)
    else:
        sheet.notices.warn(text)


def _decoded_events(sheet: Sheet, event: Codes | None) -> pd.Series:
    """Return the event column as 1 for an event and 0 for a censored record."""
    text = sheet.text("event")
    codes = {cell: normal_code(cell) for cell in text.unique().tolist()}
    blanks = [cell for cell, code in codes.items() if code in MISSING]
    if blanks:
        sheet.refuse(text.isin(blanks), "event is missing. Fill it in or remove the row")
    chosen = None if event is None else _listed_codes(event)
    advice = "give the events' values, as in --event 1 or --event 1,2 (event= in Python); the rest are then censored"
    try:
        event_codes = events_among(set(codes.values()), sheet.used["event"], chosen, advice, sheet.notices)
    except InputError as error:
        raise InputError(f"{sheet.source}: {error}.") from None
    return map_cells(text, lambda cell: codes[cell] in event_codes, float)


def _listed_codes(event: Codes) -> list[str]:
    """Return the user's `event` option as a list of codes in normal form."""
    values = event.split(",") if isinstance(event, str) else np.atleast_1d(event).tolist()
    return [normal_code(value) for value in values]


def _weights(sheet: Sheet) -> pd.Series | None:
    """Return how many individuals each row stands for, or None if no column says so."""
    header = sheet.find("weight")
    if header is None:
        return None
    if "weight" in sheet.chosen or _accept_as_weights(sheet, header):
        return sheet.numbers("weight")
    return None


def _accept_as_weights(sheet: Sheet, header: str) -> bool:
    """Return whether a column's values bear out that it counts individuals, with a warning if that is in doubt.

    A column called "weight" may be a body weight. One with another name, such as "n", may only number the rows.
    """
    values = sheet.values_of(header)
    if values is None:
        return False
    are_whole = bool((values == values.round()).all())
    if not headers.names_role(header, "weight"):
        numbers_rows = len(values) >= _FEWEST_ROW_NUMBERS and np.array_equal(values, np.arange(len(values)) + 1)
        return are_whole and not numbers_rows
    if re.search(_MASS_UNIT, header.lower()):
        return False

    lowest, highest = values.min(), values.max()
    like_body_weights = lowest > _LIGHTEST_BODY and highest < _BODY_WEIGHT_RATIO * lowest
    other_headers = [name for name in sheet.spare() if name != header]
    if like_body_weights and any(map(headers.is_identifier, other_headers)):
        sheet.notices.warn(
            f"{header!r} runs from {lowest:g} to {highest:g}, like a body weight, so it is only a covariate. If "
            f'each row stands for that many individuals, give --column "weight={header}"; if not, --column weight=none.'
        )
        return False
    if like_body_weights or not are_whole or (other_headers and lowest > 1):
        sheet.notices.warn(
            f"each row counts as {header!r} individuals, from {lowest:g} to {highest:g}. If that is a measurement, "
            f'such as a body weight, give --column weight=none; if not, --column "weight={header}".'
        )
    return True
