"""Finds the line of a file that holds its header, from the types of the cells and the names that are recognised."""

from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

from infer.reading import headers
from infer.reading.ages import parse_band
from infer.reading.dates import is_date
from infer.reading.grid import Grid
from infer.reading.numbers import MISSING, is_number
from infer.support.messages import InputError

_LINES_SEARCHED = 100
COLUMNS_SEARCHED = 200
_FULL_LINE_SHARE = 0.5  # A line with under this share of a usual row's cells is a title, and not part of the table.


class CellType(Enum):
    """What a cell appears to hold."""

    BLANK = auto()
    NUMBER = auto()
    DATE = auto()
    BAND = auto()  # an age band, which is as likely in a header as in a row
    WORD = auto()


_VALUE_TYPES = (CellType.NUMBER, CellType.DATE)


def cell_type(cell: str) -> CellType:
    """Return what a cell appears to hold. A percentage is a number, and a word for a missing value is blank."""
    if cell.lower() in MISSING:
        return CellType.BLANK
    if is_number(cell.removesuffix("%")):
        return CellType.NUMBER
    if is_date(cell):
        return CellType.DATE
    return CellType.BAND if parse_band(cell) else CellType.WORD


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or a date."""
    return cell_type(cell) in _VALUE_TYPES


@dataclass(frozen=True)
class _Line:
    """One of the first lines of a file, with the type of each cell."""

    number: int
    cells: list[str]
    types: list[CellType]

    @property
    def filled(self) -> int:
        """The number of cells that are not blank."""
        return len(self.types) - self.types.count(CellType.BLANK)

    @property
    def has_values(self) -> bool:
        """Whether some cell holds a number or a date."""
        return any(kind in _VALUE_TYPES for kind in self.types)


def header_line(grid: Grid, stated: int | str | None, user_headers: set[str]) -> int | None:
    """Return the number of the header's line, or None if the file has no header.

    `stated` is that number, or "none", if the user gave it. `user_headers` are the headers that the user named, in
    lower case; they count as recognised.
    """
    if stated is None:
        return _guess(grid, user_headers)
    if str(stated).lower() == "none":
        return None
    if not str(stated).isdecimal() or int(stated) not in grid.cells.index:
        raise InputError(
            f"{grid.source} has nothing on line {stated}. Give --header the header's line number, or none."
        )
    return int(stated)


def _guess(grid: Grid, user_headers: set[str]) -> int | None:
    """Return the line with the most recognised names if it has several, or else the best full line above the data."""
    lines = []
    for number, cells in grid.rows(slice(_LINES_SEARCHED)).items():
        searched = cells[:COLUMNS_SEARCHED]
        lines.append(_Line(number, searched, [cell_type(cell) for cell in searched]))
    full_lines = _full_lines(lines)
    data_lines = _data_line_numbers(full_lines)
    candidates = [line for line in lines if line.number not in data_lines]

    def recognised(line: _Line) -> int:
        if line.filled <= 1 and line not in full_lines:
            return 0  # a title
        return sum(headers.is_known(cell) or cell.lower() in user_headers for cell in line.cells)

    def is_above_data(line: _Line) -> bool:
        return not data_lines or line.number < data_lines[0]

    best = max(candidates, key=lambda line: (recognised(line), is_above_data(line), line.filled), default=None)
    if best is not None and recognised(best) > 1 and (is_above_data(best) or not best.has_values):
        return best.number

    def merit(line: _Line) -> tuple[int, int, int]:
        # Among equals the line nearest to the data wins, or the first line if no data were seen.
        position = line.number if data_lines else -line.number
        return recognised(line), line.filled, position

    best = max(filter(is_above_data, full_lines), key=merit, default=None)
    return None if best is None else best.number


def _full_lines(lines: list[_Line]) -> list[_Line]:
    """Return the lines that have enough cells to be part of the table."""
    widths = Counter(line.filled for line in lines if line.has_values)
    usual_width = widths.most_common(1)[0][0] if widths else 1
    return [line for line in lines if line.filled >= _FULL_LINE_SHARE * usual_width]


def _data_line_numbers(full_lines: list[_Line]) -> list[int]:
    """Return the numbers of the lines that hold data: they have values, and are like the line that follows.

    A header may have numbers too, such as years, but is then unlike the line that follows.
    """
    numbers = []
    for line, following in pairwise(full_lines + full_lines[-1:]):  # the last line is compared with itself
        if line is full_lines[0] and _heads_a_matrix(line, following):
            continue
        pairs = zip(line.types, following.types, strict=True)
        is_alike = all(above == below or CellType.BLANK in (above, below) for above, below in pairs)
        if line.has_values and is_alike:
            numbers.append(line.number)
    return numbers


def _heads_a_matrix(line: _Line, following: _Line) -> bool:
    """Return whether a line has an empty corner above a row label, and then only numbers, such as years."""
    has_empty_corner = line.types[0] == CellType.BLANK and following.types[0] != CellType.BLANK
    return has_empty_corner and set(line.types[1:]) <= {CellType.NUMBER, CellType.BLANK}
