"""Cuts the table out of a file's lines: its header, and its rows without any title or footer."""

import re
from collections import Counter

import pandas as pd

from infer.reading.cells import map_cells
from infer.reading.grid import Grid, Rows
from infer.reading.header_line import COLUMNS_SEARCHED, CellType, cell_type, header_line, is_value
from infer.reading.sheet import HEADERS_SHOWN, Sheet
from infer.reading.units import is_unit
from infer.support.messages import InputError
from infer.tables.notices import Notices

_FOOTER_RULES = ["---", '# "---"', "# ---"]  # Everything from such a line on is a footer.
_NOTE_START = r"#|\*|(source|note|key)s?\b.*:"
_PROSE = r"[^\W\d_]{3}|[~*^†`#]"  # three letters in a row, or a footnote's mark

_SENTENCE_SPACES = 3  # A label with this many spaces is taken for a sentence.
_TYPICAL_ROWS = 20  # The first rows show what a row of data is like.
_LABELS_SEARCHED = 5000  # for an earlier row with the same label
_ROW_NUMBERS_CHECKED = 50
_FEWEST_ROW_NUMBERS = 3
_QUOTED_CHARACTERS = 60  # of a line that is skipped


def sheet_of(grid: Grid, header: int | str | None, user_headers: set[str]) -> Sheet:
    """Return the table in the grid as a sheet, whose `notes` are the text above and below it.

    `header` is the header's line, or "none", if the user gave it. `user_headers` are the headers that the user named,
    in lower case.
    """
    notices = Notices(list(grid.notices))
    top = None if grid.names else header_line(grid, header, user_headers)
    if top is None:
        above: Rows = {}
        body = grid.cells
        names = grid.names or [""] * body.shape[1]
    else:
        first_row = int(grid.cells.index.searchsorted(top, "right"))
        above = grid.rows(slice(first_row - 1))
        names, body = _with_units(grid.cells.loc[top].tolist(), grid.cells.iloc[first_row:], notices)

    data_rows = _count_data_rows(body)
    footer_start = len(grid.cells) - len(body) + data_rows
    below = grid.rows(slice(footer_start, None))
    body = body.iloc[:data_rows]
    _note_skipped(above, "above the header", notices)
    _note_skipped(below, "below the table", notices)
    if top is not None:
        names = _with_groups(names, above.get(top - 1), notices)
        written_width = grid.widths.get(top, len(names))
        names, body = _aligned(grid, names[:written_width], body)
    elif not grid.names:
        notices.add("There is no header, so the columns go by position, as in --column dose=#1.")

    sheet = Sheet.of(body, names, grid.source)
    prose = " ".join(" ".join(cells) for cells in (above | below).values())
    sheet.notes = f"{prose} {grid.notes}"
    sheet.notices = notices
    sheet.separator = grid.separator
    sheet.overlapping = list(grid.overlapping)
    sheet.age_codes = grid.age_codes
    _leave_out_interruptions(sheet, None if top is None else names)
    return sheet


def _with_units(names: list[str], body: pd.DataFrame, notices: Notices) -> tuple[list[str], pd.DataFrame]:
    """If the first row only gives the columns' units, move them into the names. Return the names and the rows."""
    if len(body) <= 1:
        return names, body
    first_row = body.iloc[0]
    units = [cell for cell in first_row if cell]
    if not all(map(is_unit, units)):
        return names, body
    notices.add(f"Took line {body.index[0]} as the units of the columns: {', '.join(units)}.")
    names = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(names, first_row, strict=True)]
    return names, body.iloc[1:]


def _note_skipped(skipped: Rows, place: str, notices: Notices) -> None:
    """Say which lines were skipped, if any, and quote the start of the first."""
    if not skipped:
        return
    lines = list(skipped)
    span = f"line {lines[0]}" if len(lines) == 1 else f"lines {lines[0]}-{lines[-1]}"
    excerpt = " ".join(skipped[lines[0]]).strip()[:_QUOTED_CHARACTERS]
    notices.add(f"Skipped {span}, {place}: {excerpt!r}.")


def _with_groups(names: list[str], line_above: list[str] | None, notices: Notices) -> list[str]:
    """Return the names, joined with the line above if that names runs of columns.

    An example is a header in two lines that has Cases and Population, each above Male and Female.
    """
    if not line_above or line_above[0]:
        return names
    has_several_groups = len([cell for cell in line_above if cell]) > 1
    name_counts = Counter(name for name in names if name)
    has_repeated_names = any(count > 1 for count in name_counts.values())
    if not (has_several_groups and has_repeated_names):
        return names
    groups = pd.Series([cell or None for cell in line_above], dtype=object).ffill()
    notices.texts[-1] += " Its last line names groups of columns."
    return [f"{group} {name}" if group and name else name for group, name in zip(groups, names, strict=True)]


def _count_data_rows(body: pd.DataFrame) -> int:
    """Return how many rows come before the footer. A line that parses as data is never part of the footer."""
    is_rule = body.iloc[:, 0].isin(_FOOTER_RULES)
    if is_rule.any():
        return int(is_rule.argmax())
    first_half = (len(body) + 1) // 2
    typical = body.iloc[: min(_TYPICAL_ROWS, first_half), :COLUMNS_SEARCHED]
    value_columns = [position for position in typical if any(map(is_value, typical[position]))]
    rows_have_labels = typical.empty or any(cell_type(cell) == CellType.WORD for cell in typical[0])
    count = len(body)
    while count and _is_footer(body, count - 1, value_columns, rows_have_labels):
        count -= 1
    return count


def _is_footer(body: pd.DataFrame, position: int, value_columns: list[int], rows_have_labels: bool) -> bool:
    """Return whether the row at this position is prose, and not data.

    `value_columns` are the columns in which typical rows have numbers or dates. `rows_have_labels` says that typical
    rows start with a word.
    """
    cells = body.iloc[position].tolist()
    label = cells[0]
    if cell_type(label) != CellType.WORD or not re.search(_PROSE, label):
        return False
    if rows_have_labels and _is_familiar(label, body.iloc[:position, 0]):
        return False
    is_sentence = label.count(" ") >= _SENTENCE_SPACES or bool(re.match(_NOTE_START, label.lower()))
    has_values = any(is_value(cells[column]) for column in value_columns)
    if has_values and (rows_have_labels or not is_sentence):
        return False
    # A full row of words stays, so that the step that reads the values can name it in its error.
    is_full_row = any(cells[1:]) and all(cells[column] for column in value_columns)
    return is_sentence or not is_full_row


def _is_familiar(label: str, earlier_labels: pd.Series) -> bool:
    """Return whether an earlier row has this label, or the first row has one that differs only in its numbers.

    Such a label alone on its line is a row of data, like pump-4, which never failed, after pump-1.
    """
    if earlier_labels.empty:
        return False
    if re.search(r"\d", label) and re.sub(r"\d+", "0", label) == re.sub(r"\d+", "0", earlier_labels.iloc[0]):
        return True
    return label in earlier_labels.iloc[:_LABELS_SEARCHED].tolist()


def _aligned(grid: Grid, names: list[str], body: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """Return names and rows of the same width. A row with more cells than the header is refused."""
    is_extra = body.iloc[:, len(names) :] != ""
    if not is_extra.any(axis=None):
        return names, body.iloc[:, : len(names)]
    # R writes no header over its row names. With commas, a decimal comma could also make one more cell in every row.
    always_one_extra = is_extra.iloc[:, 0].all() and not is_extra.iloc[:, 1:].any(axis=None)
    if always_one_extra and (grid.separator != "," or _starts_with_row_numbers(body)):
        return ["", *names], body.iloc[:, : len(names) + 1]
    line = is_extra.any(axis=1).idxmax()
    count = max(number for number, cell in enumerate(body.loc[line], start=1) if cell)
    shown = ", ".join(map(repr, names[:HEADERS_SHOWN]))
    raise InputError(
        f"{grid.source}, line {line}: {count} cells under {len(names)} headers, {shown}. Put "
        "quotation marks around values that contain the separator, name every column, or give the header's line with --header."
    )


def _starts_with_row_numbers(body: pd.DataFrame) -> bool:
    """Return whether the first column runs 1, 2, 3, …"""
    cells = body.iloc[:_ROW_NUMBERS_CHECKED, 0].tolist()
    return len(cells) >= _FEWEST_ROW_NUMBERS and cells == [str(number) for number in range(1, len(cells) + 1)]


def _leave_out_interruptions(sheet: Sheet, header_cells: list[str] | None) -> None:
    """Leave out the lines within the table that repeat the header, or that are remarks starting with #."""
    if header_cells is not None and (sheet.frame.iloc[:, 0] == header_cells[0]).any():
        sheet.leave_out((sheet.frame == header_cells).all(axis=1), "the header is repeated")
    starts_with_hash = sheet.frame.iloc[:, 0].str.startswith("#")
    if starts_with_hash.any() and sheet.frame.shape[1] > 1:
        ends_blank = sheet.frame.iloc[:, -1] == ""
        continues_with_value = map_cells(sheet.frame.iloc[:, 1], is_value)
        sheet.leave_out(starts_with_hash & ends_blank & ~continues_with_value, "a remark")
