"""Converts values to standard units, as a header, the cells or the user state them.

The standard units are Gy for a dose, Gy/h for a dose rate, hours for a gap, and a plain fraction for survival. Times
are not converted, but their unit is recorded.
"""

import re
from typing import NamedTuple

import pandas as pd

from infer.reading.cells import words_in
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, unknown

PERCENT = 0.01

# Each of these gives the size of a unit in the standard one.
_DOSES = {"Gy": 1.0, "gray": 1.0, "cGy": 0.01, "rad": 0.01, "rads": 0.01, "mGy": 1e-3, "kGy": 1e3, "krad": 10.0}
_HOURS = (
    dict.fromkeys(("s", "sec"), 1 / 3600)
    | dict.fromkeys(("min", "mins", "minutes"), 1 / 60)
    | dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0)
    | dict.fromkeys(("d", "day", "days"), 24.0)
)
_DOSE_RATES = {f"{dose}/{time}": gray / hours for dose, gray in _DOSES.items() for time, hours in _HOURS.items()}
_SHARES = {"fraction": 1.0, "percent": PERCENT, "pct": PERCENT, "%": PERCENT}
UNITS = {
    "dose": _DOSES,
    "dose_per_fraction": _DOSES,
    "dose_rate": _DOSE_RATES,
    "gap": _HOURS,
    "fraction": _SHARES,
    "sd": _SHARES,
}
# For a role whose unit is often left unstated: the unit that is assumed, and another that the notice suggests.
_ASSUMED = {"dose_rate": ("Gy/h", "Gy/min"), "gap": ("hours", "min")}

# The units of a clock, each with its other spellings, and the length in days of those that have one.
_CLOCKS = {
    "years": ("year", "yr", "yrs"),
    "months": ("month",),
    "weeks": ("week", "wk", "wks"),
    "days": ("day",),
    "hours": ("hour", "h", "hr", "hrs"),
    "minutes": ("minute", "mins"),
    "cycles": ("cycle",),
}
DAYS = {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0, "hours": 1 / 24, "minutes": 1 / 1440}


class Measured(NamedTuple):
    """A column in its standard unit."""

    values: pd.Series
    has_unit: bool  # whether the unit was stated, and not assumed


def is_unit(cell: str) -> bool:
    """Return whether a cell under the header only gives its column's unit: a known one, or any words in brackets."""
    word = cell.strip("()[]").lower()
    unit_names = [name.lower() for units in UNITS.values() for name in units if len(name) > 1]
    if word in (*unit_names, *_CLOCKS, "%", "h"):
        return True
    return bool(re.fullmatch(r"\([^\d()]+\)|\[[^\d\]]+\]", cell))


def unit_factor(sheet: Sheet, role: str, header: str) -> float | None:
    """Return the factor that converts a role's values to the standard unit, or None if no unit is stated."""
    factors = {name.lower(): factor for name, factor in UNITS[role].items()}
    if role in sheet.units:
        if sheet.units[role].lower() not in factors:
            raise unknown(f"unit of {role}", sheet.units[role], UNITS[role])
        return factors[sheet.units[role].lower()]
    stated = [factors[word] for word in _possible_units(header, role) if word in factors]
    has_brackets = re.search(r"[(\[](.+)[)\]]", header)
    if not stated and has_brackets and role.startswith(("dose", "gap")):
        raise InputError(
            f"{sheet.source}: the unit in {header!r} is not one of ours. Convert it, or give --unit {role}=UNIT."
        )
    return min(stated, default=None)  # "surviving fraction (%)" is in percent


def _possible_units(header: str, role: str) -> list[str]:
    """Return the words of a header in lower case, with a ratio such as "Gy per min" or "Gy min-1" as one: "gy/min"."""
    text = re.sub(r"[\s_.]*(/|(?<![a-z])per(?![a-z]))[\s_.]*", "/", header.lower())
    if role == "dose_rate":
        text = re.sub(r"(gy|rads?)[\s_.·]*(h|hr|min|s)\b(\^?[-−⁻][1¹])?", r"\1/\2", text)
    else:
        text = text.replace("/fraction", "")
    return re.findall(r"%|[a-z]+(?:/[a-z]+)?", text)


def measured(sheet: Sheet, role: str) -> Measured:
    """Return a role's column in the standard unit. A unit in the cells overrides one in the header."""
    text = sheet.text(role)
    header = sheet.used[role]
    factor = unit_factor(sheet, role, header)
    if UNITS[role] is _SHARES and text.str.endswith("%").any():
        sheet.refuse(
            ~text.str.endswith("%") & (text != ""),
            f"some values of {role} have a % sign and this has none. Use one unit",
        )
        text = text.str.removesuffix("%")
        factor = PERCENT
    if UNITS[role] is _DOSES:
        doses = _doses_with_units(sheet, role, text)
        if doses is not None:
            return Measured(doses, has_unit=True)
    if role == "dose_rate":
        text = text.mask(text.str.lower() == "acute", "inf")

    if factor is None and role in _ASSUMED:
        _note_assumed_unit(sheet, role)
    if factor not in (None, 1):
        sheet.notices.add(f"Multiplied {header!r} by {factor:.6g} for its unit.")
    return Measured(sheet.numbers(role, text) * (factor or 1.0), has_unit=factor is not None)


def _doses_with_units(sheet: Sheet, role: str, text: pd.Series) -> pd.Series | None:
    """Return doses that are written like "200 cGy" in Gy, or None if no cell has a unit. A zero needs none."""
    if not words_in(text):
        return None
    suffixes = text.str.extract(r"\d ?([A-Za-z]+)$")[0].dropna()
    if not suffixes.isin(list(_DOSES)).any():
        return None
    factors = suffixes.map(_DOSES).reindex(text.index)
    without_units = text.mask(factors.notna(), text.str.replace(r" ?[A-Za-z]+$", "", regex=True))
    amounts = sheet.numbers(role, without_units)
    sheet.refuse(factors.isna() & (amounts > 0), f"some values of {role} have a unit and this has none. Add it")
    return amounts * factors.fillna(1.0)


def _note_assumed_unit(sheet: Sheet, role: str) -> None:
    """Say which unit is assumed. This is a warning unless the column has the standard name, whose unit is documented."""
    header = sheet.used[role]
    assumed, alternative = _ASSUMED[role]
    text = (
        f"{header!r} states no unit, so it is taken in {assumed}. Repair times scale with it: "
        f"confirm or correct it, as in --unit {role}={alternative}."
    )
    if header == role:
        sheet.notices.add(text)
    else:
        sheet.notices.warn(text)


def time_unit(header: str) -> str | None:
    """Return the unit of time that a header names, in the plural, or None unless it names exactly one."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    words = set(re.findall(r"[a-z]+", spaced.lower()))
    units = [unit for unit, spellings in _CLOCKS.items() if words & {unit, *spellings}]
    return units[0] if len(units) == 1 else None


def unit_setting(unit: str | None) -> dict[str, str]:
    """Return the settings of a table that record this unit of time; none if it is not known."""
    return {"time_unit": unit} if unit else {}
