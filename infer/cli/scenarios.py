"""The command that compares two scenarios under a saved fit."""

from argparse import Namespace
from typing import Any

import infer
from infer.cli import outputs, printing
from infer.cli.values import by_name, numbers

_PLACES = ("ages", "times", "doses")


def print_ratio(options: Namespace) -> "infer.Fit":
    """Print the ratios of --at against --against, write the files that are asked for, and return the fit."""
    at = _scenario("--at", options.at)
    against = _scenario("--against", options.against)
    where = {name: numbers(f"--{name}", getattr(options, name)) for name in _PLACES if getattr(options, name)}
    fitted = infer.load(options.fit)
    result = fitted.ratio(at, against, **where)
    writers = {"plot": result.plot, "report": result.report}
    outputs.deliver(options, lambda: printing.as_result(result, options.json), writers)
    return fitted


def _scenario(flag: str, entries: list[str]) -> dict[str, Any]:
    """Return the conditions of one flag. They stay text, for the table of conditions to match with the data's."""
    texts = by_name(flag, entries)
    return {name: numbers(f"{flag} {name}", text) if name in _PLACES else text for name, text in texts.items()}
