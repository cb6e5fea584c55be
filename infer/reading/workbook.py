"""From an .xlsx workbook to rows of text cells."""

import io
import re
import warnings
import zipfile
from datetime import datetime
from typing import TYPE_CHECKING

from infer.reading import headers
from infer.reading.cells import tidy
from infer.reading.grid import MOST_BYTES, MOST_CELLS, Grid
from infer.support.messages import InputError, listed, unknown

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_MOST_MERGED = 200_000


def read_workbook(raw: bytes, name: str, sheet: str | None) -> Grid:
    from openpyxl import load_workbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        size = sum(member.file_size for member in archive.infolist())
        if size > MOST_BYTES:
            raise InputError(f"{name} unpacks to more than the limit of {MOST_BYTES >> 20} MB. Save the sheet as CSV.")
        _check_merged(archive, name)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no data
            book = load_workbook(io.BytesIO(raw), data_only=True)
    except InputError:
        raise
    except Exception:  # openpyxl's errors have no common base
        raise InputError(
            f"{name} is damaged, or is not an .xlsx workbook. Unpack it if it is a zip file, or save it again as .xlsx or CSV."
        ) from None
    pages = {page.title: page for page in book.worksheets}
    if sheet is not None and str(sheet) not in pages:
        raise unknown(f"sheet of {name}", sheet, pages)
    filled = {title: rows for title, page in pages.items() if sheet in (None, title) and (rows := _rows(page, name))}
    tables = [title for title, rows in filled.items() if _has_header(rows)] or list(filled)
    if len(tables) != 1:
        raise InputError(
            f"{name} has tables on the sheets {listed(map(repr, tables))}. Choose one with --sheet."
            if tables
            else f"{name} is empty."
        )
    grid = Grid.of(filled[tables[0]], name, None)
    grid.notices = [f"Read the sheet {tables[0]!r}."] if len(pages) > 1 else []
    return grid


def _check_merged(archive: zipfile.ZipFile, name: str) -> None:
    """openpyxl makes an object for every cell of a merged range, before it can be asked about one."""
    from openpyxl.utils import range_boundaries

    total = 0
    for member in (each for each in archive.namelist() if each.endswith(".xml")):
        for span in re.findall(rb"""mergeCell [^>]*?ref=["']([^"']+)""", archive.read(member)):
            left, top, right, bottom = range_boundaries(span.decode())
            total += ((right or 2**14) - (left or 1) + 1) * ((bottom or 2**20) - (top or 1) + 1)
    if total > _MOST_MERGED:
        raise InputError(
            f"{name} has over {_MOST_MERGED:,} merged cells, the limit. Unmerge them, or save the sheet as CSV."
        )


def _rows(page: "Worksheet", name: str) -> dict[int, list[str]]:
    # openpyxl's public iterators make every cell of the bounding box, which one stray format can stretch to billions.
    cells = {place: text for place, cell in page._cells.items() if (text := _text(cell))}
    width = max((column for _, column in cells), default=0)
    filled = sorted({row for row, _ in cells})
    if width * len(filled) > MOST_CELLS:
        raise InputError(f"{name} has too many cells. Save the table alone as CSV.")
    rows = {row: [""] * width for row in filled}
    for (row, column), text in cells.items():
        rows[row][column - 1] = text
    for merged in page.merged_cells.ranges:  # a label merged down a column belongs to each of its rows
        if label := cells.get((merged.min_row, merged.min_col)):
            for row in (row for row in rows if merged.min_row < row <= merged.max_row):
                rows[row][merged.min_col - 1] = label
    return rows


def _text(cell: "Cell") -> str:
    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat(sep=" ")
    if isinstance(value, int | float) and "%" in cell.number_format:
        return f"{value * 100:.13g}%"
    return "" if value is None else tidy(str(value))


def _has_header(rows: dict[int, list[str]]) -> bool:
    return len(rows) > 1 and any(sum(map(headers.is_known, cells)) > 1 for cells in list(rows.values())[:60])
