"""Headers that hold a value as well as a name: `IncidencesAge40To44` is the stub "incidences" at the level 40-44."""

import re
from collections.abc import Callable

from infer.reading import headers
from infer.reading.ages import is_total, is_unknown, parse_band

type Split = tuple[str, str]  # the stub, in lower case and perhaps empty, and the level
type Splitter = Callable[[str], Split | None]

_SEXES = r"females?|males?|women|men|both( sexes)?|persons|total"
_BAND = (
    r"(?:under|less than|<=?|>=?|≥|over) ?\d{1,3}|\d{1,3} ?(?:to|-| |\.) ?\d{1,3}|"
    r"\d{1,3} ?(?:\+|plus|(?:and|or) (?:over|older|above))|\d{1,3}"
)


def _spaced(header: str) -> str:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])|_", " ", header)
    return " ".join(re.sub("[‐-―−]", "-", text).lower().split())


def _stub(*parts: str) -> str:
    return re.sub(r"\b(ages?|aged|x|years?|yrs)\b", " ", " ".join(parts)).strip(" .,:-").replace("  ", " ")


def by_age(header: str) -> Split | None:
    if parse_band(header):
        return None if by_period(header) and not re.fullmatch(r"\d\d-\d\d", header) else ("", header)
    text = _spaced(header)
    if found := re.fullmatch(r"(\D*?) ?(all ages?|(?:age )?(?:unknown|not stated)|total)", text):
        return _stub(found[1]), "unknown" if is_unknown(found[2]) else "total"
    found = re.fullmatch(rf"(\D*?) ?({_BAND})(\D*)", text)
    if not found or (found[2].isdecimal() and "age" not in found[1]):
        return None
    band = re.sub(r"(?<=\d)[ .](?=\d)", "-", found[2])
    return (_stub(found[1], found[3]), band) if parse_band(band) else None


def by_period(header: str) -> Split | None:
    """Two-digit spans, as in 61-65, count too."""
    if re.fullmatch(r"X?\d\d[-–./_]\d\d", header):
        return "", re.sub(r"[–./_]", "-", header.removeprefix("X"))
    found = re.fullmatch(r"(\D*?) ?((?:18|19|20)\d\d)(?: ?(?:to|[-./ ]) ?(\d\d(?:\d\d)?))?(\D*)", _spaced(header))
    return found and (_stub(found[1], found[4]), "-".join(filter(None, found.group(2, 3))))


def by_sex(header: str) -> Split | None:
    found = re.fullmatch(rf"(?:(.*?)[ .,:(-]+)?({_SEXES})\b(.*)", _spaced(header))
    return found and (headers.words(f"{found[1] or ''} {found[4].strip(')')}"), found[2].capitalize())


def by_dose(header: str) -> Split | None:
    """What follows the dose is a replicate's label, unless it names what is counted."""
    found = re.fullmatch(r"(\D*?)[ _]*(\d[\d.,]*)[ _.]?([cmk]?gy|rads?)(?![a-z])(.*)", header, re.IGNORECASE)
    if not found:
        return None
    unit = {"gy": "Gy", "cgy": "cGy", "mgy": "mGy", "kgy": "kGy"}.get(found[3].lower(), "rad")
    after = re.sub(r"\b(rep\w*|dish|well|plate|[a-z]?\d+|[a-f])\b", " ", headers.words(found[4]))
    return " ".join(f"{headers.words(found[1])} {after}".split()).removeprefix("dose").strip(" x"), f"{found[2]} {unit}"


def by_replicate(header: str) -> Split:
    """`Colonies 2`, `SF.1`, `Well B` and `Rep3`, less their number."""
    unit = " ".join(re.findall(r"\(\D*?\)|%", header)[:1])
    text = re.sub(r"\(\D*?\)|%", " ", header).strip()
    found = re.fullmatch(
        r"(.*?)[ _.#-]*(?:(?<![a-z])(?:rep(?:licate|eat)?|dish|well|plate|flask|r|y|n)[ _.#-]*"
        r"(\d\d?|(?<![a-z])[a-h])|(?<!\d)(\d\d?)|[ _]([a-h]))",
        text,
        re.IGNORECASE,
    )
    stub, label = (found[1], found[2] or found[3] or found[4]) if found else (text, "")
    return f"{stub} {unit}".strip(), label


def is_summary(level: str) -> bool:
    return is_total(level) or is_unknown(level)
