"""Parses numbers as people write them: with decimal commas, thousands marks, and words for a missing value."""

import math
import re
from collections.abc import Iterable

MISSING = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", ".", "..", "-", "–", "—", "<na>", "nat"}
DECIMAL_MARKS = (".", ",")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}([ '’_]\d{3})+([.,]\d*)?")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with these marks. Groups of two digits are allowed too, as in 1,23,456."""
    whole_part = rf"(\d+|[1-9]\d{{0,2}}(\{thousands}\d{{2,3}})*\{thousands}\d{{3}})"
    return re.compile(rf"[-+]?({whole_part}(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # by decimal mark


def _undecorated(text: str) -> str:
    """Return the text without a spreadsheet's quoting, or the spaces and apostrophes that separate thousands."""
    text = text.strip().replace("−", "-").removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # a spreadsheet's way to keep a cell as text
        text = text[2:-1]
    return re.sub(r"[ '’_]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def parse_number(text: str, decimal: str = ".") -> float | None:
    """Return the number in the text, NaN for a missing value, or None if it is not a number with this decimal mark."""
    text = _undecorated(text)
    if text.lower() in MISSING:
        return math.nan
    if text.lower() in ("inf", "infinity"):
        return math.inf
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    thousands = "," if decimal == "." else "."
    return float(text.replace(thousands, "").replace(",", "."))


def is_number(text: str) -> bool:
    """Return whether the text is a number with either decimal mark, or a missing value."""
    return any(parse_number(text, mark) is not None for mark in DECIMAL_MARKS)


def is_ambiguous(text: str) -> bool:
    """Return whether the mark in a number could be a decimal or a thousands mark, as in 1,234."""
    return bool(_AMBIGUOUS.fullmatch(text.strip()))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that these cells prove to be in use. A cell proves one if it can be read only that way."""
    proven = set()
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [mark for mark in DECIMAL_MARKS if _PATTERNS[mark].fullmatch(_undecorated(cell))]
            if len(possible) == 1:
                proven.add(possible[0])
    return proven
