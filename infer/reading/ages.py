"""Age labels as they are written. The label 30-34 is the interval [30, 35)."""

import math
import re
from typing import Any

from infer._messages import InputError

_NUMBER = r"(\d{1,6}(?:\.\d{1,6})?)"
_WORDS = re.compile(r"\b(aged?|ages)\b|(?<![a-z])(years?|yrs?|y)\b\.?(\s+old|\s+of\b)?")
_DASH = r"\s*(?:-+|to|_)\s*"


def parse_band(label: str) -> tuple[float, float] | None:
    """(start, end), the end infinite for an open band and NaN for a lone age. None if this is no age label."""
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


def is_total(label: str) -> bool:
    return bool(re.match(r"(grand |sub)?totals?\b|all( |$)|overall|sum$", label.lower()))


def is_unknown(label: str) -> bool:
    return bool(re.search(r"unknown|not stated|unspecified|^(ns|unk)$", label.lower()))


def age_range(ages: Any) -> tuple[float, float]:
    """The interval meant by "30-84", "30+" or (30, 84): both ends count as whole years of age."""
    try:
        band = parse_band(ages) if isinstance(ages, str) else (float(ages[0]), float(ages[1]) + 1)
    except (TypeError, ValueError, IndexError):
        band = None
    if band is None or not band[0] < band[1]:
        raise InputError(f"Cannot read the ages {ages!r}. Write them like 30-84, youngest first.")
    return band
