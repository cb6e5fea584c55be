"""The bundled data sets."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from infer.support.messages import unknown

if TYPE_CHECKING:
    from infer.tables.base import Table

_HERE = Path(__file__).parents[1]
FOLDER = _HERE / "_bundled" if (_HERE / "_bundled").is_dir() else _HERE.parent / "datasets"  # wheel, or checkout


class Bundled(str):
    """A data set's name, even if a file has it too."""


def catalogue() -> dict[str, dict[str, str]]:
    return tomllib.loads((FOLDER / "catalogue.toml").read_text(encoding="utf-8"))


def load_dataset(name: str, **options: Any) -> "Table":
    """A bundled data set, by name; `multihit datasets` lists them. Options are those of `infer.read`."""
    from infer.reading.reader import read

    if name not in catalogue():
        raise unknown("data set", name, catalogue())
    return read(Bundled(name), **options)
