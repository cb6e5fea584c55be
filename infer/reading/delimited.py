"""Splits a text file into a grid of cells, whatever its separator.

Python's csv module copes with titles, footers and ragged rows, but is slow. So Arrow reads the middle of a long file,
provided that it is regular enough for both to give the same cells.
"""

import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from infer.reading.cells import TEXT, map_cells, tidy
from infer.reading.decoding import decode
from infer.reading.grid import EDGE_LINES, MOST_CELLS, Grid, Rows
from infer.support.messages import InputError
from infer.tables.base import MOST_ROWS

_SEPARATORS = "\t;|,"  # in order of preference. Commas come last, because they also occur inside numbers.
_SAMPLE_CHARACTERS = 30_000  # from which the separator is guessed
_NEARLY_BEST = 0.8  # A preferred separator wins if it splits this share as many lines alike as the best one does.
_LINES_PER_SPACED_LINE = 3  # Spaces are the separator only if they split over 1 in this many lines alike.
_SPARE_LINES = 1000  # are allowed beyond the limit on rows, for titles and footers
_LONG_FILE_LINES = 4 * EDGE_LINES
_PRISM_SAMPLE_BYTES = 2000


def read_text(raw: bytes, name: str, encoding: str | None = None) -> Grid:
    """Return the cells of the text file `name`, whose content is `raw`."""
    if _is_prism(raw, name):
        raise InputError(f"{name} is a Prism project. Export its data table as CSV (File, Export), and give that.")
    notices: list[str] = []
    text = decode(raw, name, encoding, notices)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    line_count = text.count("\n")
    if line_count > MOST_ROWS + _SPARE_LINES:
        raise InputError(f"{name} has over {MOST_ROWS:,} rows, the limit. Select or aggregate first.")
    declared = re.match(r'"?sep=(.)"?\n', text)  # Excel's hint
    if declared:
        text = text[declared.end() - 1 :]  # its line break stays, so that the lines keep their numbers
    try:
        separator = declared[1] if declared else _guess_separator(text)
        grid = _split_with_arrow(text, name, separator, line_count) if line_count > _LONG_FILE_LINES else None
        if grid is None:
            grid = Grid.of(_split(text, separator), name, separator)
    except InputError:
        raise
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name} is not a readable table ({error}). Check its quotation marks.") from None
    if grid.cells.empty:
        raise InputError(f"{name} is empty. Give a file with a header row and data.")
    grid.notices = notices
    return grid


def _is_prism(raw: bytes, name: str) -> bool:
    """Return whether the file is a GraphPad Prism project, by its content or its suffix."""
    if b"<GraphPadPrismFile" in raw[:_PRISM_SAMPLE_BYTES] or raw.startswith(b"PCFFGRA4"):
        return True
    return name.lower().endswith((".pzfx", ".prism"))


def _guess_separator(text: str) -> str:
    """Return the separator that splits the most lines into the same number of cells."""
    sample = text[:_SAMPLE_CHARACTERS]

    def lines_alike(separator: str) -> int:
        widths = Counter(len(cells) for cells in _split(sample, separator).values() if len(cells) > 1)
        return max(widths.values(), default=0)

    scores = {separator: lines_alike(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    if best > 1:
        return next(separator for separator in _SEPARATORS if scores[separator] >= _NEARLY_BEST * best)
    spaced_lines = lines_alike(" ")
    all_lines = len(_split(sample, "\0"))  # the text has no such character, so no line is split
    return " " if spaced_lines > max(best, all_lines // _LINES_PER_SPACED_LINE) else ","


def _split(text: str, separator: str) -> Rows:
    """Return the tidied cells of each row that is not empty, by the number of the line on which the row starts."""
    if separator == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows = {}
    line = 1
    for cells in reader:
        cells = [tidy(cell) for cell in cells]
        if any(cells):
            rows[line] = cells
        line = reader.line_num + 1
    return rows


def _split_with_arrow(text: str, name: str, separator: str, line_count: int) -> Grid | None:
    """Return the cells that `_split` would give, or None unless each line in the middle is one regular row."""
    head, middle, tail = _cut_edges(text)
    if separator == " " or not separator.isascii():
        return None
    if head.count('"') % 2 or tail.count('"') % 2:
        return None  # a cut may lie inside a quoted cell
    if '"' in middle and (f'{separator} "' in middle or '\n "' in middle):
        return None  # Arrow does not see a quotation mark that follows a space
    middle_lines = line_count - 2 * EDGE_LINES + 1
    table = _arrow_table(middle, separator)
    if table is None or table.num_rows != middle_lines:
        return None
    middle_cells = _tidy_cells(table, middle, separator)

    tail_rows = {line + EDGE_LINES + middle_lines: cells for line, cells in _split(tail, separator).items()}
    grid = Grid.of(_split(head, separator) | tail_rows, name, separator)
    width = max(grid.cells.shape[1], table.num_columns)
    if width * middle_lines > MOST_CELLS:
        raise InputError(f"{name} has over {MOST_CELLS:,} cells, the limit. Save the table alone.")
    head_rows = int(np.sum(grid.cells.index <= EDGE_LINES))
    parts = [grid.cells[:head_rows], middle_cells, grid.cells[head_rows:]]
    grid.cells = pd.concat([part.reindex(columns=range(width), fill_value="").astype(TEXT) for part in parts])
    return grid


def _cut_edges(text: str) -> tuple[str, str, str]:
    """Return the first EDGE_LINES lines of the text, its middle, and its last EDGE_LINES lines."""
    middle_start = 0
    last_break = len(text)
    for _ in range(EDGE_LINES):
        middle_start = text.index("\n", middle_start) + 1
        last_break = text.rindex("\n", 0, last_break)
    tail_start = last_break + 1
    return text[:middle_start], text[middle_start:tail_start], text[tail_start:]


def _arrow_table(middle: str, separator: str) -> pa.Table | None:
    """Return the lines as columns of text, or None unless all have as many cells as the first."""
    from pyarrow import csv as arrow_csv

    first_line = middle[: middle.index("\n")]
    first_row = next(csv.reader([first_line], delimiter=separator), [])
    names = [str(position) for position in range(len(first_row))]
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(middle.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values='"' in middle),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None


def _tidy_cells(table: pa.Table, middle: str, separator: str) -> pd.DataFrame:
    """Return Arrow's columns tidied, by line number and without empty rows. The text shows which steps can be skipped."""
    lines = pd.RangeIndex(EDGE_LINES + 1, EDGE_LINES + 1 + table.num_rows, name="line")
    other_spaces = "\t\v\f".replace(separator, "")
    may_be_untidy = not middle.isascii() or "  " in middle or any(space in middle for space in other_spaces)
    has_spaces = " " in middle
    columns = {}
    for position, column in enumerate(table.columns):
        if has_spaces:
            column = pc.ascii_trim_whitespace(column)
        cells = pd.Series(pd.array(column, TEXT), lines)
        if may_be_untidy and cells.str.contains(r"[^!-~ ]|  ").any():
            cells = map_cells(cells, tidy, TEXT)
        columns[position] = cells
    frame = pd.DataFrame(columns)
    if (frame[0] != "").all():
        return frame
    return frame[(frame != "").any(axis=1)]
