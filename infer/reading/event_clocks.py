"""Puts the entry and exit times of individuals on one clock, whether they are given as numbers or as dates.

The frames that are returned carry the clock's unit, if it is known, as `attrs["time_unit"]`.
"""

import re

import numpy as np
import pandas as pd

from infer.reading import headers
from infer.reading.dates import is_dated, timestamps
from infer.reading.sheet import Sheet
from infer.reading.units import DAYS, time_unit, unit_setting
from infer.support.messages import InputError

_SERIAL_DATES = (25_569, 55_000)  # the numbers that a spreadsheet gives to the dates from 1970 to 2050


def from_numbers(sheet: Sheet, exit_role: str, strip_plus: bool) -> pd.DataFrame:
    """Return `time`, and `time_max` and `entry` if the sheet has them, from columns of numbers.

    `exit_role` is "time", or "duration" if the exit counts from entry. `strip_plus` removes the + of censored times.
    """
    text = sheet.text(exit_role)
    if strip_plus:
        text = text.str.removesuffix("+")
    columns = pd.DataFrame({"time": sheet.numbers(exit_role, text)})
    if sheet.has("time_max"):
        columns["time_max"] = sheet.numbers("time_max")
    columns.attrs = unit_setting(time_unit(sheet.used[exit_role]))
    if not sheet.has("entry"):
        return columns
    if exit_role == "time" and is_dated(sheet.frame[sheet.candidates("entry")[0]]):
        return columns  # the times already count from that date
    columns["entry"] = sheet.numbers("entry")
    if exit_role == "duration":
        _add_entry_to_durations(sheet, columns)
    else:
        _check_one_clock(sheet, columns.entry)
    return columns


def _is_age(header: str) -> bool:
    return bool(re.search(r"\bage", headers.words(header)))


def _entry_unit(header: str) -> str | None:
    """Return the unit of the entry column. An age is in years unless its header says otherwise."""
    stated = time_unit(header)
    if stated is None and _is_age(header):
        return "years"
    return stated


def _add_entry_to_durations(sheet: Sheet, columns: pd.DataFrame) -> None:
    """Turn durations since entry into times on the clock of the entry column."""
    entry_header = sheet.used["entry"]
    duration_header = sheet.used["duration"]
    entry_unit = _entry_unit(entry_header)
    duration_unit = time_unit(duration_header)
    factor = 1.0
    if entry_unit in DAYS and duration_unit in DAYS:
        factor = DAYS[duration_unit] / DAYS[entry_unit]
    for name in columns.columns.drop("entry"):
        columns[name] = columns.entry + factor * columns[name]
    columns.attrs = unit_setting(entry_unit)
    sheet.notices.add(f"Took the exit as {entry_header!r} + {factor:.6g} × {duration_header!r}.")


def _check_one_clock(sheet: Sheet, entries: pd.Series) -> None:
    """Refuse entry and exit columns whose headers show different clocks, and warn if they look like serial dates."""
    entry_header = sheet.used["entry"]
    exit_header = sheet.used["time"]
    entry_unit = _entry_unit(entry_header)
    exit_unit = time_unit(exit_header)
    if entry_unit is None and exit_unit is None and entries.between(*_SERIAL_DATES).all():
        sheet.notices.warn(
            f"{entry_header!r} and {exit_header!r} are read as ages at entry and exit, but look like a spreadsheet's numbers "
            "for dates. If they are, format them as dates and save the file again, so that time counts from entry."
        )
    both_state_units = time_unit(entry_header) is not None and exit_unit is not None
    units_differ = both_state_units and entry_unit != exit_unit
    exit_is_follow_up = not _is_age(exit_header) and re.search("follow|duration|futime|surv", exit_header.lower())
    origins_differ = _is_age(entry_header) and exit_is_follow_up and "entry" not in sheet.chosen
    if units_differ or origins_differ:
        raise InputError(
            f"{sheet.source}: entry and exit must be on one clock, but there is {_described(entry_header, entry_unit)} and "
            f'{_described(exit_header, exit_unit)}. If the second counts from entry, give --column "duration={exit_header}" '
            "to use the first's clock, or --column entry=none to count from entry."
        )


def _described(header: str, unit: str | None) -> str:
    """Return a header with its unit, for a message that already has its verb: "'time' in days"."""
    quoted = repr(header).replace(" is ", " ")
    return f"{quoted} in {unit}" if unit else quoted


def from_dates(sheet: Sheet, order: str | None) -> pd.DataFrame:
    """Return the times from columns of dates: years of age if there is a date of birth, or else days since entry.

    If an individual has several rows, the days count from the first entry of that individual.
    """
    roles = [role for role in ("birth", "entry", "time", "time_max") if sheet.has(role)]
    if "birth" not in roles and "entry" not in roles:
        raise InputError(
            f"{sheet.source}: {sheet.used['time']!r} holds dates, but nothing among {sheet.quoted} says when the clock "
            "starts. Name that date with --column entry=HEADER, or --column birth=HEADER for ages."
        )
    dates = timestamps(sheet, {role: sheet.text(role) for role in roles}, order)
    repeated_ids = [
        name for name in sheet.spare() if headers.is_identifier(name) and sheet.frame[name].duplicated().any()
    ]
    unit = "years" if "birth" in dates else "days"
    if "birth" in dates:
        origin = dates.pop("birth")
        origin_name = "birth"
    elif repeated_ids:
        origin = dates["entry"].groupby(sheet.frame[repeated_ids[0]]).transform("min")
        origin_name = f"the first {sheet.used['entry']!r} of each {repeated_ids[0]!r}"
    else:
        origin = dates.pop("entry")
        origin_name = repr(sheet.used["entry"])
    sheet.refuse(origin.isna(), "the date from which its clock runs is missing. Fill it in")

    day = np.timedelta64(1, "D")
    columns = pd.DataFrame({role: (date - origin) / day / DAYS[unit] for role, date in dates.items()})
    sheet.refuse((columns < 0).any(axis=1), f"a date is before {origin_name}. Correct it, and write years in full")
    sheet.notices.add(f"Times are in {unit} since {origin_name}.")
    columns.attrs = unit_setting(unit)
    return columns
