"""Locates the bundled data sets. This module does not import pandas, so that listing them is quick."""

import tomllib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IN_WHEEL = _PACKAGE / "_bundled"
_IN_CHECKOUT = _PACKAGE.parent / "datasets"
FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT


class Bundled(str):
    """The name of a bundled data set, which is read even if a file has the same name."""


def catalogue() -> dict[str, dict[str, str]]:
    """Return the description of each bundled data set, by its name."""
    return tomllib.loads((FOLDER / "catalogue.toml").read_text(encoding="utf-8"))
