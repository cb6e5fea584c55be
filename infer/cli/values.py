"""Values as they are typed on the command line."""

import math
import re

from infer.support.messages import InputError


def pairs(flag: str, entries: list[str]) -> list[tuple[str, str]]:
    for entry in entries:
        if "=" not in entry:
            raise InputError(f"{flag} {entry}: write it as NAME=VALUE.")
    return [(name.strip(), value.strip()) for name, _, value in (entry.partition("=") for entry in entries)]


def numbers(flag: str, text: str, most: int = 10_000) -> list[float]:
    """`3`, `3,5,8`, or a range of whole numbers such as `3-9`."""
    values: list[float] = []
    for part in text.split(","):
        if ends := re.fullmatch(r"\s*(\d{1,9})-(\d{1,9})\s*", part):
            low, high = map(int, ends.groups())
            if not 0 <= high - low < most:
                raise InputError(f"{flag} {text}: a range runs upwards, over at most {most:,} numbers.")
            values += map(float, range(low, high + 1))
        elif (value := number(part)) is not None:
            values.append(value)
        else:
            raise InputError(f"{flag} {text}: write numbers, as in 5 or 3,5,8 or 3-9.")
    return values


def number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return None if math.isnan(value) else value


def by_name(flag: str, entries: list[str], joined_by: str | None = None) -> dict[str, str]:
    """NAME=VALUE entries. Two values for one name are joined, or else refused."""
    found: dict[str, list[str]] = {}
    for name, value in dict.fromkeys(pairs(flag, entries)):
        found.setdefault(name, []).append(value)
    if joined_by is None and (twice := [name for name, values in found.items() if len(values) > 1]):
        raise InputError(f"{flag} {twice[0]} is given twice, as {' and '.join(found[twice[0]])}. Give it once.")
    return {name: (joined_by or "").join(values) for name, values in found.items()}
