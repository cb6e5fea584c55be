"""Parse values as they are typed on the command line. The `flag` arguments serve only to word the errors."""

import math
import re

from infer.support.messages import InputError

_RANGE = re.compile(r"\s*(\d{1,9})-(\d{1,9})\s*")  # two whole numbers, as in 3-9


def pairs(flag: str, entries: list[str]) -> list[tuple[str, str]]:
    """Split each NAME=VALUE entry at its first equals sign."""
    parsed = []
    for entry in entries:
        name, equals, value = entry.partition("=")
        if not equals:
            raise InputError(f"{flag} {entry}: write it as NAME=VALUE.")
        parsed.append((name.strip(), value.strip()))
    return parsed


def numbers(flag: str, text: str, most: int = 10_000) -> list[float]:
    """Parse `3`, `3,5,8`, or a range of whole numbers such as `3-9`.

    A range may hold at most `most` numbers, so that a typing mistake does not fill the memory.
    """
    values: list[float] = []
    for part in text.split(","):
        if ends := _RANGE.fullmatch(part):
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
    """Return the number that the text spells, or None if it spells none. "nan" does not count as a number."""
    try:
        value = float(text)
    except ValueError:
        return None
    return None if math.isnan(value) else value


def by_name(flag: str, entries: list[str], joined_by: str | None = None) -> dict[str, str]:
    """Turn NAME=VALUE entries into a dictionary. An entry that is repeated exactly counts once.

    Different values for one name are joined with `joined_by`, or refused if that is None.
    """
    values_by_name: dict[str, list[str]] = {}
    for name, value in dict.fromkeys(pairs(flag, entries)):
        values_by_name.setdefault(name, []).append(value)
    if joined_by is not None:
        return {name: joined_by.join(values) for name, values in values_by_name.items()}
    for name, values in values_by_name.items():
        if len(values) > 1:
            raise InputError(f"{flag} {name} is given twice, as {' and '.join(values)}. Give it once.")
    return {name: values[0] for name, values in values_by_name.items()}
