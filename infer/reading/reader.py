"""`infer.read`: one path from any source to a typed table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from infer._datasets import catalogue, load_dataset
from infer._messages import InputError, notify, plural, unknown
from infer.reading import headers
from infer.reading.grid import read_grid
from infer.reading.kinds import KINDS, kind_of
from infer.reading.sheet import Sheet
from infer.reading.units import UNITS
from infer.tables.base import Table

_OPTIONS = ("kind", "where", "columns", "units", "decimal", "encoding")


def read(source: Any, **options: Any) -> Table:
    """Read a file, a DataFrame or a bundled data set. What was understood, and left out, is said on stderr.

    where: keep rows by value, as in {"Year": 2019, "Sex": ["Male", "Female"]}.
    columns: say which header plays a role, as in {"cases": "Deaths"}.
    kind: of table, as in "colonies"; worked out from the headers when left out.
    units: where a header states none, as in {"dose": "cGy", "fraction": "percent"}.
    ages: keep bands within these ages, as in "30-84".  open_end: the end of an open band such as 85+.
    decimal: "." or ",".  encoding: of a text file. Both are detected when left out.
    """
    if isinstance(source, Table):
        if all(value in (None, source.kind) for value in options.values()):
            return source
        sheet = Sheet.from_frame(source.frame, source.source)
        return _table(sheet, {**options, "kind": source.kind, "units": {"dose": "Gy"}}, source.notices)
    if isinstance(source, pd.DataFrame | dict):
        return _table(Sheet.from_frame(pd.DataFrame(source), "DataFrame"), options)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path, a DataFrame or a data set's name.")
    path = Path(source).expanduser()
    if not path.is_file() and str(source) in catalogue():
        return load_dataset(str(source), **options)
    if not path.exists():
        raise InputError(f"There is no file {path}. {unknown('data set', str(source), catalogue())}")
    return read_file(path, path.name, options)


def read_file(path: Path, name: str, options: Mapping[str, Any]) -> Table:
    grid = read_grid(path, options.get("encoding"))
    table = _table(Sheet.from_grid(grid, name, options.get("columns") or {}), options)
    table.recipe = f"infer.read({name!r}{''.join(f', {key}={value!r}' for key, value in options.items() if value)})"
    return table


def _table(sheet: Sheet, options: Mapping[str, Any], earlier: list[str] | None = None) -> Table:
    valid = _OPTIONS + tuple(name for kind in KINDS.values() for name in kind.options)
    for name in options:
        if name not in valid:
            raise unknown("reading option", name, valid)
    for role in options.get("units") or {}:
        if role not in UNITS:
            raise unknown("column with a unit", role, UNITS)
    if options.get("decimal") not in (None, ".", ","):
        raise unknown("decimal mark", options["decimal"], ".,")
    sheet.decimal, sheet.units = options.get("decimal"), dict(options.get("units") or {})
    for role, header in (options.get("columns") or {}).items():
        if role not in headers.ROLES:
            raise unknown("column role", role, headers.ROLES)
        sheet.chosen[role] = sheet.header(header)
    if sheet.frame.empty:
        raise InputError(f"{sheet.source} has no rows of data below its header.")
    sheet.select(options.get("where") or {})
    kind = kind_of(sheet, options.get("kind"))
    for name in options:
        if options[name] is not None and name not in _OPTIONS + kind.options:
            raise InputError(f"{name} does not apply to {kind.table.kind} data. Leave it out.")
    columns = kind.columns(sheet, **{name: options[name] for name in kind.options if options.get(name) is not None})
    frame = columns.join(sheet.others(kind.table.required + kind.table.optional))
    if renamed := [f"{header!r} as {role}" for role, header in sheet.used.items() if header != role]:
        sheet.notices.insert(0, f"Read {', '.join(renamed)}.")
    table = kind.table(frame, source=sheet.source, notices=sheet.notices)
    notify(
        [f"{table.source}: {table.kind} table, {plural(len(table), 'row')}.", *table.notices] if table.notices else []
    )
    table.notices[:0] = earlier or []
    return table
