"""The bundled data sets."""

import tomllib
from pathlib import Path

_HERE = Path(__file__).parents[1]
FOLDER = _HERE / "_bundled" if (_HERE / "_bundled").is_dir() else _HERE.parent / "datasets"  # wheel, or checkout


class Bundled(str):
    """A data set's name, even if a file has it too."""


def catalogue() -> dict[str, dict[str, str]]:
    return tomllib.loads((FOLDER / "catalogue.toml").read_text(encoding="utf-8"))
