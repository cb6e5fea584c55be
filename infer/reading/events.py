"""A sheet as individual event times."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from infer.reading import headers
from infer.reading.cells import each, words_in
from infer.reading.dates import is_dated, stamps
from infer.reading.numbers import MISSING
from infer.reading.sheet import Sheet
from infer.reading.units import DAYS, time_unit
from infer.support.messages import InputError
from infer.tables.event_codes import events_among, normal_code

type Codes = str | float | Sequence[str | float]  # "2", "1,2", 2 or [1, 2]

HISTORY = ("exposure", "exposure_from", "exposure_to")
_SERIAL_DATES = 25_569, 55_000  # 1970 to 2050
_IDENTIFIER = r"(\w+ )?(id|no|number)|column 1|unnamed 0|x|obs|unit|subject|patient|item|serial|usubjid"


def looks_like(sheet: Sheet) -> bool:
    if not (sheet.has("time") or sheet.has("duration")) or sheet.has("fraction"):
        return False
    if not sheet.has("event") and replace(sheet, kind="incidence").has("age", "rate", "lower"):
        return False  # the limits of a rate
    if sheet.has("event") or sheet.has("time_max") or "event" in sheet.chosen:
        return True
    roles = [header for role in ("time", "entry", "weight") for header in sheet.candidates(role)]
    alone = all(name in roles or _is_identifier(name) for name in sheet.spare())
    return sheet.kind is not None and (alone or any(cell.endswith("+") for cell in words_in(sheet.frame[roles[0]])))


def _is_identifier(header: str) -> bool:
    return bool(re.fullmatch(_IDENTIFIER, headers.words(header)))


def event_columns(sheet: Sheet, event: Codes | None = None, dates: str | None = None) -> pd.DataFrame:
    roles = [role for role in ("birth", "entry", "time", "time_max") if sheet.has(role)]
    last = "duration" if sheet.has("duration") else "time"
    if any(cell.lower().rstrip(":") in ("total", "totals", "grand total", "sum") for cell in sheet.frame.iloc[-1]):
        _leave_out_sum(sheet, last)
    if is_dated(sheet.text(last)):
        columns, censored = _from_dates(sheet, roles, dates), None
    else:
        columns, censored = _from_numbers(sheet, last)
    for role in HISTORY if sheet.has(*HISTORY) else ():
        columns[role] = sheet.numbers(role)
    if sheet.has("event") or event is not None:
        columns["event"] = _seen(sheet, event)
    elif "time_max" in columns:
        columns["event"] = np.isfinite(columns.time_max).astype(float)
        columns["time"] = columns.time.mask(columns.time.isna() & (columns.event == 1), 0.0)
        sheet.notices.add("An event with no upper bound is censored; one with no lower bound happened after time 0.")
    elif censored is not None:
        columns["event"] = 1.0 - censored
        sheet.notices.add("A time that ends in + is censored.")
    else:
        columns["event"] = 1.0
        say = sheet.notices.add if "event" in sheet.chosen or not sheet.spare() else sheet.warn
        say(
            "There is no event column, so every time is an event. If some are censored, name it with --column event=HEADER."
        )
    if (weights := _weights(sheet)) is not None:
        columns["weight"] = weights
    return columns


def _leave_out_sum(sheet: Sheet, role: str) -> None:
    """A last row that is called a total, if its time is not one of its own."""
    text = sheet.text(role)
    times = sheet.values_of(sheet.used[role])
    if not text.iloc[-1] or (times is not None and np.isclose(times.iloc[-1], times.iloc[:-1].sum(), rtol=1e-3)):
        sheet.leave_out(np.arange(len(sheet.frame)) == len(sheet.frame) - 1, "a total")


def _from_numbers(sheet: Sheet, last: str) -> tuple[pd.DataFrame, pd.Series | None]:
    text = sheet.text(last)
    censored = text.str.endswith("+") if not sheet.has("event") and text.str.endswith("+").any() else None
    columns = pd.DataFrame({"time": sheet.numbers(last, text if censored is None else text.str.removesuffix("+"))})
    if sheet.has("time_max"):
        columns["time_max"] = sheet.numbers("time_max")
    columns.attrs |= (unit := time_unit(sheet.used[last]))
    if not sheet.has("entry") or (last == "time" and is_dated(sheet.frame[sheet.candidates("entry")[0]])):
        return columns, censored  # a duration already counts from such a date
    columns["entry"] = sheet.numbers("entry")
    began, ended = sheet.used["entry"], sheet.used[last]
    is_age = [bool(re.search(r"\bage", headers.words(name))) for name in (began, ended)]
    units = [time_unit(began).get("time_unit") or ("years" if is_age[0] else None), unit.get("time_unit")]
    if last == "duration":
        factor = DAYS[str(units[1])] / DAYS[str(units[0])] if set(units) <= set(DAYS) else 1.0
        for name in columns.columns.drop("entry"):
            columns[name] = columns.entry + factor * columns[name]
        columns.attrs = {"time_unit": units[0]} if units[0] else {}
        sheet.notices.add(f"Took the exit as {began!r} + {factor:.6g} × {ended!r}.")
        return columns, censored
    stated = time_unit(began).get("time_unit")
    if not any(units) and columns.entry.between(*_SERIAL_DATES).all():
        sheet.warn(
            f"{began!r} and {ended!r} are read as ages at entry and exit, but look like a spreadsheet's numbers for dates. "
            "If they are, format them as dates and save the file again, so that time counts from entry."
        )
    since_entry = is_age[0] and not is_age[1] and re.search("follow|duration|futime|surv", ended.lower())
    if (stated and units[1] and stated != units[1]) or (since_entry and "entry" not in sheet.chosen):
        told = [f"{name!r}{f' is in {each}' if each else ''}" for name, each in zip((began, ended), units, strict=True)]
        raise InputError(
            f"{sheet.source}: entry and exit must be on one clock, but there is {told[0].replace(' is ', ' ')} and "
            f'{told[1].replace(" is ", " ")}. If the second counts from entry, give --column "duration={ended}" to use the '
            "first's clock, or --column entry=none to count from entry."
        )
    return columns, censored


def _from_dates(sheet: Sheet, roles: list[str], order: str | None) -> pd.DataFrame:
    """Days since entry; or with a date of birth, years of age."""
    if not {"birth", "entry"} & set(roles):
        raise InputError(
            f"{sheet.source}: {sheet.used['time']!r} holds dates, but nothing among {sheet.quoted} says when the clock "
            "starts. Name that date with --column entry=HEADER, or --column birth=HEADER for ages."
        )
    times = stamps(sheet, {role: sheet.text(role) for role in roles}, order)
    repeated = [name for name in sheet.spare() if _is_identifier(name) and sheet.frame[name].duplicated().any()]
    if "birth" in times:
        origin, unit, since = times.pop("birth"), "years", "birth"
    elif repeated:
        origin, unit = times["entry"].groupby(sheet.frame[repeated[0]]).transform("min"), "days"
        since = f"the first {sheet.used['entry']!r} of each {repeated[0]!r}"
    else:
        origin, unit, since = times.pop("entry"), "days", repr(sheet.used["entry"])
    sheet.refuse(origin.isna(), "the date from which its clock runs is missing. Fill it in")
    columns = pd.DataFrame(
        {role: (each - origin) / np.timedelta64(1, "D") / DAYS[unit] for role, each in times.items()}
    )
    sheet.refuse((columns < 0).any(axis=1), f"a date is before {since}. Correct it, and write years in full")
    sheet.notices.add(f"Times are in {unit} since {since}.")
    columns.attrs["time_unit"] = unit
    return columns


def _seen(sheet: Sheet, event: Codes | None) -> pd.Series:
    text = sheet.text("event")
    codes = {cell: normal_code(cell) for cell in text.unique().tolist()}
    if blank := [cell for cell, code in codes.items() if code in MISSING]:
        sheet.refuse(text.isin(blank), "event is missing. Fill it in or remove the row")
    chosen = event.split(",") if isinstance(event, str) else None if event is None else np.atleast_1d(event).tolist()
    try:
        seen = events_among(
            set(codes.values()),
            sheet.used["event"],
            None if chosen is None else [normal_code(code) for code in chosen],
            "give the events' values, as in --event 1 or --event 1,2 (event= in Python); the rest are then censored",
            sheet.notices,
        )
    except InputError as error:
        raise InputError(f"{sheet.source}: {error}.") from None
    return each(text, lambda cell: codes[cell] in seen, float)


def _weights(sheet: Sheet) -> pd.Series | None:
    """How many individuals each row stands for, if the values bear the header out."""
    if (header := sheet.find("weight")) is None or "weight" in sheet.chosen:
        return None if header is None else sheet.numbers("weight")
    values, named = sheet.values_of(header), headers.rank(header, "weight") is not None
    if values is None or (named and re.search(r"[(\[]\s*(k?g|lbs?|oz|grams?|pounds|tons?|t)\b", header.lower())):
        return None
    whole = (values == values.round()).all()
    if not named and (not whole or (len(values) > 2 and np.array_equal(values, np.arange(len(values)) + 1))):
        return None
    measured = named and values.min() > 5 and values.max() < 8 * values.min()
    others = [name for name in sheet.spare() if name != header]
    if measured and any(map(_is_identifier, others)):
        sheet.warn(
            f"{header!r} runs from {values.min():g} to {values.max():g}, like a body weight, so it is only a covariate. If "
            f'each row stands for that many individuals, give --column "weight={header}"; if not, --column weight=none.'
        )
        return None
    if measured or not whole or (named and others and values.min() > 1):
        sheet.warn(
            f"each row counts as {header!r} individuals, from {values.min():g} to {values.max():g}. If that is a measurement, "
            f'such as a body weight, give --column weight=none; if not, --column "weight={header}".'
        )
    return sheet.numbers("weight")
