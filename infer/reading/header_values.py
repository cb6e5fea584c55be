"""Splits headers that hold the level of a factor as well as a name.

For example, `IncidencesAge40To44` is the stub "incidences" at the level 40-44 of age. Each function whose name starts
with `by_` looks for one factor.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from infer.reading import headers
from infer.reading.ages import is_total, is_unknown, parse_band


class Split(NamedTuple):
    """A header in two parts."""

    stub: str  # what the column holds; perhaps empty
    level: str  # the value of the factor, such as "40-44", "1990" or "2 Gy"


type Splitter = Callable[[str], Split | None]

_SEXES = r"females?|males?|women|men|both( sexes)?|persons|total"
_BAND = (
    r"(?:under|less than|<=?|>=?|≥|over) ?\d{1,3}|\d{1,3} ?(?:to|-| |\.) ?\d{1,3}|"
    r"\d{1,3} ?(?:\+|plus|(?:and|or) (?:over|older|above))|\d{1,3}"
)
_DOSE_UNITS = {"gy": "Gy", "cgy": "cGy", "mgy": "mGy", "kgy": "kGy"}
_UNIT_IN_HEADER = r"\(\D*?\)|%"
# A stub, and then one of: a word such as "dish" with a number or letter; a number; a letter on its own.
_REPLICATE = (
    r"(.*?)[ _.#-]*(?:(?<![a-z])(?:rep(?:licate|eat)?|dish|well|plate|flask|r|y|n)[ _.#-]*"
    r"(\d\d?|(?<![a-z])[a-h])|(?<!\d)(\d\d?)|[ _]([a-h]))"
)


def by_age(header: str) -> Split | None:
    """Split a header that holds an age band, a total over ages, or an unknown age. Otherwise return None."""
    if parse_band(header):
        could_be_ages = re.fullmatch(r"\d\d-\d\d", header)  # 60-64 may be a period too; the layout decides
        if by_period(header) and not could_be_ages:
            return None
        return Split("", header)
    text = _spaced(header)
    if match := re.fullmatch(r"(\D*?) ?(all ages?|(?:age )?(?:unknown|not stated)|total)", text):
        return Split(_stub(match[1]), "unknown" if is_unknown(match[2]) else "total")
    match = re.fullmatch(rf"(\D*?) ?({_BAND})(\D*)", text)
    if not match:
        return None
    before, band, after = match.groups()
    if band.isdecimal() and "age" not in before:
        return None  # a lone number could be anything
    band = re.sub(r"(?<=\d)[ .](?=\d)", "-", band)
    return Split(_stub(before, after), band) if parse_band(band) else None


def by_period(header: str) -> Split | None:
    """Split a header that holds a year or a span of years, even one such as 61-65. Otherwise return None."""
    if re.fullmatch(r"X?\d\d[-–./_]\d\d", header):  # R puts an X before a name that starts with a digit
        return Split("", re.sub(r"[–./_]", "-", header.removeprefix("X")))
    match = re.fullmatch(r"(\D*?) ?((?:18|19|20)\d\d)(?: ?(?:to|[-./ ]) ?(\d\d(?:\d\d)?))?(\D*)", _spaced(header))
    if not match:
        return None
    before, first_year, last_year, after = match.groups()
    return Split(_stub(before, after), f"{first_year}-{last_year}" if last_year else first_year)


def by_sex(header: str) -> Split | None:
    """Split a header that holds a sex, or a word for both sexes. Otherwise return None."""
    match = re.fullmatch(rf"(?:(.*?)[ .,:(-]+)?({_SEXES})\b(.*)", _spaced(header))
    if not match:
        return None
    before = match[1] or ""
    after = match[4].strip(")")
    return Split(headers.words(f"{before} {after}"), match[2].capitalize())


def by_dose(header: str) -> Split | None:
    """Split a header that holds a dose with its unit, and drop any replicate's label after it. Otherwise return None."""
    match = re.fullmatch(r"(\D*?)[ _]*(\d[\d.,]*)[ _.]?([cmk]?gy|rads?)(?![a-z])(.*)", header, re.IGNORECASE)
    if not match:
        return None
    before, amount, unit, after = match.groups()
    after = re.sub(r"\b(rep\w*|dish|well|plate|[a-z]?\d+|[a-f])\b", " ", headers.words(after))
    stub = " ".join([*headers.words(before).split(), *after.split()])
    stub = stub.removeprefix("dose").strip(" x")
    return Split(stub, f"{amount} {_DOSE_UNITS.get(unit.lower(), 'rad')}")


def by_replicate(header: str) -> Split:
    """Split a header such as `Colonies 2`, `SF.1`, `Well B` or `Rep3`. The level is empty if there is no such label.

    The stub keeps its case, and its unit.
    """
    units = re.findall(_UNIT_IN_HEADER, header)
    unit = units[0] if units else ""
    stub = re.sub(_UNIT_IN_HEADER, " ", header).strip()
    label = ""
    if match := re.fullmatch(_REPLICATE, stub, re.IGNORECASE):
        stub = match[1]
        label = match[2] or match[3] or match[4]
    return Split(f"{stub} {unit}".strip(), label)


def is_total_or_unknown(label: str) -> bool:
    """Return whether a label stands among the levels of a factor without being one."""
    return is_total(label) or is_unknown(label)


def _spaced(header: str) -> str:
    """Return the header in lower case, with spaces between its words and numbers: `Age40To44` becomes "age 40 to 44"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])|_", " ", header)
    text = re.sub("[‐-―−]", "-", text)
    return " ".join(text.lower().split())


def _stub(*parts: str) -> str:
    """Join the text around an age or a year, without the words that only name the factor."""
    text = re.sub(r"\b(ages?|aged|x|years?|yrs)\b", " ", " ".join(parts))
    return text.strip(" .,:-").replace("  ", " ")
