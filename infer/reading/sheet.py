"""The `Sheet`: a table as it was found, with the means to find its columns, read its numbers and select its rows."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from infer.reading import headers
from infer.reading.cells import is_digits, map_cells, plain_numbers, tidy
from infer.reading.numbers import DECIMAL_MARKS, decimal_marks, is_ambiguous, parse_number
from infer.support.messages import InputError, listed, unknown
from infer.tables.base import Mask, escape_braces, left_out, refuse
from infer.tables.notices import Notices

type Where = Mapping[str, str | float | Collection[str | float]]  # header or role: the values to keep

DISTRIBUTION_ROLE = "cells with"  # Each column of a distribution of aberrations has a role such as "cells with 2".
_ENTRY_OR_EXIT = r"entry|exit|age ?(in|out)$|follow ?up"
HEADERS_SHOWN = 12  # A message lists this many headers, or values of a column.
_LARGEST_EXACT_INTEGER = 2**53  # in a float
# The first cells with a point or a comma usually prove which is the decimal mark. If they do not, more are searched.
_CELLS_SEARCHED_FIRST = 500
_CELLS_SEARCHED = 50_000


@dataclass
class Sheet:
    """Text cells under headers, with a record of all that is decided about them. Each step of reading changes it."""

    frame: pd.DataFrame  # text cells; the index is the line or row of the source
    source: str  # its name, for messages
    separator: str | None = None  # None unless the source is a text file
    notes: str = ""  # the title and footer
    written: dict[str, str] = field(default_factory=dict)  # each column of the source, with its header as written
    typed: pd.DataFrame = field(default_factory=pd.DataFrame)  # a DataFrame's categorical and boolean columns
    # What the user has said.
    chosen: dict[str, str | None] = field(default_factory=dict)  # the header of a role, or None if no column has it
    constants: dict[str, float] = field(default_factory=dict)  # the numbers given in place of columns, by role
    decimal: str | None = None
    units: dict[str, str] = field(default_factory=dict)  # by role
    is_future: bool = False  # whether the rows describe years to come, so that projections are wanted
    # What reading has found.
    notices: Notices = field(default_factory=Notices)
    kind: str | None = None  # of table, once it is known
    used: dict[str, str] = field(default_factory=dict)  # the header that has been read for each role
    fates: dict[str, str] = field(default_factory=dict)  # what became of each column that has left the frame
    overlapping: list[str] = field(default_factory=list)  # columns whose groups share cases
    open_bands: list[list[float]] = field(default_factory=list)  # those of a table that is read again
    # What an export format may say of itself.
    age_codes: str | None = None
    suppressed: tuple[int, int] | None = None  # the range of a count that is withheld
    fractional: bool = False  # whether its counts are not whole by design

    @classmethod
    def of(cls, cells: pd.DataFrame, names: list[str], source: str) -> "Sheet":
        """Return a sheet of these cells. Blank or repeated names are made distinct."""
        distinct = _distinct(names)
        frame = cells.set_axis(distinct, axis=1)
        if frame.index.name in distinct:
            frame = frame.rename_axis(f"{frame.index.name} number")
        return cls(frame, source, written=dict(zip(distinct, names, strict=True)))

    @property
    def quoted(self) -> str:
        """The headers of the source, for a message."""
        return listed(map(repr, self.written), HEADERS_SHOWN)

    # Finding columns

    def as_written(self, header: str) -> str:
        """Return a header as the source has it, before it was made distinct."""
        return self.written.get(header, header)

    def header(self, name: str) -> str:
        """Return the column that a user means by a header, a position such as "#3", or a role."""
        position = re.fullmatch(r"#(\d{1,6})", name.strip())
        if position and name not in self.frame:
            number = int(position[1])
            if not 1 <= number <= len(self.written):
                raise InputError(f"{self.source} has no column {name}: it has {len(self.written)}, {self.quoted}.")
            name = list(self.written)[number - 1]
        for simplify in (str, str.lower, headers.words):  # from the strictest comparison to the loosest
            wanted = simplify(tidy(name))
            matches = [header for header in self.frame if simplify(header) == wanted]
            if len(matches) == 1:
                return str(matches[0])
        by_role = self.find(name) if name in headers.ROLES else None
        if not by_role:
            raise unknown(f"column of {self.source}", name, self.frame.columns)
        return by_role

    def candidates(self, role: str) -> list[str]:
        """Return the column that the user chose for a role, or else all those whose headers name it best."""
        if role in self.chosen:
            header = self.chosen[role]
            return [header] if header is not None and header in self.frame else []
        ranks = {}
        for header in self.unchosen() + self._ends_of_follow_up():
            rank = headers.rank(header, role, self.kind)
            if rank is not None:
                ranks[header] = rank
        best = min(ranks.values(), default=None)
        return [header for header, rank in ranks.items() if rank == best]

    def _ends_of_follow_up(self) -> list[str]:
        """Return the columns of entry or exit that were chosen as ages at exposure, and so keep their own role too."""
        chosen = {self.chosen.get(role) for role in ("exposure_from", "exposure_at", "exposure_to")}
        return [name for name in self.frame if name in chosen and re.search(_ENTRY_OR_EXIT, headers.words(name))]

    def find(self, role: str) -> str | None:
        """Return the column for a role, or None. Several candidates are an error, unless they hold the same cells."""
        candidates = self.candidates(role)
        if not self.are_identical(candidates):
            raise InputError(
                f"{self.source}: {listed(map(repr, candidates))} could each be the {role} column. "
                f'Choose one with --column "{role}={candidates[0]}".'
            )
        return candidates[0] if candidates else None

    def are_identical(self, names: list[str]) -> bool:
        """Return whether these columns all hold the same cells."""
        return all(self.frame[names[0]].equals(self.frame[name]) for name in names[1:])

    def has(self, *roles: str) -> bool:
        """Return whether there is a column for every one of these roles."""
        return all(self.candidates(role) for role in roles)

    def could_have(self, role: str, kind: str) -> bool:
        """Return whether there is a column for the role, or a header that would name it in this kind of table."""
        return self.has(role) or any(headers.names_role(header, role, kind) for header in self.frame)

    @property
    def has_age(self) -> bool:
        """Whether a column holds age bands, or their starts."""
        return self.has("age") or self.has("age_from")

    @property
    def could_have_age(self) -> bool:
        """Whether a column holds ages, or would be taken to in an incidence table."""
        return self.could_have("age", "incidence") or self.has("age_from")

    def unchosen(self) -> list[str]:
        """Return the columns to which the user has not given a role."""
        return [header for header in self.frame if header not in self.chosen.values()]

    def unused(self) -> list[str]:
        """Return the columns that have not been read for a role so far."""
        return [header for header in self.frame if header not in self.used.values()]

    def spare(self) -> list[str]:
        """Return the columns that have not been read for a role so far, and are not empty."""
        return [header for header in self.unused() if (self.frame[header] != "").any()]

    def drop(self, names: Collection[str], fate: str) -> None:
        """Remove these columns, and record `fate` as what became of them."""
        self.fates |= dict.fromkeys(names, fate)
        self.frame = self.frame.drop(columns=list(names))

    # Reading columns

    def text(self, role: str) -> pd.Series:
        """Return the cells of a role's column, and record that it is used. A missing column is an error."""
        header = self.find(role)
        if header is None:
            raise InputError(
                f"{self.source} has no {role} column among {self.quoted}. "
                f"Name it with --column {role}=HEADER (columns= in Python)."
            )
        self.used[role] = header
        return self.frame[header]

    def numbers(
        self, role: str, text: pd.Series | None = None, large: bool = False, words: Mapping[str, float] | None = None
    ) -> pd.Series:
        """Return a role's column as floats, and refuse a cell that is not a number.

        `text` replaces the column's cells, if the caller has cleaned them. `large` says that the numbers are counts or
        populations, which often carry thousands marks. `words` gives the values of cells that are not numbers.
        """
        if text is None:
            text = self.text(role)
        decimal = self._decimal_mark(text)
        if decimal is None:
            self._refuse_ambiguous(role, text, large)
            decimal = "."
        if not words:
            plain = plain_numbers(text, decimal)
            if plain is not None:
                return pd.Series(plain, text.index)
        values = {cell: parse_number(cell, decimal) for cell in text.unique().tolist()}
        values.update(words or {})
        unreadable = [cell for cell, value in values.items() if value is None]
        if unreadable:
            header = self.used.get(role, role)
            place = "" if header == role else f" in {header!r}"
            self.refuse(
                text == unreadable[0],
                f"{role} is {unreadable[0]!r}{place}, which is not a number. Correct it or remove the row",
            )
        return map_cells(text, values.__getitem__, float)

    def values_of(self, header: str) -> pd.Series | None:
        """Return a column as floats if all its cells are numbers or blank, and some are numbers. Otherwise return None."""
        text = self.frame[header]
        decimal = self._decimal_mark(text) or "."
        plain = plain_numbers(text, decimal)
        if plain is not None:
            values = pd.Series(plain, text.index)
        elif all(parse_number(cell, decimal) is not None for cell in text.unique()):
            values = map_cells(text, lambda cell: parse_number(cell, decimal), float)
        else:
            return None
        return values if values.notna().any() else None

    def covariates(self, standard_names: Collection[str]) -> pd.DataFrame:
        """Return the spare columns. One that has a standard name is renamed, so that it is not taken for that column."""
        columns = {}
        for header in self.spare():
            name = displaced(header) if header in standard_names else header
            columns[name] = self._covariate(header)
        return pd.DataFrame(columns, self.frame.index)

    def _covariate(self, header: str) -> pd.Series:
        """Return a column in its DataFrame's type if it had one, as numbers if it holds them, and otherwise as labels."""
        text = self.frame[header]
        if header in self.typed and text.index.isin(self.typed.index).all():
            return self.typed[header].loc[text.index]
        values = self.values_of(header)
        if values is None or _has_leading_zeros(text):
            return map_cells(text, lambda cell: cell or np.nan, object)
        are_integers = (values.abs() < _LARGEST_EXACT_INTEGER).all() and (values == values.round()).all()
        return values.astype(int) if are_integers else values

    # The decimal mark

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks that some cell of the file proves to be in use."""
        return {mark for header in self.frame for mark in _marks_proven_by(self.frame[header])}

    def _decimal_mark(self, text: pd.Series) -> str | None:
        """Return the decimal mark as the user gave it, as this column proves, or as the whole file does; or else None."""
        if self.decimal:
            return self.decimal
        if is_digits(text) or not any(text.str.contains(mark, regex=False).any() for mark in DECIMAL_MARKS):
            return "."
        marks = _marks_proven_by(text) or self.proven_marks
        return next(iter(marks)) if len(marks) == 1 else None

    def _refuse_ambiguous(self, role: str, text: pd.Series, large: bool) -> None:
        """Refuse numbers such as 1,234 when nothing proves the decimal mark, unless it is safe to take it for a point."""
        ambiguous = [cell for cell in text.unique().tolist() if is_ambiguous(cell)]
        if ambiguous and not self._point_is_safe(ambiguous, large):
            self.refuse(
                text == ambiguous[0],
                f"{role} is {ambiguous[0]!r}, where the mark could be a decimal or a thousands mark. "
                "Say which is the decimal mark with --decimal . or --decimal ,",
            )

    def _point_is_safe(self, ambiguous: list[str], large: bool) -> bool:
        """Return whether these ambiguous cells can be read with a decimal point, and so with commas for thousands."""
        if self.separator is None:
            return True  # numbers that were stored as numbers are written here with a point
        if self.separator == ";":
            return False  # semicolons usually go with decimal commas
        if large:
            return all("," in cell for cell in ambiguous)  # a count of 1,234 is plausible, and one of 1.234 is not
        return self.separator == "," or all("." in cell for cell in ambiguous)

    # Rows

    def part(self, rows: pd.DataFrame, source: str) -> "Sheet":
        """Return a sheet of some of these rows. The whole file still shows which mark is the decimal one."""
        part = replace(self, frame=rows, source=source)
        part.proven_marks = self.proven_marks
        return part

    def refuse(self, bad: Mask, problem: str) -> None:
        """Raise an InputError that names the first bad row, if any."""
        refuse(self.frame, bad, escape_braces(problem), self.source)

    def leave_out(self, rows: Mask, why: str) -> None:
        """Remove these rows, with a notice that says why."""
        if np.any(rows):
            self.notices.add(left_out(self.frame.index[np.asarray(rows)], why))
            self.frame = self.frame[~np.asarray(rows)]

    def select(self, where: Where) -> None:
        """Keep the rows with these values: one value, a list of them, or for numbers a range such as 2015-2019."""
        for name, wanted in where.items():
            header = self.header(name)
            text = self.frame[header]
            cells = text.unique().tolist()
            decimal = self._decimal_mark(text) or "."
            values = list(wanted) if isinstance(wanted, list | tuple | set | range) else [wanted]
            kept_cells = []
            for value in values:
                matching = _cells_equal_to(str(value), cells, decimal) or _cells_in_range(str(value), cells)
                if not matching:
                    raise InputError(
                        f"No rows of {self.source} are selected: none has {header} = {value}. "
                        f"Its values are {listed(map(repr, cells), HEADERS_SHOWN)}."
                    )
                kept_cells += matching
            is_kept = text.isin(kept_cells)
            self.notices.add(f"Kept the {is_kept.sum():,} of {len(is_kept):,} rows with {header} = {listed(values)}.")
            self.frame = self.frame[is_kept]


def displaced(header: str) -> str:
    """Return the new name of a column whose header is needed for another column."""
    return f"{header} (other)"


def _has_leading_zeros(text: pd.Series) -> bool:
    """Return whether some cell is like 007, which makes the column one of codes and not of numbers."""
    starting_with_zero = text[text.str.startswith("0") & ~text.str.startswith("0.")]
    return any(cell[1:2].isdigit() for cell in starting_with_zero.unique())


def _marks_proven_by(text: pd.Series) -> set[str]:
    """Return the decimal marks that the cells of one column prove to be in use."""
    marked = text[text.str.contains(".", regex=False) | text.str.contains(",", regex=False)]
    marks = decimal_marks(marked.iloc[:_CELLS_SEARCHED_FIRST].tolist())
    return marks or decimal_marks(marked.iloc[_CELLS_SEARCHED_FIRST:_CELLS_SEARCHED].unique().tolist())


def _cells_equal_to(value: str, cells: list[str], decimal: str) -> list[str]:
    """Return the cells that equal the value as text, whatever the case, or as numbers."""
    value = tidy(value)
    number = parse_number(value)
    return [
        cell
        for cell in cells
        if cell.lower() == value.lower() or (number is not None and parse_number(cell, decimal) == number)
    ]


def _cells_in_range(value: str, cells: list[str]) -> list[str]:
    """Return the cells whose numbers lie in a range such as 2015-2019, ends included; none if the value is no range."""
    ends = re.fullmatch(r"([\d.]+)-([\d.]+)", value)
    if not ends:
        return []
    low, high = map(parse_number, ends.groups())
    if low is None or high is None:
        return []
    numbers = {cell: parse_number(cell) for cell in cells}
    return [cell for cell, number in numbers.items() if number is not None and low <= number <= high]


def _distinct(names: list[str]) -> list[str]:
    """Return the names with a blank one as "column 3", and a repeated one as "SF (2)"."""
    times_seen: Counter[str] = Counter()
    distinct = []
    for number, name in enumerate(names, start=1):
        name = name or f"column {number}"
        times_seen[name] += 1
        if times_seen[name] == 1:
            distinct.append(name)
            continue
        while f"{name} ({times_seen[name]})" in names:
            times_seen[name] += 1
        distinct.append(f"{name} ({times_seen[name]})")
    return distinct
