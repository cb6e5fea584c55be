"""The last step of reading: warns about unused columns that may matter, and says what became of every column."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from infer.reading import headers
from infer.reading.sheet import Sheet, displaced
from infer.support.messages import listed
from infer.tables.base import Table

_MOST_FLAG_VALUES = 3  # yes, no and blank
_MOST_GROUPS = 200  # A column with more distinct values is taken for an identifier or a measurement.
_CALENDAR_YEARS = (1850, 2100)
_LABELS_COMPARED = 5000  # Only this many distinct labels are compared for case, to bound the time.


def _holds_flags(sheet: Sheet, header: str) -> bool:
    return 1 < sheet.frame[header].nunique() <= _MOST_FLAG_VALUES


def _holds_groups(sheet: Sheet, header: str) -> bool:
    return 1 < sheet.frame[header].nunique() <= _MOST_GROUPS


def _holds_numbers(sheet: Sheet, header: str) -> bool:
    """Return whether the column holds numbers that are not all zero."""
    numbers = sheet.values_of(header)
    return numbers is not None and bool(numbers.any())


def _holds_counts(sheet: Sheet, header: str) -> bool:
    """Return whether the column holds whole numbers, of which some are above 1."""
    numbers = sheet.values_of(header)
    if numbers is None:
        return False
    numbers = numbers.dropna()
    return bool((numbers == numbers.round()).all() and numbers.max() > 1)


def _holds_years(sheet: Sheet, header: str) -> bool:
    """Return whether the column holds several calendar years, and nothing else."""
    numbers = sheet.values_of(header)
    if numbers is None:
        return False
    numbers = numbers.dropna()
    return bool(numbers.between(*_CALENDAR_YEARS).all()) and numbers.nunique() > 1


@dataclass(frozen=True)
class _Suspect:
    """Describes the spare columns that may be meant for a role: the header has one of the words, and the values suit."""

    role: str
    words: str  # a regular expression
    suits: Callable[[Sheet, str], bool]
    description: str  # completes "... may be"


_SCHEDULE = [
    _Suspect("dose_rate", r"rate|gy ?(per )?(h|min)", _holds_numbers, "a dose rate"),
    _Suspect("fractions", r"fractions|fx|nfrac", _holds_counts, "a number of fractions"),
    _Suspect("gap", r"interval|gap|split|between", _holds_numbers, "a gap between fractions"),
]
_SUSPECTS = {
    "event-times": [
        _Suspect("entry", r"entry|enter\w*|start|begin|trunc\w*|time ?0", _holds_numbers, "a time of entry"),
        _Suspect("event", r"cens\w*|cnsr|suspen\w*", _holds_flags, "a censoring flag"),
        _Suspect(
            "weight",
            r"qty|quantity|freq\w*|counts?|multiplicity|wt$|ipw|n units",
            _holds_numbers,
            "a number of individuals",
        ),
        _Suspect("time_max", r"upper|right|time ?2", _holds_numbers, "the end of an interval"),
    ],
    "incidence": [_Suspect("period", r".*", _holds_years, "a calendar period")],
    "colonies": [
        *_SCHEDULE,
        _Suspect(
            "experiment",
            r"experiments?|expt?|batch|run|repeat|biological|trial",
            _holds_groups,
            "an experiment with its own plating",
        ),
        _Suspect("colonies", r"colon\w*|clones|rep ?\d|dish ?\d|well ?\d", _holds_counts, "further dishes"),
    ],
    "surviving-fraction": [
        *_SCHEDULE,
        _Suspect("sd", r"sd|sem?|err\w*|stdev|std|ci|uncertainty|variance", _holds_numbers, "the fraction's error"),
        _Suspect("fraction", r"sf|surviv\w*|viab\w*|rep ?\d", _holds_numbers, "further fractions"),
    ],
    "aberrations": _SCHEDULE,
    "tumour-control": [*_SCHEDULE, _Suspect("tumours", r"total|number|n|size", _holds_counts, "the number of tumours")],
}
_REPEATABLE_ROLES = ("event", "colonies", "fraction")  # A second such column matters even when the role is filled.


def warn_of_unused_columns(sheet: Sheet) -> None:
    """Warn about spare columns that look as if they were meant for a role, unless the user has settled that role."""
    spare = sheet.spare()
    for suspect in _SUSPECTS.get(str(sheet.kind), []):
        role = suspect.role
        if role in sheet.chosen or (role in sheet.used and role not in _REPEATABLE_ROLES):
            continue
        named = [header for header in spare if re.search(rf"\b({suspect.words})\b", headers.words(header))]
        likely = [header for header in named if suspect.suits(sheet, header)]
        if likely:
            in_use = sheet.used.get(role) or "none"
            sheet.notices.warn(
                f"{listed(map(repr, likely))} may be {suspect.description}, but is not used. To use it, give "
                f'--column "{role}={likely[0]}"; to confirm that it is not, --column "{role}={in_use}".'
            )


def warn_of_similar_labels(sheet: Sheet, columns: pd.DataFrame) -> None:
    """Warn about labels in the standard columns that differ only in case, such as "pump" and "PUMP"."""
    for name in columns.select_dtypes(object):
        labels = pd.Series(columns[name].dropna().unique()[:_LABELS_COMPARED], dtype=object)
        similar = labels[labels.str.lower().duplicated(keep=False)]
        if not similar.empty:
            sheet.notices.warn(
                f"{listed(map(repr, similar))} in {name} differ only in case, and are kept apart. If that is wrong, retype them."
            )


def account(sheet: Sheet, table: Table) -> dict[str, str]:
    """Return what became of each column of the source, by its header."""
    roles = {header: role for role, header in sheet.used.items()}

    def fate(header: str) -> str:
        if header in sheet.fates:
            return sheet.fates[header]
        if header in roles:
            return f"read as {roles[header]}"
        if displaced(header) in table:
            return f"kept as a covariate, {displaced(header)!r}"
        if header in table:
            return "kept as a covariate"
        return "left out: empty"

    return {header: fate(header) for header in sheet.written}
