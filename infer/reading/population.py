"""Reads the population for which cases are to be forecast: an incidence table that has person-years and no cases."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import pandas as pd

from infer.reading.cells import TEXT
from infer.reading.reader import Source, prepare, table_of
from infer.reading.sheet import Sheet, displaced
from infer.support.messages import InputError, listed
from infer.tables.base import Table
from infer.tables.incidence import Incidence, has_only_rates

_OUTCOME_ROLES = ("cases", "cases_max", "rate", "se", "lower", "upper")
_LAYOUT_ROLES = ("age", "age_from", "age_to", "period", "person_years")
_IGNORED = "left out: a future population needs only person-years"


def prepared_future(source: Source, data_options: Mapping[str, Any]) -> tuple[Sheet, dict[str, Any]]:
    """Return the cells of a future population, and the keywords for making a table of them.

    Of the options with which the data are read, it takes the ages, and the choice of groups where it has their columns.
    """
    options: dict[str, Any] = {"kind": Incidence.kind, "ages": data_options.get("ages")}
    with _about_the_future():
        _check_request(source)
        sheet, reading = prepare(source, options, counts="population")
        headers = {header.lower() for header in sheet.frame} - {header.lower() for header in sheet.candidates("period")}
        where = {
            column: levels for column, levels in (data_options.get("where") or {}).items() if column.lower() in headers
        }
        return prepare(source, options | {"where": where}, counts="population") if where else (sheet, reading)


def cells_of_group(sheet: Sheet, group: Mapping[str, str]) -> Sheet:
    """Return the rows for one group of a batch. Groups share them if they differ only in a column that is absent."""
    headers = {header.lower(): header for header in sheet.frame}
    rows = sheet.frame
    for column, level in group.items():
        if column.lower() in headers:
            rows = rows[rows[headers[column.lower()]] == level]
    return sheet.part(rows, sheet.source)


def future_in(sheet: Sheet, table: Table, reading: Mapping[str, Any]) -> Incidence:
    """Return the population that continues a table, as an incidence table whose cases are all zero.

    The layout may be long or wide. Cases, rates and other numbers that change from one age to the next are ignored, with
    a notice. An open age band ends where the table's does, and is left out if the table has none.
    """
    open_ends = [end for _, end in table.settings.get("open_bands", [])]
    options = {**reading, "open_end": max(open_ends, default=None)}
    with _about_the_future():
        if sheet.frame.empty:
            raise InputError(
                f"{sheet.source} has no rows for this group. Add them, with its labels spelt as in the data."
            )
        return _table_without_cases(copy.deepcopy(sheet), copy.deepcopy(options))


@contextmanager
def _about_the_future() -> Iterator[None]:
    """Say in any error that it is about the future population, and not the data."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot use the future population. {error}") from None


def _check_request(source: Source) -> None:
    """Refuse a table that has no person-years."""
    if isinstance(source, Table) and (not isinstance(source, Incidence) or has_only_rates(source)):
        raise InputError(f"{source.source} has no person-years by age. Give a table of ages and person-years.")


def _table_without_cases(sheet: Sheet, options: Mapping[str, Any]) -> Incidence:
    """Return the checked table of the sheet's person-years, with zero for every count."""
    sheet.kind = Incidence.kind
    sheet.is_future = True
    if not sheet.has("person_years"):
        raise InputError(
            f"{sheet.source} has no person-years among {sheet.quoted}. Call their column person_years or population."
        )
    _ignore_outcomes(sheet)
    zeros = displaced("cases") if "cases" in sheet.frame else "cases"  # The user may have chosen "cases" for a role.
    sheet.frame = sheet.frame.assign(**{zeros: pd.Series("0", sheet.frame.index, dtype=TEXT)})
    sheet.chosen |= dict.fromkeys(_OUTCOME_ROLES) | {"cases": zeros}
    return cast("Incidence", table_of(sheet, options))


def _ignore_outcomes(sheet: Sheet) -> None:
    """Remove the columns of cases, rates and other measurements, with a notice that names those that are not all zero."""
    layout = {header for role in _LAYOUT_ROLES for header in sheet.candidates(role)}
    outcomes = {header for role in _OUTCOME_ROLES for header in sheet.candidates(role)}
    others = [header for header in sheet.spare() if header not in layout]
    ignored = [header for header in others if header in outcomes or _is_measurement(sheet, header)]
    informative = [header for header in ignored if (sheet.frame[header] != "0").any()]
    if informative:
        sheet.notices.add(f"Ignored {listed(map(repr, informative))}: a future population needs only person-years.")
    sheet.drop(ignored, _IGNORED)


def _is_measurement(sheet: Sheet, header: str) -> bool:
    """Return whether a column holds numbers that are not codes for groups, each of which would span several ages."""
    age_headers = sheet.candidates("age_from") or sheet.candidates("age")
    if not age_headers or sheet.values_of(header) is None:
        return False
    ages = sheet.frame[age_headers[0]]
    ages_per_value = ages.groupby(sheet.frame[header].to_numpy()).nunique()
    return bool(ages.nunique() > 1 and ages_per_value.min() == 1)
