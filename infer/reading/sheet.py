"""A table as found: text under headers, with the means to find columns, read numbers and select rows."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from infer.reading import headers
from infer.reading.ages import parse_band
from infer.reading.cells import TEXT, each, is_digits, plain_numbers, tidy
from infer.reading.numbers import decimal_marks, is_ambiguous, parse_number
from infer.support.messages import InputError, listed, unknown
from infer.tables.base import MOST_ROWS, Mask, left_out, refuse
from infer.tables.notices import Notices

type Where = Mapping[str, str | float | Collection[str | float]]  # header or role: the values to keep


@dataclass
class Sheet:
    frame: pd.DataFrame  # text cells; the index is the line or row of the source
    source: str
    separator: str | None = None
    notes: str = ""  # the title and footer
    notices: Notices = field(default_factory=Notices)
    chosen: dict[str, str | None] = field(default_factory=dict)  # role: header or none, as the user said
    decimal: str | None = None
    units: dict[str, str] = field(default_factory=dict)  # role: unit, as the user said
    overlapping: list[str] = field(default_factory=list)  # columns whose groups share cases
    used: dict[str, str] = field(default_factory=dict)  # role: header, as read
    written: dict[str, str] = field(default_factory=dict)  # each column of the source, with its header as written
    fates: dict[str, str] = field(default_factory=dict)  # of those that a layout has taken out of the frame
    typed: pd.DataFrame = field(default_factory=pd.DataFrame)  # a DataFrame's categorical and boolean columns
    kind: str | None = None  # once it is known
    # What an export format may say of itself.
    age_codes: str | None = None
    suppressed: tuple[int, int] | None = None  # the range of a count that is withheld
    fractional: bool = False  # its counts are not whole by design

    @classmethod
    def of(cls, cells: pd.DataFrame, names: list[str], source: str) -> "Sheet":
        distinct = _distinct(names)
        frame = cells.set_axis(distinct, axis=1)
        if frame.index.name in distinct:
            frame = frame.rename_axis(f"{frame.index.name} number")
        return cls(frame, source, written=dict(zip(distinct, names, strict=True)))

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, source: str) -> "Sheet":
        if len(frame) > MOST_ROWS:
            raise InputError(f"{source} has over {MOST_ROWS:,} rows, the limit. Select or aggregate first.")
        labelled = frame.index.dtype == object and all(parse_band(str(label)) for label in frame.index[:200])
        if labelled or any(name is not None and headers.is_known(str(name)) for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        if not frame.index.is_unique or frame.index.nlevels > 1:
            frame = frame.reset_index(drop=True)
        names, columns = [], []
        for name, values in frame.items():
            names.append(tidy(" ".join(map(str, name)) if isinstance(name, tuple) else str(name)))
            if values.dtype.kind == "m":
                unit = "hours" if headers.rank(names[-1], "gap") is not None else "days"
                names[-1], values = f"{names[-1]} ({unit})", values / pd.Timedelta(f"1 {unit}")
            columns.append(values)
        sheet = cls.of(pd.DataFrame(dict(enumerate(map(_as_text, columns))), frame.index), names, source)
        kept = {
            name: values
            for name, values in zip(sheet.frame, columns, strict=True)
            if values.dtype in ("category", bool)
        }
        sheet.typed = pd.DataFrame(kept)
        return sheet

    def warn(self, text: str) -> None:
        """A guess that changes the likelihood. It becomes a warning of every fit."""
        self.notices.warn(text)

    @property
    def quoted(self) -> str:
        """The header, for a message."""
        return listed(map(repr, self.written), 12)

    def drop(self, names: Collection[str], fate: str) -> None:
        self.fates |= dict.fromkeys(names, fate)
        self.frame = self.frame.drop(columns=list(names))

    # Columns

    def header(self, name: str) -> str:
        """The column that a user means by this header or role."""
        if name not in self.frame and (place := re.fullmatch(r"#(\d{1,6})", name.strip())):
            if not 1 <= int(place[1]) <= len(self.written):
                raise InputError(f"{self.source} has no column {name}: it has {len(self.written)}, {self.quoted}.")
            name = list(self.written)[int(place[1]) - 1]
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
            return [header for header in [self.chosen[role]] if header is not None and header in self.frame]
        free = [header for header in self.frame if header not in self.chosen.values()]
        ranks = {header: rank for header in free if (rank := headers.rank(header, role, self.kind)) is not None}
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
                f"{self.source} has no {role} column among {self.quoted}. "
                f"Name it with --column {role}=HEADER (columns= in Python)."
            )
        self.used[role] = header
        return self.frame[header]

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks that some cell of the file proves to be in use."""
        return {mark for name in self.frame for mark in _marks_in(self.frame[name])}

    def numbers(
        self, role: str, text: pd.Series | None = None, large: bool = False, words: Mapping[str, float] | None = None
    ) -> pd.Series:
        """A role's column as floats. `large` numbers, counts and populations, often carry thousands marks.

        `words` gives the values of cells that are not numbers.
        """
        text = self.text(role) if text is None else text
        mark = self._mark(text)
        if mark is None:
            unsure = [cell for cell in text.unique().tolist() if is_ambiguous(cell)]
            settled = all("," in cell for cell in unsure) and large and self.separator != ";"
            settled |= self.separator in (",", None) and not (large and self.separator == ",")
            settled |= all("." in cell for cell in unsure) and not large and self.separator != ";"
            if unsure and not settled:
                self.refuse(
                    text == unsure[0],
                    f"{role} is {unsure[0]!r}, where the mark could be a decimal or a thousands mark. "
                    "Say which is the decimal mark with --decimal . or --decimal ,",
                )
        if not words and (plain := plain_numbers(text, mark or ".")) is not None:
            return pd.Series(plain, text.index)
        values = {cell: (words or {}).get(cell, parse_number(cell, mark or ".")) for cell in text.unique().tolist()}
        if unread := [cell for cell, value in values.items() if value is None]:
            header = f" in {self.used[role]!r}" if self.used.get(role, role) != role else ""
            self.refuse(
                text == unread[0],
                f"{role} is {unread[0]!r}{header}, which is not a number. Correct it or remove the row",
            )
        return each(text, values.__getitem__, float)

    def values_of(self, header: str) -> pd.Series | None:
        """A column as floats, if all its cells are numbers or blank and some are numbers."""
        text = self.frame[header]
        mark = self._mark(text) or "."
        if (plain := plain_numbers(text, mark)) is not None:
            found = pd.Series(plain, text.index)
        elif all(parse_number(cell, mark) is not None for cell in text.unique()):
            found = each(text, lambda cell: parse_number(cell, mark), float)
        else:
            return None
        return found if found.notna().any() else None

    def _mark(self, text: pd.Series) -> str | None:
        """The decimal mark: as told, or as this column proves, or as the rest of the file does."""
        if self.decimal or is_digits(text) or not any(text.str.contains(mark, regex=False).any() for mark in ".,"):
            return self.decimal or "."
        marks = _marks_in(text) or self.proven_marks
        return next(iter(marks)) if len(marks) == 1 else None

    def spare(self) -> list[str]:
        """The columns that play no role so far, and are not empty."""
        return [name for name in self.frame if name not in self.used.values() and (self.frame[name] != "").any()]

    def others(self, standard: Collection[str]) -> pd.DataFrame:
        """The spare columns, as numbers where they all are numbers."""
        kept = {}
        for name in self.spare():
            text = self.frame[name]
            if name in self.typed and text.index.isin(self.typed.index).all():
                column = self.typed[name].loc[text.index]
            elif (values := self.values_of(name)) is not None and not _has_leading_zeros(text):
                whole = (values.abs() < 2**53).all() and (values == values.round()).all()
                column = values.astype(int) if whole else values
            else:
                column = each(text, lambda cell: cell or np.nan, object)
            kept[f"{name} (other)" if name in standard else name] = column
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
            self.notices.add(left_out(self.frame.index[np.asarray(rows)], why))
            self.frame = self.frame[~np.asarray(rows)]

    def select(self, where: Where) -> None:
        """Keep the rows with these values: one value, a list of them, or for numbers a range such as 2015-2019."""
        for name, wanted in where.items():
            header = self.header(name)
            cells, mark = self.frame[header].unique().tolist(), self._mark(self.frame[header]) or "."
            values = list(wanted) if isinstance(wanted, list | tuple | set | range) else [wanted]
            keep = []
            for value in values:
                matching = [cell for cell in cells if _same(cell, tidy(str(value)), mark)]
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
            self.notices.add(f"Kept the {rows.sum():,} of {len(rows):,} rows with {header} = {listed(values)}.")
            self.frame = self.frame[rows]


def _as_text(values: pd.Series) -> pd.Series:
    if values.dtype in ("float64", "int64"):
        return pd.Series(pd.array(pa.array(values).cast(pa.large_string()).fill_null(""), TEXT), values.index)
    cells = values.astype(object).where(values.notna(), "")
    return pd.Series([tidy(str(cell)) for cell in cells.tolist()], values.index, TEXT)


def _has_leading_zeros(text: pd.Series) -> bool:
    return any(cell[1:2].isdigit() for cell in text[text.str.startswith("0") & ~text.str.startswith("0.")].unique())


def _marks_in(text: pd.Series) -> set[str]:
    marked = text[text.str.contains(".", regex=False) | text.str.contains(",", regex=False)]
    return decimal_marks(marked.iloc[:500].tolist()) or decimal_marks(marked.iloc[500:50_000].unique().tolist())


def _same(cell: str, value: str, decimal: str) -> bool:
    number = parse_number(cell, decimal)
    return cell.lower() == value.lower() or (number is not None and number == parse_number(value))


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for n, name in enumerate(names):
        name = name or f"column {n + 1}"
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in names:
            seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return result
