"""What every table shares: named columns, checks that name the row, and a record of what was left out."""

import copy
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, ClassVar, NotRequired, Self, TypedDict, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from infer.support.messages import InputError, listed, plural
from infer.tables.frames import as_frame, in_plain_types, with_columns
from infer.tables.notices import Notices, as_warning

MOST_ROWS = 2_000_000

type Columns = pd.DataFrame | Mapping[str, ArrayLike]
type Mask = pd.Series | NDArray[np.bool_]  # true for the rows that are meant
type Cell = str | float | list[Cell] | None  # as JSON holds it


class TableSettings(TypedDict, total=False):
    """What is known of the table as a whole. A fault log always has a window and a fleet."""

    window: Sequence[float]  # the start and end of watching
    fleet: int  # the number of units watched
    overlapping: list[str]  # columns whose groups share cases
    time_unit: str  # of its clock, in the plural, where the source says


class RowsSpec(TypedDict):
    name: str | None
    labels: list[Cell]


class TableSpec(TypedDict):
    """A table as a saved fit holds it."""

    kind: str
    source: str
    notices: list[str]
    warning_notices: NotRequired[list[str]]
    settings: TableSettings
    recipe: str | None
    rows: RowsSpec
    columns: dict[str, list[Cell]]
    levels: NotRequired[dict[str, list[Cell]]]  # of categorical columns, in order


class Table(ABC):
    """Checked data. `frame` holds the standard columns first, then any others, indexed by row of the source.

    A new kind of table supplies `kind`, `required`, `blank` and `_check`, and where it has them `optional` and
    `labels`. Defining it enters it in `kinds`. To be read from a file it also needs an entry in `infer.reading.kinds`,
    and to be fitted a response in `infer.responses`.
    """

    kind: ClassVar[str]  # its name in saved fits and in --kind
    required: ClassVar[tuple[str, ...]]
    optional: ClassVar[tuple[str, ...]] = ()
    labels: ClassVar[tuple[str, ...]] = ()  # standard columns that hold names, not numbers
    blank: ClassVar[dict[str, float]]  # stands in for the outcome in a table that is yet to be simulated
    account: Mapping[str, str] = {}  # what became of each column of the file
    warning_notices: frozenset[str] = frozenset()
    recipe: str | None = None  # Python that reads it again
    truth: dict[str, float] | None = None  # for a simulated table, the parameters that were drawn
    kinds: ClassVar[dict[str, type["Table"]]] = {}

    def __init_subclass__(cls) -> None:
        Table.kinds[cls.kind] = cls

    def __init__(self, frame: Columns, *, source: str = "data", notices: Iterable[str] = (), **keywords: Any) -> None:
        """Check a copy of `frame`, a DataFrame or a dict of columns. A bad row raises an InputError that names it.

        The columns must have the standard names and units; `infer.read` converts others. Further columns, and
        further keywords, are kept as covariates. A duration becomes days, or for a `gap` hours.
        `source` names the data in messages, and `notices` starts the list of what was assumed or left out.
        `table["name"]` is then a column as an array, and `table.frame` the whole.
        """
        settings = cast(
            "TableSettings", {name: keywords.pop(name) for name in TableSettings.__annotations__ if name in keywords}
        )
        roles, notices = self.required + self.optional, Notices.of(notices)
        for name in (name for name in keywords if name not in roles):
            if near := get_close_matches(name.lower(), [*roles, *TableSettings.__annotations__], 1, 0.8):
                raise InputError(
                    f"{type(self).__name__} has no keyword {name}. Did you mean {near[0]}? For a covariate, choose another name."
                )
        frame = with_columns(as_frame(frame).rename(columns=str), keywords)
        if any(frame[name].dtype.kind == "m" for name in ("time", "failed") if name in frame):
            settings["time_unit"] = "days"
        frame = in_plain_types(frame, [name for name in roles if name not in self.labels], notices.texts)
        if missing := [name for name in self.required if name not in frame]:
            raise InputError(
                f"{type(self).__name__} needs the column {listed(missing)}. infer.read maps other headers."
            )
        if len(frame) > MOST_ROWS:
            raise InputError(
                f"{source} has {len(frame):,} rows; the limit is {MOST_ROWS:,}. Select or aggregate first."
            )
        self.source, self.notices, self.settings = source, notices.texts, settings
        self.warning_notices = frozenset(notices.warning_texts)
        standard = [name for name in self.required + self.optional if name in frame]
        self.frame = frame[standard + [name for name in frame if name not in standard]].copy()
        if not self.frame.index.is_unique:
            self.frame = self.frame.reset_index(drop=True)
        if self.frame.index.name in self.frame:
            self.frame = self.frame.rename_axis(None)
        for name in standard:
            if name not in self.labels:
                numbers = pd.to_numeric(self.frame[name], errors="coerce").astype(float)
                self.refuse(
                    numbers.isna() & self.frame[name].notna(),
                    f"{name} is {{{name}!r}}, not a number. Correct it",
                )
                self.frame[name] = numbers
        self._check()
        if self.frame.empty:
            raise InputError(f"No rows of {source} are left to fit. {' '.join(self.notices[-2:])}".strip())

    @abstractmethod
    def _check(self) -> None:
        """Refuse impossible rows (`need`, `refuse`), and drop those that say nothing (`_leave_out`).

        Called once, when the required columns are present and every standard column but the `labels` holds floats.
        """

    @property
    def warnings(self) -> list[str]:
        """Those of the notices that are guesses which change the likelihood."""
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
        """Raise for the first bad row. `problem` may name that row's columns in braces."""
        refuse(self.frame, bad, problem, self.source)

    def _leave_out(self, rows: Mask, why: str) -> None:
        if np.any(rows):
            self.notices.append(left_out(self.frame.index[np.asarray(rows)], why))
            self.frame = self.frame[~np.asarray(rows)]

    def without(self, rows: Mask, why: str) -> Self:
        """A copy that lacks these rows, and says why."""
        twin = copy.copy(self)
        twin.frame = self.frame[~np.asarray(rows)]
        twin.notices = self.notices + ([left_out(self.frame.index[np.asarray(rows)], why)] if np.any(rows) else [])
        return twin

    def need(self, *names: str, whole: bool = False, positive: bool = False, blank: bool = False) -> None:
        """These columns, where present, hold finite numbers that are not negative."""
        for name in filter(self.__contains__, names):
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
        """The columns that say what was observed."""
        return [name for name in self.required + self.optional if name in self and name not in self.labels]

    def fingerprint(self) -> str:
        numbers = np.nan_to_num(self.frame[self._outcome()].to_numpy(float), nan=-1.0, posinf=np.inf)
        return hashlib.sha256(
            f"{self.kind}{sorted(each for each in self.settings.items() if each[0] != 'time_unit')}".encode()
            + np.ascontiguousarray(numbers).tobytes()
        ).hexdigest()

    def to_spec(self) -> TableSpec:
        def plain(values: pd.Series | pd.Index) -> list[Cell]:
            cells = [None if pd.isna(cell) else cell for cell in values.tolist()]
            return list(json.loads(json.dumps(cells, default=str)))

        spec: TableSpec = {
            "kind": self.kind,
            "source": self.source,
            "notices": self.notices,
            "warning_notices": [notice for notice in self.notices if notice in self.warning_notices],
            "settings": self.settings,
            "recipe": self.recipe,
            "rows": {"name": self.frame.index.name, "labels": plain(self.frame.index.to_flat_index())},
            "columns": {name: plain(self.frame[name]) for name in self.frame},
        }
        if levels := {name: plain(self.frame[name].cat.categories) for name in self.frame.select_dtypes("category")}:
            spec["levels"] = levels
        return spec

    @staticmethod
    def from_spec(spec: TableSpec) -> "Table":
        """Not checked again: a later, stricter check must not lock away an earlier fit."""
        table = object.__new__(Table.kinds[spec["kind"]])
        table.source, table.notices, table.settings = spec["source"], spec["notices"], spec["settings"]
        if "warning_notices" in spec:
            table.warning_notices = frozenset(spec["warning_notices"])
        else:
            table.warning_notices = frozenset(Notices.of(spec["notices"]).warning_texts)
        table.recipe = spec["recipe"]
        table.frame = pd.DataFrame(spec["columns"], index=pd.Index(spec["rows"]["labels"], name=spec["rows"]["name"]))
        for name, levels in spec.get("levels", {}).items():
            table.frame[name] = pd.Categorical(table.frame[name], levels)
        return table


def refuse(frame: pd.DataFrame, bad: Mask, problem: str, source: str) -> None:
    if np.any(bad):
        rows = np.flatnonzero(np.asarray(bad))
        others = f" ({plural(len(rows) - 1, 'more row')} like it.)" if len(rows) > 1 else ""
        text = problem.format_map(frame.iloc[rows[0]].to_dict())
        raise InputError(f"{source}, {frame.index.name or 'row'} {frame.index[rows[0]]}: {text}.{others}")


def left_out(rows: pd.Index, why: str) -> str:
    return (
        f"Left out {plural(len(rows), 'row')} ({rows.name or 'row'}{'s' * (len(rows) > 1)} {listed(rows, 4)}): {why}."
    )
