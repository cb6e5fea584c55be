"""Parses age labels as people write them. The label 30-34 is the interval [30, 35)."""

import math
import re
from collections.abc import Sequence

from infer.support.messages import InputError

type Ages = str | Sequence[float]  # "30-84", or (30, 84)
type Band = tuple[float, float]  # the start, which is included, and the end, which is not

_NUMBER = r"(\d{1,6}(?:\.\d{1,6})?)"
_FILLER_WORDS = re.compile(r"\b(aged?|ages)\b|(?<![a-z])(years?|yrs?|y)\b\.?(\s+old|\s+of\b)?")
_DASH = r"\s*(?:-+|to|_)\s*"
_AND_ABOVE = r"\s*(?:\+|-|plus|(?:and|or|&) (?:over|older|above|more|up))"

# The usual bands that a spreadsheet takes for dates, and the months in them as several languages abbreviate them.
_DATE_LIKE_BANDS = {(1, 4), (5, 9), (10, 14), (1, 9), (5, 14), (10, 19)}
_MONTHS = {"jan": 1, "apr": 4, "avr": 4, "abr": 4, "may": 5, "mai": 5, "sep": 9, "oct": 10, "okt": 10}
_DATE_WITH_MONTH_NAME = r"(\d{1,2}\W{1,2}[^\W\d]{3,9}\.?|[^\W\d]{3,9}\W{1,2}\d{1,4})(\W\d{2,4})?"


def parse_band(label: str) -> Band | None:
    """Return the start and end of an age band, or None if the label is not an age.

    The end is infinite for an open band such as 85+, and NaN for a lone age such as 40.
    """
    if band := band_from_date(label):
        return band
    label = re.sub(r"^\d+=", "", label)  # SEER*Stat's "code=label"
    text = re.sub("[‐-―−]", "-", label.lower())
    text = _FILLER_WORDS.sub(" ", text).strip().removeprefix("'")

    if match := re.fullmatch(rf"[\[(]\s*{_NUMBER}\s*[,;]\s*({_NUMBER}|inf)\s*[\])]", text, re.ASCII):  # [30, 35)
        return float(match[1]), float(match[2])
    if match := re.fullmatch(_NUMBER + _DASH + _NUMBER, text, re.ASCII):  # 30-34
        start, end = float(match[1]), float(match[2])
        includes_last_year = start.is_integer() and end.is_integer() and end >= start
        return (start, end + 1) if includes_last_year else (start, end)
    if match := re.fullmatch(rf"(?:<|under|less than)\s*{_NUMBER}", text, re.ASCII):
        return 0.0, float(match[1])
    if match := re.fullmatch(rf"(?:<=|≤)\s*{_NUMBER}", text, re.ASCII):
        return 0.0, float(match[1]) + 1
    if match := re.fullmatch(rf"{_NUMBER}{_AND_ABOVE}|(?:>=|≥|>|over)\s*{_NUMBER}", text, re.ASCII):
        return float(match[1] or match[2]), math.inf
    if match := re.fullmatch(_NUMBER, text, re.ASCII):
        return float(match[1]), math.nan
    return None


def band_from_date(label: str) -> Band | None:
    """Return the band that a spreadsheet turned into this date: 5-9 becomes 05-Sep or 9 May, and 10-14 becomes Oct-14."""
    for pair in _pairs_in_date(label):
        first_age, last_age = sorted(pair)
        if (first_age, last_age) in _DATE_LIKE_BANDS:
            return first_age, last_age + 1.0
    return None


def _pairs_in_date(label: str) -> list[tuple[int, int]]:
    """Return the pairs of numbers from which a spreadsheet could have made this date; none if it is not a date."""
    text = re.sub(r"[ T]00:00(:00)?$", "", label.strip()).lower()
    month = next((number for name, number in _MONTHS.items() if name in text), None)
    if month and re.fullmatch(_DATE_WITH_MONTH_NAME, text):
        day_or_year = int(re.findall(r"\d+", text)[0])
        return [(month, day_or_year % 100)]
    match = re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)|(\d\d?)[./](\d\d?)[./](\d{4})", text)
    if not match:
        return []
    parts = match.group(1, 2, 3) if match[1] else match.group(6, 4, 5)
    year, first, second = map(int, parts)  # either of the last two may be the month
    pairs = [(first, second)]
    if 1 in (first, second):  # 10-14 becomes the 1st of October 2014
        month = second if first == 1 else first
        pairs.append((month, year % 100))
    return pairs


def is_total(label: str) -> bool:
    """Return whether a label names a total, such as "Total" or "All ages"."""
    return bool(re.match(r"(grand |sub)?totals?\b|all( |$)|overall$|sum$", label.lower()))


def is_unknown(label: str) -> bool:
    """Return whether a label says that the value is not known, such as "Not stated"."""
    return bool(re.search(r"unknown|not stated|unspecified|not known|^(ns|unk)$", label.lower()))


def age_range(ages: Ages) -> Band:
    """Return the interval meant by "30-84", "30+" or (30, 84). Both ends count as whole years of age."""
    try:
        band = parse_band(ages) if isinstance(ages, str) else (float(ages[0]), float(ages[1]) + 1)
    except (TypeError, ValueError, IndexError):
        band = None
    if band is None or not band[0] < band[1]:
        raise InputError(f"Cannot read the ages {ages!r}. Write them like 30-84, youngest first.")
    return band


def span_text(start: float, end: float) -> str:
    """Return the label that `parse_band` reads as this interval, such as "30-84" for [30, 85)."""
    if end == math.inf:
        return f"{start:g}+"
    if float(start).is_integer() and float(end).is_integer():
        return f"{start:g}-{end - 1:g}"
    return f"[{start:g}, {end:g})"
