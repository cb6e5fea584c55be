"""From a file to rows of text cells, whatever the encoding and separator."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infer.reading.cells import TEXT, each, frame_of, tidy
from infer.reading.code_pages import code_page
from infer.support.messages import InputError
from infer.tables.base import MOST_ROWS

MOST_CELLS = 25 * MOST_ROWS
_EDGE = 300  # lines at each end of a long file, where titles and footers may be
MOST_BYTES = 200 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Grid:
    cells: pd.DataFrame  # by line number and position; no empty rows
    source: str
    separator: str | None  # None when numbers were stored as numbers
    widths: dict[int, int] = field(default_factory=dict)  # of the first lines, before they were padded
    notices: list[str] = field(default_factory=list)
    notes: str = ""  # what the file says about itself
    names: list[str] | None = None  # where a format supplies the header
    overlapping: list[str] = field(default_factory=list)  # columns whose groups share cases
    age_codes: str | None = None
    dictionary: Path | None = None  # a file that explains this one

    @classmethod
    def of(cls, rows: dict[int, list[str]], source: str, separator: str | None) -> "Grid":
        width = max(map(len, rows.values()), default=0)
        if width * len(rows) > MOST_CELLS or width > 20_000:
            raise InputError(
                f"{source} has over {MOST_CELLS:,} cells or 20,000 columns, the limits. Save the table alone."
            )
        widths = {line: len(rows[line]) for line in list(rows)[:_EDGE]}
        return cls(frame_of(list(rows.values()), list(rows), width), source, separator, widths)

    def rows(self, part: slice) -> dict[int, list[str]]:
        some = self.cells.iloc[part]
        return dict(zip(some.index.tolist(), some.to_numpy().tolist(), strict=True))


def read_bytes(path: Path) -> bytes:
    """Unpacked, if it is gzip."""
    too_large = InputError(f"{path.name} is over the limit of {MOST_BYTES >> 20} MB. Export fewer rows or columns.")
    try:
        if path.stat().st_size > MOST_BYTES:
            raise too_large
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a data file.") from None
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path.name} is a damaged or truncated gzip file. Copy it again.") from None
    if len(raw) > MOST_BYTES:
        raise too_large
    return raw


def decode(raw: bytes, name: str, encoding: str | None, notices: list[str]) -> str:
    encoding = encoding or next((each for mark, each in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"{name} cannot be read as {encoding}. Save it as UTF-8, or give --encoding.") from None
        mostly = raw.decode("utf-8", errors="replace")
        encoding = "utf-8" if 3 * mostly.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", mostly)) else code_page(raw)
        text = raw.decode(encoding, errors="replace")
        notices.append(f"{name} is not clean UTF-8; read it as {encoding}. If names look wrong, give --encoding.")
    if "\0" in text:
        raise InputError(f"{name} is not a text file or an .xlsx workbook. Save it as CSV.")
    return text.lstrip("\ufeff")


def read_text(raw: bytes, name: str, encoding: str | None = None) -> Grid:
    notices: list[str] = []
    if b"<GraphPadPrismFile" in raw[:2000] or raw.startswith(b"PCFFGRA4") or name.lower().endswith((".pzfx", ".prism")):
        raise InputError(f"{name} is a Prism project. Export its data table as CSV (File, Export), and give that.")
    text = decode(raw, name, encoding, notices)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (lines := text.count("\n")) > MOST_ROWS + 1000:
        raise InputError(f"{name} has over {MOST_ROWS:,} rows, the limit. Select or aggregate first.")
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint
        text = text[declared.end() - 1 :]
    try:
        separator = declared[1] if declared else _separator(text)
        grid = (lines > 4 * _EDGE and _in_bulk(text, name, separator, lines)) or Grid.of(
            _split(text, separator), name, separator
        )
    except (csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name} is not a readable table ({error}). Check its quotation marks.") from None
    if grid.cells.empty:
        raise InputError(f"{name} is empty. Give a file with a header row and data.")
    grid.notices = notices
    return grid


def _in_bulk(text: str, name: str, separator: str, lines: int) -> Grid | None:
    """The same as `_split`, with Arrow for the middle of the file. None unless each line there is one regular row."""
    from pyarrow import csv as arrow_csv

    start, end = 0, len(text)
    for _ in range(_EDGE):
        start, end = text.index("\n", start) + 1, text.rindex("\n", 0, end)
    head, middle, tail = text[:start], text[start : end + 1], text[end + 1 :]
    if separator == " " or not separator.isascii() or head.count('"') % 2 or tail.count('"') % 2:
        return None
    if '"' in middle and (f'{separator} "' in middle or '\n "' in middle):
        return None
    first = next(csv.reader([middle[: middle.index("\n")]], delimiter=separator), [])
    names, count = [str(n) for n in range(len(first))], lines - 2 * _EDGE + 1
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(middle.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values='"' in middle),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    index = pd.RangeIndex(_EDGE + 1, _EDGE + 1 + count, name="line")
    untidy = not middle.isascii() or "  " in middle or any(mark in middle for mark in "\t\v\f".replace(separator, ""))
    columns = {}
    for n, column in enumerate(table.columns):
        cells = pd.Series(pd.array(pc.ascii_trim_whitespace(column) if " " in middle else column, TEXT), index)
        columns[n] = each(cells, tidy, TEXT) if untidy and cells.str.contains(r"[^!-~ ]|  ").any() else cells
    bulk = pd.DataFrame(columns)
    if not (filled := bulk[0] != "").all():
        bulk = bulk[filled | (bulk != "").any(axis=1)]
    after = {line + _EDGE + count: cells for line, cells in _split(tail, separator).items()}
    grid = Grid.of(_split(head, separator) | after, name, separator)
    if (width := max(grid.cells.shape[1], len(names))) * count > MOST_CELLS:
        raise InputError(f"{name} has over {MOST_CELLS:,} cells, the limit. Save the table alone.")
    above = int(np.sum(grid.cells.index <= _EDGE))
    parts = [grid.cells[:above], bulk, grid.cells[above:]]
    grid.cells = pd.concat([part.reindex(columns=range(width), fill_value="").astype(TEXT) for part in parts])
    return grid


def _split(text: str, separator: str) -> dict[int, list[str]]:
    if separator == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows, line = {}, 1
    for cells in reader:
        cells = [tidy(cell) for cell in cells]
        if any(cells):
            rows[line] = cells
        line = reader.line_num + 1
    return rows


def _separator(text: str) -> str:
    """The one that splits most lines into the same number of cells. Commas last: they also occur inside numbers."""
    sample = text[:30_000]

    def agreement(separator: str) -> int:
        widths = Counter(len(cells) for cells in _split(sample, separator).values() if len(cells) > 1)
        return max(widths.values(), default=0)

    scores = {separator: agreement(separator) for separator in "\t;|,"}
    best = max(scores.values())
    if best > 1:
        return next(each for each, score in scores.items() if score >= 0.8 * best)
    return " " if agreement(" ") > max(best, len(_split(sample, "\0")) // 3) else ","
