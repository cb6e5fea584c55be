"""`infer.read`: one path from any source to a typed table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from infer.reading import datasets, headers, registries, wide
from infer.reading.grid import read_bytes, read_text
from infer.reading.kinds import KINDS, kind_of
from infer.reading.sheet import Sheet
from infer.reading.totals import leave_out_repeats
from infer.reading.units import UNITS
from infer.reading.workbook import read_workbook
from infer.support.messages import InputError, notify, plural, unknown
from infer.tables.base import Table

_COMMON = ("kind", "where", "columns", "units", "decimal", "encoding", "sheet", "dictionary")
OPTIONS = _COMMON + tuple(dict.fromkeys(name for kind in KINDS.values() for name in kind.options))


def read(source: Any, **options: Any) -> Table:
    """Read a file, a DataFrame or a bundled data set. What was understood, and left out, is said on stderr.

    where: keep rows by value, as in {"Year": 2019, "Sex": ["Male", "Female"]}.
    columns: say which header plays a role, as in {"cases": "Deaths"}.
    kind: of table, as in "colonies"; worked out from the headers when left out.
    units: where a header states none, as in {"dose": "cGy", "fraction": "percent", "rate": 100000}.
    decimal ("." or ","), encoding, sheet, dictionary (SEER*Stat's .dic): when they are in doubt.
    Incidence: ages, as in "30-84"; open_end, the end of a band such as 85+; population, a second file.
    Fault logs: fleet, the number of units; window, as (start, end); dates, "day-first" or "month-first".
    Colonies: too_many, the count from which a dish was marked TNTC.
    """
    if isinstance(source, Table) and all(value in (None, source.kind) for value in options.values()):
        return source
    table = table_of(*prepare(source, options))
    notify(
        [f"{table.source}: {table.kind} table, {plural(len(table), 'row')}.", *table.notices] if table.notices else []
    )
    if isinstance(source, Table):
        table.notices[:0] = source.notices
    elif isinstance(source, str | os.PathLike):
        given = "".join(
            f", {key}={os.fspath(value) if isinstance(value, Path) else value!r}"
            for key, value in options.items()
            if _is_given(value)
        )
        table.recipe = f"infer.read({os.fspath(source)!r}{given})"
    return table


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, dict) and not value)


def prepare(source: Any, options: Mapping[str, Any]) -> tuple[Sheet, dict[str, Any]]:
    """The selected rows as found, and the options that `table_of` needs."""
    options = {name: value for name, value in options.items() if _is_given(value)}
    for what, given, valid in (
        ("reading option", options, OPTIONS),
        ("column role", options.get("columns", {}), headers.ROLES),
        ("column with a unit", options.get("units", {}), [*UNITS, "rate"]),
        ("decimal mark", [options.get("decimal", ".")], [".", ","]),
    ):
        for name in (name for name in given if name not in valid):
            raise unknown(what, name, valid)
    if isinstance(source, Table):
        options = {**source.settings, **options, "kind": source.kind, "units": {"dose": "Gy"}}
    sheet = _sheet(source, options, "cases")
    sheet.overlapping += options.pop("overlapping", [])
    for role, header in options.get("columns", {}).items():
        if role != "person_years" or "population" not in options:
            sheet.chosen[role] = sheet.header(header)
    sheet.select(options.get("where", {}))
    if "population" in options:
        other = options["population"] = _sheet(
            options["population"], {k: options[k] for k in ("decimal", "encoding") if k in options}, "population"
        )
        if "person_years" in options.get("columns", {}):
            other.chosen["person_years"] = other.header(options["columns"]["person_years"])
    return sheet, options


def _sheet(source: Any, options: Mapping[str, Any], counts: str) -> Sheet:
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
    sheet.decimal, sheet.units = (
        options.get("decimal"),
        {role: str(unit) for role, unit in options.get("units", {}).items()},
    )
    wide.lengthen(sheet, counts)
    return sheet


def _from_file(source: Any, options: Mapping[str, Any]) -> Sheet:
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
    named = {header.lower() for header in options.get("columns", {}).values()}
    return Sheet.from_grid(grid, name, lambda cell: headers.is_known(cell) or cell.lower() in named, wide.is_level)


def table_of(sheet: Sheet, options: Mapping[str, Any]) -> Table:
    kind = kind_of(sheet, options.get("kind"))
    for name in (name for name in options if name not in _COMMON + kind.options):
        raise InputError(f"{name} does not apply to {kind.table.kind} data. Leave it out.")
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
