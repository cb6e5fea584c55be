"""Reads the population for which cases are to be forecast: an incidence table that has person-years and no cases."""

from collections.abc import Mapping
from typing import Any, Unpack, cast

import pandas as pd

from infer.reading.cells import TEXT
from infer.reading.reader import ReadOptions, Source, prepare, table_of
from infer.reading.sheet import Sheet, displaced
from infer.support.messages import InputError, listed, notify, plural
from infer.tables.base import Table
from infer.tables.incidence import Incidence, has_only_rates

_OUTCOME_ROLES = ("cases", "cases_max", "rate", "se", "lower", "upper")
_LAYOUT_ROLES = ("age", "age_from", "age_to", "period", "person_years")
_OPTIONS_ABOUT_CASES = ("population", "suppressed")
_IGNORED = "left out: a future population needs only person-years"


def read_population(source: Source, **options: Unpack[ReadOptions]) -> Incidence:
    """Read a future population as an incidence table whose cases are all zero.

    The source and the options are those of `infer.read`, and the layout may be long or wide. Cases, rates and other
    numbers that change from one age to the next are ignored, with a notice. Columns of groups, such as sex, are kept.
    """
    try:
        _check_request(source, options)
        sheet, table_options = prepare(source, {**options, "kind": Incidence.kind}, counts="population")
        table = _table_without_cases(sheet, table_options)
    except InputError as error:
        raise InputError(f"Cannot use the future population. {error}") from None
    if table.notices:
        notify([f"{table.source}: future population, {plural(len(table), 'row')}.", *table.notices])
    return table


def _check_request(source: Source, options: Mapping[str, Any]) -> None:
    """Refuse a table that has no person-years, and options that mean nothing without cases."""
    if isinstance(source, Table) and (not isinstance(source, Incidence) or has_only_rates(source)):
        raise InputError(f"{source.source} has no person-years by age. Give a table of ages and person-years.")
    if options.get("kind") not in (None, Incidence.kind):
        raise InputError("It always has the layout of an incidence table. Leave out kind.")
    for name in _OPTIONS_ABOUT_CASES:
        if options.get(name) is not None:
            raise InputError(f"{name} applies only to a table of cases. Leave it out.")


def _table_without_cases(sheet: Sheet, options: Mapping[str, Any]) -> Incidence:
    """Return the checked table of the sheet's person-years, with zero for every count."""
    sheet.kind = Incidence.kind
    sheet.is_future = True
    if not sheet.has("person_years"):
        raise InputError(
            f"{sheet.source} has no person-years among {sheet.quoted}. "
            "Call their column person_years or population, or name it with --column person_years=HEADER."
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
