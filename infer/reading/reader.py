"""`infer.read`, which takes any source through the steps of reading to a checked table.

`prepare` runs the steps up to the selection of rows, and `table_of` runs the rest. A batch splits the sheet into its
groups between the two.
"""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

import pandas as pd

from infer.reading import audit, datasets, exposure_roles, formats, headers, layouts
from infer.reading.ages import Ages
from infer.reading.dataframes import sheet_of_frame
from infer.reading.delimited import read_text
from infer.reading.events import Codes
from infer.reading.extent import sheet_of
from infer.reading.formats import seerstat
from infer.reading.grid import Grid, read_bytes
from infer.reading.kinds import KINDS, kind_of
from infer.reading.numbers import DECIMAL_MARKS, parse_number
from infer.reading.repair_log import Window
from infer.reading.sheet import DISTRIBUTION_ROLE, Sheet, Where
from infer.reading.totals import leave_out_repeats
from infer.reading.units import UNITS
from infer.reading.workbook import read_workbook
from infer.support.messages import InputError, notify, plural, unknown
from infer.tables.base import Columns, Table
from infer.tables.frames import as_frame, is_frame
from infer.tables.incidence import RATE, has_only_rates

type Source = str | os.PathLike[str] | Columns | Table  # a str is a path, or else a bundled data set's name


class ReadOptions(TypedDict, total=False):
    """The keywords of `read`, which explains them. None is the same as leaving one out."""

    kind: str | None
    where: Where | None
    columns: Mapping[str, str | float] | None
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
_OPTIONS_OF_EVERY_KIND = set(OPTIONS).difference(*(kind.options for kind in KINDS.values()))

_STANDARD_UNITS = {"dose": "Gy", "dose_rate": "Gy/h", "gap": "h"}  # those of a table that is read again
_SOURCES_OF_COUNTS = ("cases", "person_years", "se", "lower", "upper")  # the roles that a table of rates alone lacks
_SHARED_WITH_POPULATION = ("decimal", "encoding", "header")  # the options that apply to a population file too
_KINDS_OF_INDIVIDUALS = ("repair-log", "event-times")  # In these, "all" is only a word, and does not mark a total.
_ZIP_SIGNATURE = b"PK\x03\x04"  # An .xlsx workbook is a zip file.


def read(source: Source, **options: Unpack[ReadOptions]) -> Table:
    """Read data as a checked table of the kind that its headers show, such as an Incidence or a Colonies.

    source: the path of a CSV, TSV, text or .xlsx file, perhaps gzipped; a bundled data set's name; a pandas or polars
        DataFrame; a dict of columns; or a table, to select from.
    where: keep rows by value, as in {"Year": 2019, "Sex": ["Male", "Female"]}.
    columns: say which header plays a role, as in {"cases": "Deaths"}; or its position, "#3"; or that none does, "none".
        A role of an exposure may be a number, as in {"exposure_from": 0}.
    header: its line number, or "none".
    kind: of table, as in "colonies"; worked out from the headers when left out.
    units: where a header states none, as in {"dose": "cGy", "fraction": "percent", "rate": 100000}.
    decimal ("." or ","), encoding, sheet, dictionary (SEER*Stat's .dic): when they are in doubt.
    Incidence: ages, as in "30-84"; open_end, the end of a band such as 85+; population, a second file; age_codes,
        "ci5", "years" or "middles"; suppressed, the range of a withheld count, as in "1-9".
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
    if isinstance(source, Table) and _asks_nothing_of(source, options):
        return source
    sheet, table_options = prepare(source, options)
    table = table_of(sheet, table_options)
    if table.notices:
        notify([f"{table.source}: {table.kind} table, {plural(len(table), 'row')}.", *table.notices])
    if isinstance(source, Table):
        _carry_over(source, table)
    elif isinstance(source, str | os.PathLike):
        table.recipe = _recipe(source, options)
    return table


def load_dataset(name: str, **options: Unpack[ReadOptions]) -> Table:
    """Read a bundled data set as a checked table, even if a file has the same name. Options are those of `infer.read`.

    name: such as "danish-lung", "nickel" or "rats"; `multihit datasets` lists them all.

    >>> table = infer.load_dataset("danish-lung", where={"period": 1993})
    """
    if name not in datasets.catalogue():
        raise unknown("data set", name, datasets.catalogue())
    return read(datasets.Bundled(name), **options)


def prepare(
    source: Source, options: Mapping[str, Any], as_it_is: bool = False, counts: str = "cases"
) -> tuple[Sheet, dict[str, Any]]:
    """Return the selected rows as a sheet, and the options that `table_of` needs.

    Those are the options that were given, with `population` as a Sheet. With `as_it_is`, the layout is not changed.
    `counts` is what the cells of a wide table by age hold, unless their headers say: "cases" or "population".
    """
    options = _given(options)
    _check_names(options)
    if isinstance(source, Table):
        options = {**source.settings, **options, "kind": source.kind, "units": dict(_STANDARD_UNITS)}
    overlapping = options.pop("overlapping", [])
    open_bands = options.pop("open_bands", [])
    options.pop("time_unit", None)  # `read` carries this setting over
    user_headers = {role: str(header) for role, header in options.get("columns", {}).items()}
    population_headers = {}
    if "population" in options and "person_years" in user_headers:
        population_headers["person_years"] = user_headers.pop("person_years")

    sheet = _sheet(source, None if as_it_is else counts, user_headers, options)
    sheet.overlapping += overlapping
    sheet.open_bands = open_bands
    sheet.select(options.get("where", {}))
    if "population" in options:
        shared_options = {name: options[name] for name in _SHARED_WITH_POPULATION if name in options}
        shared_headers = {role: user_headers[role] for role in ("age", "period") if role in user_headers}
        options["population"] = _sheet(
            options["population"], "population", population_headers, shared_options, shared_headers
        )
    return sheet, options


def table_of(sheet: Sheet, options: Mapping[str, Any]) -> Table:
    """Return the checked table, from what `prepare` returns. This changes the sheet, so a sheet serves only once."""
    kind = kind_of(sheet, options.get("kind"))
    for name in options:
        if name not in _OPTIONS_OF_EVERY_KIND and name not in kind.options:
            raise InputError(f"{name} does not apply to {kind.table.kind} data. Leave it out.")
    if kind.table.kind not in _KINDS_OF_INDIVIDUALS:
        leave_out_repeats(sheet)
    if sheet.frame.empty:
        raise InputError(f"No rows of {sheet.source} are left to fit. {sheet.notices.texts[-1]}")

    columns = kind.columns(sheet, **{name: options[name] for name in kind.options if name in options})
    audit.warn_of_unused_columns(sheet)
    audit.warn_of_similar_labels(sheet, columns)
    table_class = kind.table.class_for(columns)
    covariates = sheet.covariates([*kind.table.required, *kind.table.optional, *columns])
    frame = pd.concat([columns, covariates], axis=1)
    frame.attrs = {}
    _note_roles(sheet)

    settings = dict(columns.attrs)
    overlapping = [name for name in sheet.overlapping if name in frame and frame[name].nunique() > 1]
    if overlapping:
        settings["overlapping"] = overlapping
        sheet.notices.add(
            f"The groups in {overlapping[0]} overlap. To fit, select one with --where, or use batch --by."
        )
    table = table_class(frame, source=sheet.source, notices=sheet.notices, **settings)
    table.account = audit.account(sheet, table)
    return table


def _note_roles(sheet: Sheet) -> None:
    """Put first a notice of the columns that were read for a role with another name, except those of a distribution."""
    readings = [
        f"{header!r} as {role}"
        for role, header in sheet.used.items()
        if header != role and not role.startswith(DISTRIBUTION_ROLE)
    ]
    if readings:
        sheet.notices.texts.insert(0, f"Read {', '.join(readings)}.")


# Options


def _given[T](options: Mapping[str, T]) -> dict[str, T]:
    """Return the options that say something, which None and an empty dict do not."""
    stated = {name: value for name, value in options.items() if value is not None}
    return {name: value for name, value in stated.items() if not isinstance(value, dict) or value}


def _check_names(options: Mapping[str, Any]) -> None:
    """Refuse an unknown option, role or decimal mark, and list the valid ones."""
    for description, names, valid_names in (
        ("reading option", options, OPTIONS),
        ("column role", options.get("columns", {}), headers.ROLES),
        ("column with a unit", options.get("units", {}), [*UNITS, "rate"]),
        ("decimal mark", [options.get("decimal", ".")], DECIMAL_MARKS),
    ):
        for name in names:
            if name not in valid_names:
                raise unknown(description, name, valid_names)


def _asks_nothing_of(table: Table, options: Mapping[str, Any]) -> bool:
    """Return whether the options leave a table as it is: none is given, except perhaps its own kind."""
    return all(value is None or (name == "kind" and value == table.kind) for name, value in options.items())


def _carry_over(original: Table, table: Table) -> None:
    """Give a table the notices, warnings and unit of time of the table from which it was selected."""
    table.notices = original.notices + table.notices
    table.warning_notices |= original.warning_notices
    if unit := original.settings.get("time_unit"):
        table.settings["time_unit"] = unit


def _recipe(path: str | os.PathLike[str], options: Mapping[str, Any]) -> str:
    """Return the Python call that reads this file again."""
    arguments = [repr(os.fspath(path))]
    for name, value in _given(options).items():
        if isinstance(value, Path):
            value = os.fspath(value)
        arguments.append(f"{name}={value!r}")
    return f"infer.read({', '.join(arguments)})"


# From a source to a sheet


def _sheet(
    source: Source,
    counts: str | None,
    user_headers: dict[str, str],
    options: Mapping[str, Any],
    optional_headers: Mapping[str, str] = {},
) -> Sheet:
    """Return the source as a sheet with one row for each observation.

    `counts` is what the cells of a table by age hold; if it is None, the layout is left as it is. `user_headers` are
    the user's headers by role, and `optional_headers` are further ones that this source may lack.
    """
    sheet = _sheet_as_found(source, user_headers, options)
    if sheet.frame.empty:
        raise InputError(f"{sheet.source} has no rows of data below its header.")
    sheet.decimal = options.get("decimal")
    sheet.units = {role: str(unit) for role, unit in (options.get("units") or {}).items()}
    postponed = {}  # the user may name a column that only the new layout has
    for role, header in {**optional_headers, **user_headers}.items():
        try:
            _choose(sheet, role, header)
        except InputError:
            if role in user_headers:
                postponed[role] = header
    if counts and not isinstance(source, Table):
        for on_sheet in formats.steps("on_sheet", Sheet):
            on_sheet(sheet)
        layouts.lengthen(sheet, counts)
    for role, header in postponed.items():
        _choose(sheet, role, header)
    return sheet


def _constant(role: str, header: str) -> float | None:
    """Return the number that the user gave in place of a header, if the role allows one."""
    number = parse_number(header) if role in exposure_roles.ROLES else None
    return number if number is not None and math.isfinite(number) else None


def _choose(sheet: Sheet, role: str, header: str) -> None:
    """Record the user's column for a role. "none" says that no column has the role, unless a column has that name."""
    constant = _constant(role, header)
    if constant is not None and header not in sheet.frame:
        sheet.constants[role] = constant
        sheet.chosen[role] = None
        return
    means_none = header.lower() == "none" and header not in sheet.frame
    sheet.chosen[role] = None if means_none else sheet.header(header)


def _sheet_as_found(source: Source, user_headers: dict[str, str], options: Mapping[str, Any]) -> Sheet:
    """Return the header and rows of any source, in the layout that it has."""
    if isinstance(source, Table):
        sheet = sheet_of_frame(source.frame, source.source)
        roles = [name for name in (*source.required, *source.optional) if name in headers.ROLES]
        sheet.chosen = {role: role if role in source else None for role in roles}  # so that no covariate gains a role
        sheet.chosen["exposure"] = None  # its exposures have been worked out already
        if has_only_rates(source):
            sheet.chosen |= dict.fromkeys(_SOURCES_OF_COUNTS) | {"rate": RATE}
        return sheet
    if isinstance(source, str | os.PathLike):
        grid = _grid(source, options)
        for on_cells in formats.steps("on_cells", Grid):
            on_cells(grid)
        named = {header.lower() for role, header in user_headers.items() if _constant(role, header) is None}
        return sheet_of(grid, options.get("header"), named)
    if is_frame(source):
        return sheet_of_frame(as_frame(source), "DataFrame")
    raise InputError(f"Cannot read a {type(source).__name__}. Give a path, a DataFrame or a data set's name.")


def _grid(source: str | os.PathLike[str], options: Mapping[str, Any]) -> Grid:
    """Return the cells of a file or a bundled data set. A SEER*Stat dictionary stands for the export beside it."""
    path = Path(source).expanduser()
    name = path.name
    dictionary = options.get("dictionary")
    if isinstance(source, datasets.Bundled) or (not path.is_file() and str(source) in datasets.catalogue()):
        path = datasets.FOLDER / f"{source}.csv"
    elif not path.exists():
        raise InputError(f"There is no file {path}. {unknown('data set', str(source), datasets.catalogue())}")
    elif path.suffix.lower() == ".dic":
        dictionary = path
        path = seerstat.data_file_of(dictionary)
        name = path.name
    elif dictionary is None and path.is_file():
        dictionary = seerstat.dictionary_beside(path)

    raw = read_bytes(path)
    if raw.startswith(_ZIP_SIGNATURE) and path.suffix.lower() != ".prism":
        grid = read_workbook(raw, name, options.get("sheet"))
    elif "sheet" in options:
        raise InputError(f"{name} is not a workbook, so it has no sheets. Leave out --sheet.")
    else:
        grid = read_text(raw, name, options.get("encoding"))
    grid.dictionary = None if dictionary is None else Path(dictionary)
    return grid
