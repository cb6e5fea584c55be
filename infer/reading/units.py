"""Units, from a header or from the user. Values that look like another unit get a question, not a guess."""

import re

import pandas as pd

from infer.reading.cells import words_in
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, unknown

_DOSES = {"Gy": 1.0, "gray": 1.0, "cGy": 0.01, "rad": 0.01, "rads": 0.01, "mGy": 1e-3, "kGy": 1e3, "krad": 10.0}
_HOURS = {"s": 1 / 3600, "sec": 1 / 3600, "min": 1 / 60, "mins": 1 / 60, "minutes": 1 / 60}
_HOURS |= {"h": 1.0, "hr": 1.0, "hrs": 1.0, "hour": 1.0, "hours": 1.0, "d": 24.0, "day": 24.0, "days": 24.0}
_SHARES = {"fraction": 1.0, "percent": 0.01, "pct": 0.01, "%": 0.01}
_CLOCKS = {
    "years": "yr yrs",
    "months": "",
    "weeks": "wk wks",
    "days": "",
    "hours": "h hr hrs",
    "minutes": "mins",
    "cycles": "",
}
_ASSUMED = {"dose_rate": ("Gy/h", "Gy/min"), "gap": ("hours", "min")}
DAYS = {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0, "hours": 1 / 24, "minutes": 1 / 1440}
UNITS = {
    "dose": _DOSES,
    "dose_per_fraction": _DOSES,
    "dose_rate": {f"{dose}/{time}": a / b for dose, a in _DOSES.items() for time, b in _HOURS.items()},
    "gap": _HOURS,
    "fraction": _SHARES,
    "sd": _SHARES,
}


def is_unit(cell: str) -> bool:
    """Whether a cell under the header only gives its column's unit."""
    word = cell.strip("()[]").lower()
    names = [name.lower() for units in UNITS.values() for name in units if len(name) > 1]
    return word in (*names, *_CLOCKS, "%", "h") or bool(re.fullmatch(r"\([^\d()]+\)|\[[^\d\]]+\]", cell))


def factor(sheet: Sheet, role: str, header: str) -> float | None:
    """What turns this role's values into the standard unit; None if no unit is stated."""
    known = {name.lower(): value for name, value in UNITS[role].items()}
    if role in sheet.units:
        if sheet.units[role].lower() not in known:
            raise unknown(f"unit of {role}", sheet.units[role], UNITS[role])
        return known[sheet.units[role].lower()]
    text = re.sub(r"[\s_.]*(/|(?<![a-z])per(?![a-z]))[\s_.]*", "/", header.lower())
    text = re.sub(
        r"(gy|rads?)[\s_.·]*(h|hr|min|s)\b(\^?[-−⁻][1¹])?" if role == "dose_rate" else r"/fraction",
        lambda m: f"{m[1]}/{m[2]}" if m.groups() else "",
        text,
    )
    stated = [
        known[word]
        for word in re.findall(r"%|[a-z]+(?:/[a-z]+)?", text)
        if word in known and (role == "gap" or word != "d")
    ]
    bracket = re.search(r"[(\[](.+)[)\]]", header)
    if not stated and bracket and role.startswith(("dose", "gap")):
        raise InputError(
            f"{sheet.source}: the unit in {header!r} is not one of ours. Convert it, or give --unit {role}=UNIT."
        )
    return min(stated, default=None)  # "surviving fraction (%)" is in percent


def measured(sheet: Sheet, role: str) -> tuple[pd.Series, bool]:
    """A role's column in the standard unit, and whether a unit was stated."""
    text = sheet.text(role)
    scale = factor(sheet, role, sheet.used[role])
    if UNITS[role] is _SHARES and text.str.endswith("%").any():
        sheet.refuse(
            ~text.str.endswith("%") & (text != ""),
            f"some values of {role} have a % sign and this has none. Use one unit",
        )
        text, scale = text.str.removesuffix("%"), 0.01
    if (
        UNITS[role] is _DOSES
        and words_in(text)
        and (units := text.str.extract(r"\d ?([A-Za-z]+)$")[0].dropna()).isin(list(_DOSES)).any()
    ):
        in_cells = units.map(_DOSES).reindex(text.index)
        values = sheet.numbers(role, text.mask(in_cells.notna(), text.str.replace(r" ?[A-Za-z]+$", "", regex=True)))
        sheet.refuse(in_cells.isna() & (values > 0), f"some values of {role} have a unit and this has none. Add it")
        return values * in_cells.fillna(1.0), True
    if role == "dose_rate":
        text = text.mask(text.str.lower() == "acute", "inf")
    if scale not in (None, 1):
        sheet.notices.add(f"Multiplied {sheet.used[role]!r} by {scale:.6g} for its unit.")
    if scale is None and role in _ASSUMED:
        say = sheet.notices.add if sheet.used[role] == role else sheet.warn
        say(
            f"{sheet.used[role]!r} states no unit, so it is taken in {_ASSUMED[role][0]}. Repair times scale with it: "
            f"confirm or correct it, as in --unit {role}={_ASSUMED[role][1]}."
        )
    return sheet.numbers(role, text) * (scale or 1.0), scale is not None


def time_unit(header: str) -> dict[str, str]:
    """The setting that names the unit of a clock, if its header does."""
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower()))
    found = [unit for unit, spellings in _CLOCKS.items() if words & {unit, unit[:-1], *spellings.split()}]
    return {"time_unit": found[0]} if len(found) == 1 else {}
