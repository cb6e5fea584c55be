"""What every table shares: named columns, checks that name the row, and a record of what was left out."""

import copy
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, ClassVar, NotRequired, Self, TypedDict, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from infer.support.messages import InputError, listed, plural
from infer.tables.frames import as_frame, in_plain_types, with_columns
from infer.tables.notices import Notices, as_warning

MOST_ROWS = 2_000_000  # A judgement: it bounds the memory that reading and fitting can take.

# How alike (0 to 1) a keyword and a standard name must be for the keyword to count as a misspelling. A judgement.
_MISSPELLING_SIMILARITY = 0.8
_ROWS_NAMED = 4  # A notice names this many of the rows that were left out, and counts the rest.

type Columns = pd.DataFrame | Mapping[str, ArrayLike]
type Mask = pd.Series | NDArray[np.bool_]  # true for the rows that are meant
type Cell = str | float | list[Cell] | None  # as JSON holds it


class TableSettings(TypedDict, total=False):
    """The facts that describe a table as a whole. A fault log always has a window and a fleet."""

    window: Sequence[float]  # the start and end of watching
    fleet: int  # the number of units watched
    overlapping: list[str]  # columns whose groups share cases
    open_bands: list[list[float]]  # the start and the given end of each age band that was open, such as 85+
    time_unit: str  # the unit of its times, in the plural, if the source states one


class RowsSpec(TypedDict):
    """The index of a table as a saved fit holds it: what a row is called, such as "line", and each row's label."""

    name: str | None
    labels: list[Cell]


class TableSpec(TypedDict):
    """A table as a saved fit holds it."""

    kind: str
    source: str
    notices: list[str]
    warning_notices: NotRequired[list[str]]  # the notices that are warnings; older saved fits lack this key
    settings: TableSettings
    recipe: str | None
    rows: RowsSpec
    columns: dict[str, list[Cell]]
    levels: NotRequired[dict[str, list[Cell]]]  # the levels of each categorical column, in order


class Table(ABC):
    """A table of checked data. Its `frame` holds the standard columns, then any others, indexed by row of the source.

    A new kind of table supplies `kind`, `required`, `blank` and `_check`, and where it has them `optional` and
    `labels`. Defining it enters it in `kinds`. To be read from a file it also needs an entry in `infer.reading.kinds`,
    and to be fitted a response in `infer.responses`.

    >>> isinstance(infer.read("rats"), infer.Table)
    True
    """

    kind: ClassVar[str]  # its name in saved fits and in --kind
    required: ClassVar[tuple[str, ...]]
    optional: ClassVar[tuple[str, ...]] = ()
    labels: ClassVar[tuple[str, ...]] = ()  # standard columns that hold names, not numbers
    blank: ClassVar[dict[str, float]]  # stands in for the outcome in a table that is yet to be simulated
    account: Mapping[str, str] = {}  # what became of each column of the file
    warning_notices: frozenset[str] = frozenset()  # the notices that were recorded as warnings
    recipe: str | None = None  # Python that reads it again
    truth: dict[str, float] | None = None  # for a simulated table, the parameters that were drawn
    kinds: ClassVar[dict[str, type["Table"]]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):  # A class that inherits its kind is reached through `class_for`.
            Table.kinds[cls.kind] = cls

    @classmethod
    def class_for(cls, columns: Container[str]) -> type["Table"]:
        """Return the class that holds a table of this kind with these columns. Most kinds have only one."""
        return cls

    def __init__(self, frame: Columns, *, source: str = "data", notices: Iterable[str] = (), **keywords: Any) -> None:
        """Check a copy of `frame`, a DataFrame or a dict of columns. A bad row raises an InputError that names it.

        The columns must have the standard names and units; `infer.read` converts others. Further columns, and
        further keywords, are kept as covariates. A duration becomes days, or for a `gap` hours.
        `source` names the data in messages, and `notices` starts the list of what was assumed or left out.
        `table["name"]` is then a column as an array, and `table.frame` the whole.
        """
        settings = {name: keywords.pop(name) for name in TableSettings.__annotations__ if name in keywords}
        self.source = source
        self.settings = cast("TableSettings", settings)
        given_notices = Notices.of(notices)
        self.notices = given_notices.texts
        self.warning_notices = frozenset(given_notices.warning_texts)

        self._refuse_misspelt(keywords)
        frame = with_columns(as_frame(frame).rename(columns=str), keywords)
        if any(frame[name].dtype.kind == "m" for name in ("time", "failed") if name in frame):
            self.settings["time_unit"] = "days"
        frame = in_plain_types(frame, self._numeric_names, self.notices)
        self._check_shape(frame)
        self.frame = self._in_standard_order(frame)
        self._convert_to_floats()
        self._check()
        if self.frame.empty:
            raise InputError(f"No rows of {source} are left to fit. {' '.join(self.notices[-2:])}".strip())

    @property
    def _standard_names(self) -> tuple[str, ...]:
        """The names of all the standard columns of this kind of table, whether present or not."""
        return self.required + self.optional

    @property
    def _numeric_names(self) -> list[str]:
        """The names of the standard columns that hold numbers."""
        return [name for name in self._standard_names if name not in self.labels]

    def _refuse_misspelt(self, keywords: Iterable[str]) -> None:
        """Refuse a keyword that is close to a standard name, because it would silently become a covariate."""
        valid_names = [*self._standard_names, *TableSettings.__annotations__]
        for name in keywords:
            if name in self._standard_names:
                continue
            near = get_close_matches(name.lower(), valid_names, n=1, cutoff=_MISSPELLING_SIMILARITY)
            if near:
                raise InputError(
                    f"{type(self).__name__} has no keyword {name}. Did you mean {near[0]}? For a covariate, choose another name."
                )

    def _check_shape(self, frame: pd.DataFrame) -> None:
        """Refuse a frame that lacks a required column or has too many rows."""
        missing = [name for name in self.required if name not in frame]
        if missing:
            raise InputError(
                f"{type(self).__name__} needs the column {listed(missing)}. infer.read maps other headers."
            )
        if len(frame) > MOST_ROWS:
            raise InputError(
                f"{self.source} has {len(frame):,} rows; the limit is {MOST_ROWS:,}. Select or aggregate first."
            )

    def _in_standard_order(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return a copy of the frame with the standard columns first, and an index that identifies each row."""
        standard = [name for name in self._standard_names if name in frame]
        covariates = [name for name in frame if name not in standard]
        frame = frame[standard + covariates].copy()
        if not frame.index.is_unique:
            frame = frame.reset_index(drop=True)
        if frame.index.name in frame:  # pandas could not tell the index from the column of the same name
            frame = frame.rename_axis(None)
        return frame

    def _convert_to_floats(self) -> None:
        """Convert the numeric standard columns to floats, and refuse a cell that is not a number."""
        for name in self._numeric_names:
            if name not in self:
                continue
            numbers = pd.to_numeric(self.frame[name], errors="coerce").astype(float)
            unreadable = numbers.isna() & self.frame[name].notna()
            self.refuse(unreadable, f"{name} is {{{name}!r}}, not a number. Correct it")
            self.frame[name] = numbers

    @abstractmethod
    def _check(self) -> None:
        """Refuse impossible rows (`need`, `refuse`), and drop those that say nothing (`_leave_out`).

        Called once, when the required columns are present and every standard column but the `labels` holds floats.
        """

    @property
    def warnings(self) -> list[str]:
        """The warnings about this table: the guesses made in reading it that change the likelihood."""
        return [as_warning(notice) for notice in self.notices if notice in self.warning_notices]

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.frame[name].to_numpy()

    def __contains__(self, name: str) -> bool:
        return name in self.frame

    def __repr__(self) -> str:
        return f"{type(self).__name__} from {self.source}, {plural(len(self), 'row')}\n{self.frame.head(8)}"

    # Checks

    def refuse(self, bad: Mask, problem: str) -> None:
        """Raise an InputError that names the first bad row, if any. `problem` may name that row's columns in braces."""
        refuse(self.frame, bad, problem, self.source)

    def _leave_out(self, rows: Mask, why: str) -> None:
        """Remove these rows from the table, with a notice that says why."""
        if np.any(rows):
            self.notices.append(left_out(self.frame.index[np.asarray(rows)], why))
            self.frame = self.frame[~np.asarray(rows)]

    def without(self, rows: Mask, why: str) -> Self:
        """Return a copy of the table that lacks these rows, with a notice that says why."""
        smaller = copy.copy(self)
        smaller.frame = self.frame[~np.asarray(rows)]
        smaller.notices = list(self.notices)
        if np.any(rows):
            smaller.notices.append(left_out(self.frame.index[np.asarray(rows)], why))
        return smaller

    def need(self, *names: str, whole: bool = False, positive: bool = False, blank: bool = False) -> None:
        """Check that these columns, where present, hold finite numbers that are not negative.

        `whole` also refuses fractions, `positive` also refuses zero, and `blank` allows missing values.
        """
        for name in names:
            if name not in self:
                continue
            values = self.frame[name]
            if not blank:
                self.refuse(values.isna(), f"{name} is missing. Fill it in or remove the row")
            self.refuse(np.isinf(values), f"{name} is infinite. Correct it")
            self.refuse(values < 0, f"{name} is negative ({{{name}:g}}). Correct it")
            self.refuse(
                positive & (values == 0),
                f"{name} is zero, and must be positive. Correct it or remove the row",
            )
            self.refuse(
                whole & (values > np.floor(values)),
                f"{name} is fractional ({{{name}:.10g}}). Give whole counts, not rates",
            )

    # Identity and storage

    def _outcome(self) -> list[str]:
        """Return the names of the columns that say what was observed."""
        return [name for name in self._numeric_names if name in self]

    def fingerprint(self) -> str:
        """Return a hash of the observations and settings. Covariates, labels and the name of the time unit do not count."""
        settings = sorted((name, value) for name, value in self.settings.items() if name != "time_unit")
        # NaN has many bit patterns, so a fixed number stands for it.
        numbers = np.nan_to_num(self.frame[self._outcome()].to_numpy(float), nan=-1.0, posinf=np.inf)
        content = f"{self.kind}{settings}".encode() + np.ascontiguousarray(numbers).tobytes()
        return hashlib.sha256(content).hexdigest()

    def to_spec(self) -> TableSpec:
        """Return the table as plain data that JSON can hold. `from_spec` reverses this."""
        spec: TableSpec = {
            "kind": self.kind,
            "source": self.source,
            "notices": self.notices,
            "warning_notices": [notice for notice in self.notices if notice in self.warning_notices],
            "settings": self.settings,
            "recipe": self.recipe,
            "rows": {"name": self.frame.index.name, "labels": _json_cells(self.frame.index.to_flat_index())},
            "columns": {name: _json_cells(self.frame[name]) for name in self.frame},
        }
        levels = {name: _json_cells(self.frame[name].cat.categories) for name in self.frame.select_dtypes("category")}
        if levels:
            spec["levels"] = levels
        return spec

    @staticmethod
    def from_spec(spec: TableSpec) -> "Table":
        """Rebuild a saved table. It is not checked again: a later, stricter check must not lock away an earlier fit."""
        table = object.__new__(Table.kinds[spec["kind"]].class_for(spec["columns"]))
        table.source = spec["source"]
        table.notices = spec["notices"]
        if "warning_notices" in spec:
            table.warning_notices = frozenset(spec["warning_notices"])
        else:
            table.warning_notices = frozenset(Notices.of(spec["notices"]).warning_texts)
        table.settings = spec["settings"]
        table.recipe = spec["recipe"]
        index = pd.Index(spec["rows"]["labels"], name=spec["rows"]["name"])
        table.frame = pd.DataFrame(spec["columns"], index=index)
        for name, levels in spec.get("levels", {}).items():
            table.frame[name] = pd.Categorical(table.frame[name], levels)
        return table


def _json_cells(values: pd.Series | pd.Index) -> list[Cell]:
    """Return the values as JSON holds them: None if missing, and text if JSON has no such type."""
    cells = [None if pd.isna(cell) else cell for cell in values.tolist()]
    return list(json.loads(json.dumps(cells, default=str)))


def refuse(frame: pd.DataFrame, bad: Mask, problem: str, source: str) -> None:
    """Raise an InputError that names the first bad row, if any. `problem` may name that row's columns in braces."""
    if not np.any(bad):
        return
    positions = np.flatnonzero(np.asarray(bad))
    first = positions[0]
    others = f" ({plural(len(positions) - 1, 'more row')} like it.)" if len(positions) > 1 else ""
    text = problem.format_map(frame.iloc[first].to_dict())
    raise InputError(f"{source}, {frame.index.name or 'row'} {frame.index[first]}: {text}.{others}")


def escape_braces(text: str) -> str:
    """Return text that `refuse` shows as it is, without taking its braces for the names of columns."""
    return text.replace("{", "{{").replace("}", "}}")


def left_out(rows: pd.Index, why: str) -> str:
    """Return the notice for rows that are left out, which names the first few of them and says why."""
    noun = rows.name or "row"
    if len(rows) > 1:
        noun = f"{noun}s"
    return f"Left out {plural(len(rows), 'row')} ({noun} {listed(rows, _ROWS_NAMED)}): {why}."
