"""`infer.read`: one path from any source to a typed table."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

import pandas as pd

from infer.reading import audit, datasets, formats, headers, layouts
from infer.reading.ages import Ages
from infer.reading.events import Codes
from infer.reading.extent import sheet_of
from infer.reading.formats import seerstat
from infer.reading.grid import Grid, read_bytes, read_text
from infer.reading.kinds import KINDS, kind_of
from infer.reading.repair_log import Window
from infer.reading.sheet import Sheet, Where
from infer.reading.totals import leave_out_repeats
from infer.reading.units import UNITS
from infer.reading.workbook import read_workbook
from infer.support.messages import InputError, notify, plural, unknown
from infer.tables.base import Columns, Table
from infer.tables.frames import as_frame, is_frame

type Source = str | os.PathLike[str] | Columns | Table  # a str is a path, or else a bundled data set's name


class ReadOptions(TypedDict, total=False):
    """The keywords of `read`, which explains them. None is the same as leaving one out."""

    kind: str | None
    where: Where | None
    columns: Mapping[str, str] | None
    units: Mapping[str, str | int] | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    dictionary: str | os.PathLike[str] | None
    ages: Ages | None
    open_end: float | None
    population: Source | None
    fleet: int | None
    window: Window | None
    dates: str | None
    too_many: int | None
    header: int | str | None
    event: Codes | None
    age_codes: str | None
    suppressed: str | Sequence[int] | None
    fractions: int | None


OPTIONS = tuple(ReadOptions.__annotations__)
_COMMON = set(OPTIONS).difference(*(kind.options for kind in KINDS.values()))


def read(source: Source, **options: Unpack[ReadOptions]) -> Table:
    """Read data as a checked table of the kind that its headers show, such as an Incidence or a Colonies.

    source: the path of a CSV, TSV, text or .xlsx file, perhaps gzipped; a bundled data set's name; a pandas or polars
        DataFrame; a dict of columns; or a table, to select from.
    where: keep rows by value, as in {"Year": 2019, "Sex": ["Male", "Female"]}.
    columns: say which header plays a role, as in {"cases": "Deaths"}; or its position, "#3"; or that none does, "none".
    header: its line number, or "none".
    kind: of table, as in "colonies"; worked out from the headers when left out.
    units: where a header states none, as in {"dose": "cGy", "fraction": "percent", "rate": 100000}.
    decimal ("." or ","), encoding, sheet, dictionary (SEER*Stat's .dic): when they are in doubt.
    Incidence: ages, as in "30-84"; open_end, the end of a band such as 85+; population, a second file; age_codes,
        "ci5" or "years"; suppressed, the range of a withheld count, as in "1-9".
    Event times: event, the values that mean one, as in [1, 2]; dates, as for fault logs.
    Radiation: fractions, their number where no column gives it.
    Fault logs: fleet, the number of units; window, as (start, end); dates, "day-first" or "month-first".
    Colonies: too_many, the count from which a dish was marked TNTC.

    What was understood, and left out, is said on stderr and kept in the table's `notices`; its `account`
    says where each column went, and its rows are in `frame`.
    Where two readings are possible, an InputError names the option that settles it.

    >>> infer.read("danish-lung", where={"period": 1993}, ages="40-79").kind
    'incidence'
    """
    if isinstance(source, Table) and all(
        value is None or (name == "kind" and value == source.kind) for name, value in options.items()
    ):
        return source
    table = table_of(*prepare(source, options))
    if table.notices:
        notify([f"{table.source}: {table.kind} table, {plural(len(table), 'row')}.", *table.notices])
    if isinstance(source, Table):
        table.notices[:0] = source.notices
        table.warning_notices |= source.warning_notices
        if unit := source.settings.get("time_unit"):
            table.settings["time_unit"] = unit
    elif isinstance(source, str | os.PathLike):
        arguments = [repr(os.fspath(source))]
        for name, value in _given(options).items():
            arguments.append(f"{name}={os.fspath(value) if isinstance(value, Path) else value!r}")
        table.recipe = f"infer.read({', '.join(arguments)})"
    return table


def load_dataset(name: str, **options: Unpack[ReadOptions]) -> Table:
    """A bundled data set as a checked table, even if a file has the same name. Options are those of `infer.read`.

    name: such as "danish-lung", "nickel" or "rats"; `multihit datasets` lists them all.

    >>> table = infer.load_dataset("danish-lung", where={"period": 1993})
    """
    if name not in datasets.catalogue():
        raise unknown("data set", name, datasets.catalogue())
    return read(datasets.Bundled(name), **options)


def _given[T](options: Mapping[str, T]) -> dict[str, T]:
    stated = {name: value for name, value in options.items() if value is not None}
    return {name: value for name, value in stated.items() if not isinstance(value, dict) or value}


def prepare(source: Source, options: Mapping[str, Any], as_it_is: bool = False) -> tuple[Sheet, dict[str, Any]]:
    """The selected rows as found, and the options that `table_of` needs: those given, with `population` as a Sheet."""
    options = _given(options)
    for what, given, valid in (
        ("reading option", options, OPTIONS),
        ("column role", options.get("columns", {}), headers.ROLES),
        ("column with a unit", options.get("units", {}), [*UNITS, "rate"]),
        ("decimal mark", [options.get("decimal", ".")], [".", ","]),
    ):
        if wrong := [name for name in given if name not in valid]:
            raise unknown(what, wrong[0], valid)
    if isinstance(source, Table):
        options = {
            **source.settings,
            **options,
            "kind": source.kind,
            "units": {"dose": "Gy", "dose_rate": "Gy/h", "gap": "h"},
        }
    overlapping = options.pop("overlapping", [])
    named = {role: str(header) for role, header in options.get("columns", {}).items()}
    theirs = {"person_years": named.pop("person_years")} if "population" in options and "person_years" in named else {}
    sheet = _sheet(source, None if as_it_is else "cases", named, options)
    options.pop("time_unit", None)  # a table that is read again has standard headers; `read` carries it over
    sheet.overlapping += overlapping
    sheet.select(options.get("where", {}))
    if "population" in options:
        shared = {name: value for name, value in options.items() if name in ("decimal", "encoding", "header")}
        alike = {role: named[role] for role in ("age", "period") if role in named}
        options["population"] = _sheet(options["population"], "population", theirs, shared, alike)
    return sheet, options


def _sheet(
    source: Source,
    counts: str | None,
    named: dict[str, str],
    options: Mapping[str, Any],
    if_there: Mapping[str, str] = {},
) -> Sheet:
    """The steps up to the layout, which is skipped without `counts`, the name for the cells of a table by age.

    `named` are the user's headers by role, and `if_there` those that it may lack.
    """
    if isinstance(source, Table):
        sheet = Sheet.from_frame(source.frame, source.source)
        standard = [name for name in (*source.required, *source.optional) if name in headers.ROLES]
        sheet.chosen = {name: name if name in source else None for name in standard}
    elif isinstance(source, str | os.PathLike):
        grid = _grid(source, options)
        for decode in formats.steps("on_cells", Grid):
            decode(grid)
        sheet = sheet_of(grid, options.get("header"), {header.lower() for header in named.values()})
    elif is_frame(source):
        sheet = Sheet.from_frame(as_frame(source), "DataFrame")
    else:
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path, a DataFrame or a data set's name.")
    if sheet.frame.empty:
        raise InputError(f"{sheet.source} has no rows of data below its header.")
    sheet.decimal = options.get("decimal")
    sheet.units = {role: str(unit) for role, unit in (options.get("units") or {}).items()}
    later = _choose(sheet, {**if_there, **named}, may_lack=True)
    if counts and not isinstance(source, Table):
        for explain in formats.steps("on_sheet", Sheet):
            explain(sheet)
        layouts.lengthen(sheet, counts)
    _choose(
        sheet, {role: header for role, header in later.items() if role in named}, may_lack=False
    )  # made by the layout
    return sheet


def _choose(sheet: Sheet, named: Mapping[str, str], may_lack: bool) -> dict[str, str]:
    """Returns those that are not there."""
    lacking = {}
    for role, header in named.items():
        try:
            sheet.chosen[role] = (
                None if header.lower() == "none" and header not in sheet.frame else sheet.header(header)
            )
        except InputError:
            if not may_lack:
                raise
            lacking[role] = header
    return lacking


def _grid(source: str | os.PathLike[str], options: Mapping[str, Any]) -> Grid:
    path = Path(source).expanduser()
    name, dictionary = path.name, options.get("dictionary")
    if isinstance(source, datasets.Bundled) or (not path.is_file() and str(source) in datasets.catalogue()):
        path = datasets.FOLDER / f"{source}.csv"
    elif not path.exists():
        raise InputError(f"There is no file {path}. {unknown('data set', str(source), datasets.catalogue())}")
    elif path.suffix.lower() == ".dic":
        dictionary, path = path, seerstat.data_file_of(path)
        name = path.name
    elif dictionary is None and path.is_file():
        beside = (each.with_suffix(".dic") for each in (path, path.with_name(name.removesuffix(".gz") or name)))
        dictionary = next(filter(Path.is_file, beside), None)
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04") and path.suffix.lower() != ".prism":
        grid = read_workbook(raw, name, options.get("sheet"))
    elif "sheet" in options:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out --sheet.")
    else:
        grid = read_text(raw, name, options.get("encoding"))
    grid.dictionary = None if dictionary is None else Path(dictionary)
    return grid


def table_of(sheet: Sheet, options: Mapping[str, Any]) -> Table:
    """The checked table, from what `prepare` returns. Reading changes the sheet, so it serves once."""
    kind = kind_of(sheet, options.get("kind"))
    if misplaced := [name for name in options if name not in _COMMON and name not in kind.options]:
        raise InputError(f"{misplaced[0]} does not apply to {kind.table.kind} data. Leave it out.")
    if kind.table.kind not in ("repair-log", "event-times"):  # in a list of individuals, "all" is only a word
        leave_out_repeats(sheet)
    if sheet.frame.empty:
        raise InputError(f"No rows of {sheet.source} are left to fit. {sheet.notices.texts[-1]}")
    columns = kind.columns(sheet, **{name: options[name] for name in kind.options if name in options})
    audit.question(sheet, columns)
    frame = pd.concat([columns, sheet.others([*kind.table.required, *kind.table.optional, *columns])], axis=1)
    if renamed := [
        f"{header!r} as {role}"
        for role, header in sheet.used.items()
        if header != role and not role.startswith("cells with")
    ]:
        sheet.notices.texts.insert(0, f"Read {', '.join(renamed)}.")
    settings, frame.attrs = dict(columns.attrs), {}
    if overlapping := [name for name in sheet.overlapping if name in frame and frame[name].nunique() > 1]:
        settings["overlapping"] = overlapping
        sheet.notices.add(
            f"The groups in {overlapping[0]} overlap. To fit, select one with --where, or use batch --by."
        )
    table = kind.table(frame, source=sheet.source, notices=sheet.notices, **settings)
    table.account = audit.account(sheet, table)
    return table
