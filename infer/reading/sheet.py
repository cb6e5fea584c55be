"""A table as found: text under headers, with the means to find columns, read numbers and select rows."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from infer.reading import headers
from infer.reading.grid import Grid, tidy
from infer.reading.numbers import MISSING, decimal_marks, is_ambiguous, parse_number
from infer.support.messages import InputError, listed, unknown
from infer.tables.base import MOST_ROWS, Mask, left_out, refuse

type Where = Mapping[str, str | float | Collection[str | float]]  # header or role: the values to keep


@dataclass
class Sheet:
    frame: pd.DataFrame  # text cells; the index is the line or row of the source
    source: str
    separator: str | None = None
    notes: str = ""  # the title and footer
    notices: list[str] = field(default_factory=list)
    chosen: dict[str, str] = field(default_factory=dict)  # role: header, as the user said
    decimal: str | None = None
    units: dict[str, str] = field(default_factory=dict)  # role: unit, as the user said
    overlapping: list[str] = field(default_factory=list)  # columns whose groups share cases
    used: dict[str, str] = field(default_factory=dict)  # role: header, as read

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, source: str) -> "Sheet":
        if len(frame) > MOST_ROWS:
            raise InputError(f"{source} has over {MOST_ROWS:,} rows, the limit. Select or aggregate first.")
        if any(name is not None and headers.is_known(str(name)) for name in frame.index.names):
            frame = frame.reset_index()
        index = frame.index if frame.index.is_unique and frame.index.nlevels == 1 else pd.RangeIndex(len(frame))
        columns = [_as_text(values, index) for _, values in frame.items()]
        names = _distinct([tidy(str(name)) for name in frame.columns])
        return cls(pd.DataFrame(dict(zip(names, columns, strict=True)), index), source)

    @classmethod
    def from_grid(
        cls, grid: Grid, source: str, is_name: Callable[[str], bool], is_level: Callable[[str], bool]
    ) -> "Sheet":
        lines = list(grid.rows)
        filled = {line: sum(map(bool, grid.rows[line])) for line in lines[:60]}

        def score(line: int) -> tuple[int, int]:
            known, levels = (sum(map(test, grid.rows[line])) for test in (is_name, is_level))
            known += levels if levels > 1 else 0
            return (known if filled[line] > 1 else 0), filled[line]

        top = max(filled, key=score)
        body = [line for line in lines if line > top]
        end = next((n for n, line in enumerate(body) if grid.rows[line][0] == "---"), len(body))
        while end and _is_prose(grid.rows[body[end - 1]], filled[top]):
            if end > 1 and _numbered_alike(grid.rows[body[end - 1]][0], grid.rows[body[0]][0]):
                break
            end -= 1
        above, below = [line for line in lines if line < top], body[end:]
        notices = list(grid.notices)
        for skipped, what in ((above, "above the header"), (below, "below the table")):
            if skipped:
                span = f"line {skipped[0]}" if len(skipped) == 1 else f"lines {skipped[0]}-{skipped[-1]}"
                notices.append(f"Skipped {span}, {what}: {' '.join(grid.rows[skipped[0]]).strip()[:60]!r}.")
        names, rows = grid.rows[top], {line: grid.rows[line] for line in body[:end]}
        one_more = all(len(cells) == len(names) + 1 and cells[-1] for cells in rows.values())
        if rows and one_more and grid.separator != ",":
            names = ["", *names]  # R writes no header over its row names
        for line, cells in rows.items():
            if any(cells[len(names) :]):
                raise InputError(
                    f"{source}, line {line}: {len(cells)} cells under {len(names)} headers. "
                    "Put quotation marks around values that contain the separator."
                )
        padded = [(row + [""] * len(names))[: len(names)] for row in rows.values()]
        frame = pd.DataFrame(padded, pd.Index(list(rows), name="line"), _distinct(names), object)
        prose = " ".join(" ".join(grid.rows[line]) for line in above + below)
        sheet = cls(frame, source, grid.separator, f"{prose} {grid.notes}", notices, overlapping=list(grid.overlapping))
        sheet.leave_out((frame == names).all(axis=1), "the header is repeated")
        return sheet

    # Columns

    def header(self, name: str) -> str:
        """The column that a user means by this header or role."""
        for same in (
            str.__eq__,
            lambda a, b: a.lower() == b.lower(),
            lambda a, b: headers.words(a) == headers.words(b),
        ):
            if len(found := [each for each in self.frame if same(each, tidy(name))]) == 1:
                return str(found[0])
        if name in headers.ROLES and (by_role := self.find(name)):
            return by_role
        raise unknown(f"column of {self.source}", name, self.frame.columns)

    def candidates(self, role: str) -> list[str]:
        if role in self.chosen:
            return [self.chosen[role]]
        free = [header for header in self.frame if header not in self.chosen.values()]
        ranks = {header: rank for header in free if (rank := headers.rank(header, role)) is not None}
        return [header for header, rank in ranks.items() if rank == min(ranks.values())]

    def find(self, role: str) -> str | None:
        found = self.candidates(role)
        if len(found) > 1 and not all(self.frame[found[0]].equals(self.frame[other]) for other in found):
            raise InputError(
                f"{self.source}: {listed(map(repr, found))} could each be the {role} column. "
                f'Choose one with --column "{role}={found[0]}".'
            )
        return found[0] if found else None

    def has(self, *roles: str) -> bool:
        return all(self.candidates(role) for role in roles)

    def text(self, role: str) -> pd.Series:
        header = self.find(role)
        if header is None:
            raise InputError(
                f"{self.source} has no {role} column among {listed(map(repr, self.frame.columns), 12)}. "
                f"Name it with --column {role}=HEADER (columns= in Python)."
            )
        self.used[role] = header
        return self.frame[header]

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks that some cell of the file proves to be in use."""
        return {mark for name in self.frame for mark in decimal_marks(self.frame[name].unique())}

    def numbers(self, role: str, text: pd.Series | None = None, large: bool = False) -> pd.Series:
        """A role's column as floats. `large` numbers, counts and populations, often carry thousands marks."""
        text = self.text(role) if text is None else text
        distinct = text.unique()
        mark = self._mark(distinct)
        if mark is None:
            unsure = [cell for cell in distinct if is_ambiguous(cell)]
            settled = all("," in cell for cell in unsure) and large and self.separator != ";"
            settled |= self.separator in (",", None) and not (large and self.separator == ",")
            settled |= all("." in cell for cell in unsure) and not large and self.separator != ";"
            if unsure and not settled:
                self.refuse(
                    text == unsure[0],
                    f"{role} is {unsure[0]!r}, where the mark could be a decimal or a thousands mark. "
                    "Say which is the decimal mark with --decimal . or --decimal ,",
                )
        values = {cell: parse_number(cell, mark or ".") for cell in distinct}
        if unread := [cell for cell, value in values.items() if value is None]:
            cell = unread[0]
            self.refuse(text == cell, f"{role} is {cell!r}, which is not a number. Correct it or remove the row")
        return text.map(values).astype(float)

    def _mark(self, cells: Collection[str]) -> str | None:
        """The decimal mark: as told, or as this column proves, or as the rest of the file does."""
        if self.decimal or not any("." in cell or "," in cell for cell in cells):
            return self.decimal or "."
        marks = decimal_marks(cells) or self.proven_marks
        return next(iter(marks)) if len(marks) == 1 else None

    def others(self, standard: Collection[str]) -> pd.DataFrame:
        """The columns that play no role, as numbers where they all are numbers."""
        kept = {}
        for name in self.frame:
            text = self.frame[name]
            if name in self.used.values() or (text == "").all():
                continue
            distinct = text.unique()
            mark = self._mark(distinct) or "."
            values = {cell: parse_number(cell, mark) for cell in distinct}
            numeric = None not in values.values() and not any(re.match(r"0\d", cell) for cell in distinct)
            column = text.map(values).astype(float) if numeric else text.mask(text == "")
            whole = numeric and (column.abs() < 2**53).all() and (column % 1 == 0).all()
            kept[f"{name} (other)" if name in standard else name] = column.astype(int) if whole else column
        return pd.DataFrame(kept, self.frame.index)

    # Rows

    def part(self, rows: pd.DataFrame, source: str) -> "Sheet":
        """A sheet of some of these rows. The whole file still shows which mark is the decimal one."""
        part = replace(self, frame=rows, source=source)
        part.proven_marks = self.proven_marks
        return part

    def refuse(self, bad: Mask, problem: str) -> None:
        refuse(self.frame, bad, problem.replace("{", "{{").replace("}", "}}"), self.source)

    def leave_out(self, rows: Mask, why: str) -> None:
        if np.any(rows):
            self.notices.append(left_out(self.frame.index[np.asarray(rows)], why))
            self.frame = self.frame[~np.asarray(rows)]

    def select(self, where: Where) -> None:
        """Keep the rows with these values: one value, a list of them, or for numbers a range such as 2015-2019."""
        for name, wanted in where.items():
            header = self.header(name)
            cells = self.frame[header].unique()
            values = list(wanted) if isinstance(wanted, list | tuple | set | range) else [wanted]
            keep = []
            for value in values:
                matching = [cell for cell in cells if _same(cell, tidy(str(value)), self._mark(cells) or ".")]
                if not matching and (ends := re.fullmatch(r"([\d.]+)-([\d.]+)", str(value))):
                    low, high = (parse_number(end) for end in ends.groups())
                    numbers = {cell: parse_number(cell) for cell in cells}
                    if low is not None and high is not None:
                        matching = [cell for cell, x in numbers.items() if x is not None and low <= x <= high]
                if not matching:
                    raise InputError(
                        f"No rows of {self.source} are selected: none has {header} = {value}. "
                        f"Its values are {listed(map(repr, cells), 12)}."
                    )
                keep += matching
            rows = self.frame[header].isin(keep)
            self.notices.append(f"Kept the {rows.sum():,} of {len(rows):,} rows with {header} = {listed(values)}.")
            self.frame = self.frame[rows]


def _as_text(values: pd.Series, index: pd.Index) -> pd.Series:
    cells = [tidy(str(cell)) for cell in values.tolist()]
    return pd.Series(cells, index, object).mask(values.isna().to_numpy(), "")


def _same(cell: str, value: str, decimal: str) -> bool:
    number = parse_number(cell, decimal)
    return cell.lower() == value.lower() or (number is not None and number == parse_number(value))


def _is_prose(cells: list[str], width: int) -> bool:
    """A footer line: a remark, perhaps split by the separator, rather than data."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    worded = bool(cells[0]) and bool(re.search(r"[^\W\d_]{3}|[~*^†`]", cells[0]))
    remark = len(filled) != width or (" " in cells[0] and not re.search(r"\d", cells[0]))
    return worded and (len(filled) == 1 or (remark and all(parse_number(each) is None for each in filled)))


def _numbered_alike(label: str, first: str) -> bool:
    """As pump-4 is to pump-1: such a label alone on its line is a row, like a unit that never failed."""
    return bool(re.search(r"\d", label)) and re.sub(r"\d+", "0", label) == re.sub(r"\d+", "0", first)


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for n, name in enumerate(names):
        name = name or f"column {n + 1}"
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return result
