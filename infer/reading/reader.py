"""`infer.read`: one path from any source to a typed table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack

import pandas as pd

from infer.reading import datasets, headers, registries, wide
from infer.reading.ages import Ages
from infer.reading.grid import read_bytes, read_text
from infer.reading.kinds import KINDS, kind_of
from infer.reading.repair_log import Window
from infer.reading.sheet import Sheet, Where
from infer.reading.totals import leave_out_repeats
from infer.reading.units import UNITS
from infer.reading.workbook import read_workbook
from infer.support.messages import InputError, notify, plural, unknown
from infer.tables.base import Columns, Table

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


OPTIONS = tuple(ReadOptions.__annotations__)
_COMMON = set(OPTIONS).difference(*(kind.options for kind in KINDS.values()))


def read(source: Source, **options: Unpack[ReadOptions]) -> Table:
    """Read data as a checked table of the kind that its headers show, such as an Incidence or a Colonies.

    source: the path of a CSV, TSV, text or .xlsx file; a bundled data set's name; a DataFrame; a dict of columns;
        or a table, to select from.
    where: keep rows by value, as in {"Year": 2019, "Sex": ["Male", "Female"]}.
    columns: say which header plays a role, as in {"cases": "Deaths"}.
    kind: of table, as in "colonies"; worked out from the headers when left out.
    units: where a header states none, as in {"dose": "cGy", "fraction": "percent", "rate": 100000}.
    decimal ("." or ","), encoding, sheet, dictionary (SEER*Stat's .dic): when they are in doubt.
    Incidence: ages, as in "30-84"; open_end, the end of a band such as 85+; population, a second file.
    Fault logs: fleet, the number of units; window, as (start, end); dates, "day-first" or "month-first".
    Colonies: too_many, the count from which a dish was marked TNTC.

    What was understood, and left out, is said on stderr and kept in the table's `notices`; its rows are in `frame`.
    Where two readings are possible, an InputError names the option that settles it.

    >>> infer.read("danish-lung", where={"period": 1993}, ages="40-79").kind
    'incidence'
    """
    if isinstance(source, Table) and all(value in (None, source.kind) for value in options.values()):
        return source
    table = table_of(*prepare(source, options))
    if table.notices:
        notify([f"{table.source}: {table.kind} table, {plural(len(table), 'row')}.", *table.notices])
    if isinstance(source, Table):
        table.notices[:0] = source.notices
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


def prepare(source: Source, options: Mapping[str, Any]) -> tuple[Sheet, dict[str, Any]]:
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
        options = {**source.settings, **options, "kind": source.kind, "units": {"dose": "Gy"}}
    overlapping = options.pop("overlapping", [])
    sheet = _sheet(source, "cases", **options)
    options.pop("time_unit", None)  # a table that is read again has standard headers; `read` carries it over
    sheet.overlapping += overlapping
    for role, header in options.get("columns", {}).items():
        if role != "person_years" or "population" not in options:
            sheet.chosen[role] = sheet.header(header)
    sheet.select(options.get("where", {}))
    if "population" in options:
        other = options["population"] = _sheet(
            options["population"], "population", decimal=options.get("decimal"), encoding=options.get("encoding")
        )
        if "person_years" in options.get("columns", {}):
            other.chosen["person_years"] = other.header(options["columns"]["person_years"])
    return sheet, options


def _sheet(source: Source, counts: str, /, **options: Unpack[ReadOptions]) -> Sheet:
    if isinstance(source, Table):
        sheet = Sheet.from_frame(source.frame, source.source)
    elif isinstance(source, pd.DataFrame | dict):
        try:
            sheet = Sheet.from_frame(pd.DataFrame(source), "DataFrame")
        except ValueError as error:
            raise InputError(f"Cannot make a table of that: {error}.") from None
    elif isinstance(source, str | os.PathLike):
        sheet = _from_file(source, options)
    else:
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path, a DataFrame or a data set's name.")
    if sheet.frame.empty:
        raise InputError(f"{sheet.source} has no rows of data below its header.")
    sheet.decimal = options.get("decimal")
    sheet.units = {role: str(unit) for role, unit in (options.get("units") or {}).items()}
    wide.lengthen(sheet, counts)
    return sheet


def _from_file(source: str | os.PathLike[str], options: ReadOptions) -> Sheet:
    path = Path(source).expanduser()
    name, dictionary = path.name, options.get("dictionary")
    if isinstance(source, datasets.Bundled) or (not path.is_file() and str(source) in datasets.catalogue()):
        path = datasets.FOLDER / f"{source}.csv"
    elif not path.exists():
        raise InputError(f"There is no file {path}. {unknown('data set', str(source), datasets.catalogue())}")
    elif path.suffix.lower() == ".dic":
        dictionary, path = path, registries.data_file_of(path)
        name = path.name
    elif dictionary is None and path.is_file() and path.with_suffix(".dic").is_file():
        dictionary = path.with_suffix(".dic")
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        grid = read_workbook(raw, name, options.get("sheet"))
    elif "sheet" in options:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out --sheet.")
    else:
        grid = read_text(raw, name, options.get("encoding"))
    if dictionary is not None:
        registries.decode_seerstat(grid, Path(dictionary), name)
    else:
        registries.decode_ci5(grid, name)
    named = {header.lower() for header in (options.get("columns") or {}).values()}
    return Sheet.from_grid(grid, name, lambda cell: headers.is_known(cell) or cell.lower() in named, wide.is_level)


def table_of(sheet: Sheet, options: Mapping[str, Any]) -> Table:
    """The checked table, from what `prepare` returns. Reading changes the sheet, so it serves once."""
    kind = kind_of(sheet, options.get("kind"))
    if misplaced := [name for name in options if name not in _COMMON and name not in kind.options]:
        raise InputError(f"{misplaced[0]} does not apply to {kind.table.kind} data. Leave it out.")
    if kind.table.kind not in ("repair-log", "event-times"):  # in a list of individuals, "all" is only a word
        leave_out_repeats(sheet)
    if sheet.frame.empty:
        raise InputError(f"No rows of {sheet.source} are left to fit. {sheet.notices[-1]}")
    columns = kind.columns(sheet, **{name: options[name] for name in kind.options if name in options})
    frame = columns.join(sheet.others(kind.table.required + kind.table.optional))
    if renamed := [f"{header!r} as {role}" for role, header in sheet.used.items() if header != role]:
        sheet.notices.insert(0, f"Read {', '.join(renamed)}.")
    settings = dict(columns.attrs)
    if overlapping := [name for name in sheet.overlapping if name in frame and frame[name].nunique() > 1]:
        settings["overlapping"] = overlapping
        sheet.notices.append(
            f"The groups in {overlapping[0]} overlap. To fit, select one with --where, or use batch --by."
        )
    return kind.table(frame, source=sheet.source, notices=sheet.notices, **settings)
