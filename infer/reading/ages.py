"""Age labels as they are written. The label 30-34 is the interval [30, 35)."""

import math
import re
from collections.abc import Sequence

from infer.support.messages import InputError

type Ages = str | Sequence[float]  # "30-84", or (30, 84)

_NUMBER = r"(\d{1,6}(?:\.\d{1,6})?)"
_WORDS = re.compile(r"\b(aged?|ages)\b|(?<![a-z])(years?|yrs?|y)\b\.?(\s+old|\s+of\b)?")
_DATE_LIKE = {(1, 4), (5, 9), (10, 14), (1, 9), (5, 14), (10, 19)}
_MONTHS = {"jan": 1, "apr": 4, "avr": 4, "abr": 4, "may": 5, "mai": 5, "sep": 9, "oct": 10, "okt": 10}
_DASH = r"\s*(?:-+|to|_)\s*"


def parse_band(label: str) -> tuple[float, float] | None:
    """(start, end), the end infinite for an open band and NaN for a lone age. None if this is no age label."""
    if found_date := band_from_date(label):
        return found_date
    label = re.sub(r"^\d+=", "", label)  # SEER*Stat's "code=label"
    text = _WORDS.sub(" ", re.sub("[‐-―−]", "-", label.lower())).strip().removeprefix("'")
    if found := re.fullmatch(rf"[\[(]\s*{_NUMBER}\s*[,;]\s*({_NUMBER}|inf)\s*[\])]", text, re.ASCII):
        return float(found[1]), float(found[2])
    if found := re.fullmatch(_NUMBER + _DASH + _NUMBER, text, re.ASCII):
        start, end = float(found[1]), float(found[2])
        return start, end + 1 if start.is_integer() and end.is_integer() and end >= start else end
    if found := re.fullmatch(rf"(?:<|under|less than)\s*{_NUMBER}", text, re.ASCII):
        return 0.0, float(found[1])
    if found := re.fullmatch(rf"(?:<=|≤)\s*{_NUMBER}", text, re.ASCII):
        return 0.0, float(found[1]) + 1
    above = r"\s*(?:\+|-|plus|(?:and|or|&) (?:over|older|above|more|up))"
    if found := re.fullmatch(rf"{_NUMBER}{above}|(?:>=|≥|>|over)\s*{_NUMBER}", text, re.ASCII):
        return float(found[1] or found[2]), math.inf
    if found := re.fullmatch(_NUMBER, text, re.ASCII):
        return float(found[1]), math.nan
    return None


def band_from_date(label: str) -> tuple[float, float] | None:
    """The band that a spreadsheet turned into a date: 5-9 becomes 05-Sep or 9 May, and 10-14 becomes Oct-14."""
    text = re.sub(r"[ T]00:00(:00)?$", "", label.strip()).lower()
    month = next((number for name, number in _MONTHS.items() if name in text), None)
    if month and re.fullmatch(r"(\d{1,2}\W{1,2}[^\W\d]{3,9}\.?|[^\W\d]{3,9}\W{1,2}\d{1,4})(\W\d{2,4})?", text):
        pairs = [(month, int(re.findall(r"\d+", text)[0]) % 100)]
    elif found := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)|(\d\d?)[./](\d\d?)[./](\d{4})", text):
        year, a, b = map(int, found.group(1, 2, 3) if found[1] else found.group(6, 4, 5))
        pairs = [(a, b), *([(a * b, year % 100)] if 1 in (a, b) else [])]
    else:
        return None
    return next(((low, high + 1.0) for low, high in map(sorted, pairs) if (low, high) in _DATE_LIKE), None)


def is_total(label: str) -> bool:
    return bool(re.match(r"(grand |sub)?totals?\b|all( |$)|overall$|sum$", label.lower()))


def is_unknown(label: str) -> bool:
    return bool(re.search(r"unknown|not stated|unspecified|not known|^(ns|unk)$", label.lower()))


def age_range(ages: Ages) -> tuple[float, float]:
    """The interval meant by "30-84", "30+" or (30, 84): both ends count as whole years of age."""
    try:
        band = parse_band(ages) if isinstance(ages, str) else (float(ages[0]), float(ages[1]) + 1)
    except (TypeError, ValueError, IndexError):
        band = None
    if band is None or not band[0] < band[1]:
        raise InputError(f"Cannot read the ages {ages!r}. Write them like 30-84, youngest first.")
    return band
