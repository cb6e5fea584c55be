"""The `Grid`, which holds all of a file as rows of text cells, and the limits on the size of a file."""

import gzip
import io
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from infer.reading.cells import frame_of
from infer.support.messages import InputError
from infer.tables.base import MOST_ROWS

type Rows = dict[int, list[str]]  # the cells of each line, by its number

# These limits bound the memory that a file can take.
MOST_CELLS = 25 * MOST_ROWS
_MOST_COLUMNS = 20_000
MOST_MEGABYTES = 200
MOST_BYTES = MOST_MEGABYTES * 2**20

EDGE_LINES = 300  # Titles and footers may lie within this many lines of each end of a long file.
_GZIP_SIGNATURE = b"\x1f\x8b"


@dataclass
class Grid:
    """All the cells of a file as text, before its header has been found."""

    cells: pd.DataFrame  # by line number and position, without empty rows
    source: str  # the file's name, for messages
    separator: str | None  # None when numbers were stored as numbers
    widths: dict[int, int] = field(default_factory=dict)  # how many cells the first lines had before they were padded
    notices: list[str] = field(default_factory=list)
    # An export format may fill in the rest.
    notes: str = ""  # what the file says about itself
    names: list[str] | None = None  # the header, if the file has none of its own
    overlapping: list[str] = field(default_factory=list)  # columns whose groups share cases
    age_codes: str | None = None
    dictionary: Path | None = None  # a file that explains this one

    @classmethod
    def of(cls, rows: Rows, source: str, separator: str | None) -> "Grid":
        """Return a grid of these rows, in which short rows are padded with blanks."""
        width = max(map(len, rows.values()), default=0)
        if width * len(rows) > MOST_CELLS or width > _MOST_COLUMNS:
            raise InputError(
                f"{source} has over {MOST_CELLS:,} cells or {_MOST_COLUMNS:,} columns, the limits. Save the table alone."
            )
        widths = {line: len(rows[line]) for line in list(rows)[:EDGE_LINES]}
        return cls(frame_of(list(rows.values()), list(rows), width), source, separator, widths)

    def rows(self, positions: slice) -> Rows:
        """Return the rows at these positions as lists of cells, by line number."""
        selected = self.cells.iloc[positions]
        return dict(zip(selected.index.tolist(), selected.to_numpy().tolist(), strict=True))


def read_bytes(path: Path) -> bytes:
    """Return the content of a file, unpacked if it is gzipped."""
    too_large = InputError(f"{path.name} is over the limit of {MOST_MEGABYTES} MB. Export fewer rows or columns.")
    try:
        if path.stat().st_size > MOST_BYTES:
            raise too_large
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a data file.") from None
    if raw.startswith(_GZIP_SIGNATURE):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path.name} is a damaged or truncated gzip file. Copy it again.") from None
    if len(raw) > MOST_BYTES:
        raise too_large
    return raw
