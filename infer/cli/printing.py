"""Results to stdout; everything else to stderr."""

import json
import math
import sys
from collections.abc import Iterable
from typing import Any


def as_json(value: Any) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(entry) for key, entry in value.items()}
        if isinstance(value, list):
            return [finite(entry) for entry in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no NaN

    print(json.dumps(finite(value), indent=2, default=str))


def as_table(frame: Any, json: bool) -> None:
    from infer.support.files import csv_text

    if json:
        as_json(frame.to_dict("records"))
    else:
        sys.stdout.write(csv_text(frame))


def warn(messages: Iterable[str]) -> None:
    sys.stdout.flush()
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)
