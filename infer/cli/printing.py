"""Results to stdout; everything else to stderr."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

from infer.support.files import csv_text

if TYPE_CHECKING:
    import pandas as pd

type Plain = Mapping[str, Plain] | Sequence[Plain] | str | float | None


def as_json(value: Plain) -> None:
    def finite(value: Plain) -> Plain:
        if isinstance(value, dict):
            return {key: finite(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [finite(entry) for entry in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no NaN

    print(json.dumps(finite(value), indent=2, default=str))


class Result(Protocol):
    @property
    def warnings(self) -> list[str]: ...
    def to_dict(self) -> Mapping[str, Plain]: ...


def as_result(result: Result, json: bool, warnings: Iterable[str] | None = None) -> None:
    """The warnings are given even if nobody is reading the rest."""
    try:
        if json:
            as_json(result.to_dict())
        else:
            print(result)
        sys.stdout.flush()
    finally:
        _say(result.warnings if warnings is None else warnings)


def as_table(frame: "pd.DataFrame", json: bool) -> None:
    if json:
        as_json(frame.to_dict("records"))
    else:
        sys.stdout.write(csv_text(frame))


def warn(messages: Iterable[str]) -> None:
    sys.stdout.flush()
    _say(messages)


def _say(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)
