"""Where the table lies among a file's lines: its header, and its rows less any title and footer."""

import re
from collections import Counter

import pandas as pd

from infer.reading import headers
from infer.reading.ages import parse_band
from infer.reading.cells import each
from infer.reading.dates import is_date
from infer.reading.grid import Grid
from infer.reading.numbers import MISSING, parse_number
from infer.reading.sheet import Sheet
from infer.reading.units import is_unit
from infer.support.messages import InputError
from infer.tables.notices import Notices

type Rows = dict[int, list[str]]  # by line

_SEARCHED = 100  # lines, for the header
_VALUES = "nd"


def sheet_of(grid: Grid, header: int | str | None, named: set[str]) -> Sheet:
    """`header` is its line, or "none", if the user said. `named` are headers that the user gave, in lower case."""
    top = None if grid.names else _header_line(grid, header, named)
    body = grid.cells if top is None else grid.cells.iloc[grid.cells.index.searchsorted(top, "right") :]
    above = {} if top is None else grid.rows(slice(len(grid.cells) - len(body) - 1))
    names = grid.names or ([""] * body.shape[1] if top is None else grid.cells.loc[top].tolist())
    notices = list(grid.notices)
    if top is not None and len(body) > 1 and all(map(is_unit, units := [cell for cell in body.iloc[0] if cell])):
        names = [
            f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(names, body.iloc[0], strict=True)
        ]
        notices.append(f"Took line {body.index[0]} as the units of the columns: {', '.join(units)}.")
        body = body.iloc[1:]
    end = _end(body)
    below, body = grid.rows(slice(len(grid.cells) - len(body) + end, None)), body.iloc[:end]
    for skipped, what in ((above, "above the header"), (below, "below the table")):
        if lines := list(skipped):
            span = f"line {lines[0]}" if len(lines) == 1 else f"lines {lines[0]}-{lines[-1]}"
            notices.append(f"Skipped {span}, {what}: {' '.join(skipped[lines[0]]).strip()[:60]!r}.")
    if top is not None:
        names = _with_groups(names, above.get(top - 1), notices)
        names, body = _aligned(grid, names[: grid.widths.get(top, len(names))], body)
    elif not grid.names:
        notices.append("There is no header, so the columns go by position, as in --column dose=#1.")
    prose = " ".join(" ".join(cells) for cells in (above | below).values())
    sheet = Sheet.of(body, names, grid.source)
    sheet.separator, sheet.notes, sheet.notices = grid.separator, f"{prose} {grid.notes}", Notices(notices)
    sheet.overlapping, sheet.age_codes = list(grid.overlapping), grid.age_codes
    first = sheet.frame.iloc[:, 0]
    if top is not None and (first == names[0]).any():
        sheet.leave_out((sheet.frame == names).all(axis=1), "the header is repeated")
    if (remarks := sheet.frame.iloc[:, 0].str.startswith("#")).any() and len(names) > 1:
        sheet.leave_out(
            remarks & (sheet.frame.iloc[:, -1] == "") & ~each(sheet.frame.iloc[:, 1], _is_value), "a remark"
        )
    return sheet


def _type(cell: str) -> str:
    """Blank, number, date, band or word."""
    if cell.lower() in MISSING:
        return " "
    if any(parse_number(cell.removesuffix("%"), mark) is not None for mark in ".,"):
        return "n"
    return "d" if is_date(cell) else "b" if parse_band(cell) else "w"


def _is_value(cell: str) -> bool:
    return _type(cell) in _VALUES


def _header_line(grid: Grid, stated: int | str | None, named: set[str]) -> int | None:
    if str(stated).lower() == "none" and stated is not None:
        return None
    if stated is not None:
        if not str(stated).isdecimal() or int(stated) not in grid.cells.index:
            raise InputError(
                f"{grid.source} has nothing on line {stated}. Give --header the header's line number, or none."
            )
        return int(stated)
    rows = {line: cells[:200] for line, cells in grid.rows(slice(_SEARCHED)).items()}
    types = {line: "".join(map(_type, cells)) for line, cells in rows.items()}
    filled = {line: len(each.replace(" ", "")) for line, each in types.items()}
    usual = Counter(filled[line] for line in rows if set(types[line]) & set(_VALUES)).most_common(1)
    wide = [line for line in rows if 2 * filled[line] >= (usual[0][0] if usual else 1)]

    def is_data(line: int, following: int | None) -> bool:
        """It has values, and is like the next line. A header may have numbers too, such as years, but is then unlike it."""
        pairs = list(zip(types[line], types[following or line], strict=True))
        heads_labels = (
            pairs[0][0] == " " and pairs[0][1] != " " and set(types[line][1:]) <= set("n ") and line == wide[0]
        )
        return (
            bool(set(types[line]) & set(_VALUES))
            and not heads_labels
            and all(a == b or " " in (a, b) for a, b in pairs)
        )

    data = [line for line, following in zip(wide, [*wide[1:], None], strict=False) if is_data(line, following)]
    known = {
        line: sum(headers.is_known(cell) or cell.lower() in named for cell in rows[line])
        * (filled[line] > 1 or line in wide)
        for line in rows
        if line not in data
    }
    early = {line: not data or line < data[0] for line in known}
    best = max(known, key=lambda line: (known[line], early[line], filled[line]), default=None)
    if best is not None and known[best] > 1 and (early[best] or not set(types[best]) & set(_VALUES)):
        return best
    before = [line for line in wide if early.get(line)]
    return max(before, key=lambda line: (known[line], filled[line], -line if not data else line), default=None)


def _with_groups(names: list[str], over: list[str] | None, notices: list[str]) -> list[str]:
    """A header in two lines, whose upper one names runs of columns: Cases and Population, each over Male and Female."""
    repeated = [name for name, count in Counter(filter(None, names)).items() if count > 1]
    if not over or over[0] or sum(map(bool, over)) < 2 or not repeated:
        return names
    groups = pd.Series([cell or None for cell in over], dtype=object).ffill()
    notices[-1] += " Its last line names groups of columns."
    return [f"{group} {name}" if group and name else name for group, name in zip(groups, names, strict=True)]


def _end(body: pd.DataFrame) -> int:
    """How many rows come before the footer. A line that parses as data is never part of it."""
    first = body.iloc[:, 0]
    if (rule := first.isin(["---", '# "---"', "# ---"])).any():
        return int(rule.argmax())
    sample = body.iloc[: min(20, (len(body) + 1) // 2), :200].map(_type)
    valued = [n for n in sample if sample[n].isin(list(_VALUES)).any()]
    labelled, end = sample.empty or (sample[0] == "w").any(), len(body)
    while end:
        label, *rest = cells = body.iloc[end - 1].tolist()
        sentence = label.count(" ") >= 3 or bool(re.match(r"#|\*|(source|note|key)s?\b.*:", label.lower()))
        worded = _type(label) == "w" and bool(re.search(r"[^\W\d_]{3}|[~*^†`#]", label))
        seen = end > 1 and (_numbered_alike(label, first.iloc[0]) or label in first.iloc[: min(end - 1, 5000)].tolist())
        if (
            not worded
            or (labelled and seen)
            or (any(_is_value(cells[n]) for n in valued) and (labelled or not sentence))
        ):
            break
        if not (sentence or not any(rest) or not all(cells[n] for n in valued)):
            break  # a full row of words, which the step that reads values will name
        end -= 1
    return end


def _numbered_alike(label: str, first: str) -> bool:
    """As pump-4 is to pump-1: such a label alone on its line is a row, like a unit that never failed."""
    return bool(re.search(r"\d", label)) and re.sub(r"\d+", "0", label) == re.sub(r"\d+", "0", first)


def _aligned(grid: Grid, names: list[str], body: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """With a name for each column, and no cell beyond them."""
    beyond = body.iloc[:, len(names) :] != ""
    if len(body) and beyond.shape[1] and beyond.iloc[:, 0].all() and not beyond.iloc[:, 1:].any(axis=None):
        numbered = body.iloc[:50, 0].tolist() == [str(n + 1) for n in range(min(50, len(body)))]
        if grid.separator != "," or (numbered and len(body) > 2):  # R writes no header over its row names
            return ["", *names], body.iloc[:, : len(names) + 1]
    if beyond.any(axis=None):
        line = beyond.any(axis=1).idxmax()
        count = max(n + 1 for n, cell in enumerate(body.loc[line]) if cell)
        raise InputError(
            f"{grid.source}, line {line}: {count} cells under {len(names)} headers, {', '.join(map(repr, names[:12]))}. Put "
            "quotation marks around values that contain the separator, name every column, or give the header's line with --header."
        )
    return names, body.iloc[:, : len(names)]
