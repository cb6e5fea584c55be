"""Reads the table in an .xlsx workbook as a grid of text cells."""

import io
import re
import warnings
import zipfile
from datetime import datetime
from typing import TYPE_CHECKING

from infer.reading import headers
from infer.reading.cells import tidy
from infer.reading.grid import MOST_BYTES, MOST_CELLS, MOST_MEGABYTES, Grid, Rows
from infer.support.messages import InputError, listed, unknown

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_MOST_MERGED = 200_000  # cells. This bounds the time and memory that opening a workbook can take.
# The size of an Excel sheet, which a merged range of whole rows or columns reaches.
_EXCEL_COLUMNS = 2**14
_EXCEL_ROWS = 2**20
_ROWS_SEARCHED = 60  # for a header, to tell a sheet of data from one of notes
_PERCENT_DIGITS = 13  # Few enough significant digits to hide the rounding error of multiplying by 100.


def read_workbook(raw: bytes, name: str, sheet: str | None) -> Grid:
    """Return the cells of the worksheet `sheet`, or else of the only worksheet that holds a table."""
    worksheets = {worksheet.title: worksheet for worksheet in _open(raw, name).worksheets}
    if sheet is not None and str(sheet) not in worksheets:
        raise unknown(f"sheet of {name}", sheet, worksheets)
    contents = {title: _rows(worksheet, name) for title, worksheet in worksheets.items() if sheet in (None, title)}
    filled = [title for title, rows in contents.items() if rows]
    if not filled:
        raise InputError(f"{name} is empty.")
    titles = [title for title in filled if _has_header(contents[title])] or filled
    if len(titles) > 1:
        raise InputError(f"{name} has tables on the sheets {listed(map(repr, titles))}. Choose one with --sheet.")
    grid = Grid.of(contents[titles[0]], name, None)
    if len(worksheets) > 1:
        grid.notices.append(f"Read the sheet {titles[0]!r}.")
    return grid


def _open(raw: bytes, name: str) -> "Workbook":
    """Return the workbook, with values in place of formulas, after checking that it is not too large to load."""
    from openpyxl import load_workbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        size = sum(member.file_size for member in archive.infolist())
        if size > MOST_BYTES:
            raise InputError(f"{name} unpacks to more than the limit of {MOST_MEGABYTES} MB. Save the sheet as CSV.")
        _check_merged(archive, name)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no data
            return load_workbook(io.BytesIO(raw), data_only=True)
    except InputError:
        raise
    except Exception:  # openpyxl's errors have no common base
        raise InputError(
            f"{name} is damaged, or is not an .xlsx workbook. Unpack it if it is a zip file, or save it again as .xlsx or CSV."
        ) from None


def _check_merged(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse too many merged cells. This reads the XML, because openpyxl makes an object for each of them on loading."""
    from openpyxl.utils import range_boundaries

    merged_cells = 0
    for member in archive.namelist():
        if not member.endswith(".xml"):
            continue
        for span in re.findall(rb"""mergeCell [^>]*?ref=["']([^"']+)""", archive.read(member)):
            left, top, right, bottom = range_boundaries(span.decode())
            width = (right or _EXCEL_COLUMNS) - (left or 1) + 1
            height = (bottom or _EXCEL_ROWS) - (top or 1) + 1
            merged_cells += width * height
    if merged_cells > _MOST_MERGED:
        raise InputError(
            f"{name} has over {_MOST_MERGED:,} merged cells, the limit. Unmerge them, or save the sheet as CSV."
        )


def _rows(worksheet: "Worksheet", name: str) -> Rows:
    """Return the rows of a worksheet that are not empty. A label that is merged down a column goes in each of its rows."""
    # openpyxl's public iterators make every cell of the bounding box, which one stray format can stretch to billions.
    texts = {}  # by row and column, which count from 1
    for place, cell in worksheet._cells.items():
        if text := _text(cell):
            texts[place] = text
    width = max((column for _, column in texts), default=0)
    row_numbers = sorted({row for row, _ in texts})
    if width * len(row_numbers) > MOST_CELLS:
        raise InputError(f"{name} has too many cells. Save the table alone as CSV.")
    rows = {row: [""] * width for row in row_numbers}
    for (row, column), text in texts.items():
        rows[row][column - 1] = text
    for merged in worksheet.merged_cells.ranges:
        label = texts.get((merged.min_row, merged.min_col))
        if not label:
            continue
        for row in row_numbers:
            if merged.min_row < row <= merged.max_row:
                rows[row][merged.min_col - 1] = label
    return rows


def _text(cell: "Cell") -> str:
    """Return a cell as text. A number that is shown as a percentage is written as one."""
    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat(sep=" ")
    if isinstance(value, int | float) and "%" in cell.number_format:
        return f"{value * 100:.{_PERCENT_DIGITS}g}%"
    return "" if value is None else tidy(str(value))


def _has_header(rows: Rows) -> bool:
    """Return whether there are several rows, and an early one holds several names that are recognised."""
    first_rows = list(rows.values())[:_ROWS_SEARCHED]
    return len(rows) > 1 and any(sum(map(headers.is_known, cells)) > 1 for cells in first_rows)
