"""Print results to stdout and warnings to stderr, so that a result can be piped to another program."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from infer.support.files import csv_text

if TYPE_CHECKING:
    import pandas as pd

type Plain = Mapping[str, Plain] | Sequence[Plain] | str | float | None  # what JSON can hold


def as_json(value: Plain) -> None:
    """Print plain data as JSON."""
    print(json.dumps(_with_nulls(value), indent=2, default=str))


def _with_nulls(value: Plain) -> Plain:
    """Return the data with None in place of every NaN and infinity, which JSON does not have."""
    if isinstance(value, dict):
        return {key: _with_nulls(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_with_nulls(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


class Result(Protocol):
    """What `as_result` can print: an object with a readable `str`, warnings, and a form as plain data."""

    @property
    def warnings(self) -> list[str]: ...
    def to_dict(self) -> Mapping[str, Plain]: ...


def as_result(result: Result, json: bool, warnings: Iterable[str] | None = None) -> None:
    """Print a result as text or JSON, and then the warnings, which are by default those of the result.

    The warnings are printed even if stdout has been closed.
    """
    try:
        if json:
            as_json(result.to_dict())
        else:
            print(result)
        sys.stdout.flush()
    finally:
        _print_warnings(result.warnings if warnings is None else warnings)


def as_table(frame: "pd.DataFrame", json: bool) -> None:
    """Print a table as CSV, or as a JSON list of rows."""
    if json:
        as_json(frame.to_dict("records"))
    else:
        sys.stdout.write(csv_text(frame))


def warn(messages: Iterable[str]) -> None:
    """Print warnings to stderr, after everything that has been printed to stdout so far."""
    sys.stdout.flush()
    _print_warnings(messages)


def _print_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)
