"""The last step: say where every column went, and speak up about an unused one that looks as if it matters."""

import re
from dataclasses import dataclass

import pandas as pd

from infer.reading import headers
from infer.reading.sheet import Sheet
from infer.support.messages import listed
from infer.tables.base import Table


@dataclass(frozen=True)
class _Suspect:
    """A column whose header has one of these words, and whose values suit, may be meant for the role."""

    role: str
    words: str
    values: str  # numbers, counts, flags, years or anything
    what: str


_EXPOSURE = [
    _Suspect("dose_rate", r"rate|gy ?(per )?(h|min)", "numbers", "a dose rate"),
    _Suspect("fractions", r"fractions|fx|nfrac", "counts", "a number of fractions"),
    _Suspect("gap", r"interval|gap|split|between", "numbers", "a gap between fractions"),
]
_SUSPECTS = {
    "event-times": [
        _Suspect("entry", r"entry|enter\w*|start|begin|trunc\w*|time ?0", "numbers", "a time of entry"),
        _Suspect("event", r"cens\w*|cnsr|suspen\w*", "flags", "a censoring flag"),
        _Suspect(
            "weight", r"qty|quantity|freq\w*|counts?|multiplicity|wt$|ipw|n units", "numbers", "a number of individuals"
        ),
        _Suspect("time_max", r"upper|right|time ?2", "numbers", "the end of an interval"),
    ],
    "incidence": [_Suspect("period", r".*", "years", "a calendar period")],
    "colonies": [
        *_EXPOSURE,
        _Suspect(
            "experiment",
            r"experiments?|expt?|batch|run|repeat|biological|trial",
            "anything",
            "an experiment with its own plating",
        ),
        _Suspect("colonies", r"colon\w*|clones|rep ?\d|dish ?\d|well ?\d", "counts", "further dishes"),
    ],
    "surviving-fraction": [
        *_EXPOSURE,
        _Suspect("sd", r"sd|sem?|err\w*|stdev|std|ci|uncertainty|variance", "numbers", "the fraction's error"),
        _Suspect("fraction", r"sf|surviv\w*|viab\w*|rep ?\d", "numbers", "further fractions"),
    ],
    "aberrations": _EXPOSURE,
    "tumour-control": [*_EXPOSURE, _Suspect("tumours", r"total|number|n|size", "counts", "the number of tumours")],
}
_SEVERAL = ("event", "colonies", "fraction")  # a second such column matters even when the role is filled


def _suits(sheet: Sheet, header: str, values: str) -> bool:
    if values in ("flags", "anything"):
        return 1 < sheet.frame[header].nunique() <= (3 if values == "flags" else 200)
    numbers = sheet.values_of(header)
    if numbers is None or values == "numbers":
        return numbers is not None and bool(numbers.any())
    numbers = numbers.dropna()
    if values == "years":
        return bool(numbers.between(1850, 2100).all()) and numbers.nunique() > 1
    return bool((numbers == numbers.round()).all() and numbers.max() > 1)


def question(sheet: Sheet, columns: pd.DataFrame) -> None:
    spare = sheet.spare()
    for suspect in _SUSPECTS.get(str(sheet.kind), []):
        if suspect.role in sheet.chosen or (suspect.role in sheet.used and suspect.role not in _SEVERAL):
            continue
        named = [name for name in spare if re.search(rf"\b({suspect.words})\b", headers.words(name))]
        if found := [name for name in named if _suits(sheet, name, suspect.values)]:
            role, used = suspect.role, sheet.used.get(suspect.role)
            sheet.warn(
                f"{listed(map(repr, found))} may be {suspect.what}, but is not used. To use it, give "
                f'--column "{role}={found[0]}"; to confirm that it is not, --column "{role}={used or "none"}".'
            )
    for name in columns.select_dtypes(object):
        labels = pd.Series(columns[name].dropna().unique()[:5000], dtype=object)
        if (twins := labels[labels.str.lower().duplicated(keep=False)]).size:
            sheet.warn(
                f"{listed(map(repr, twins))} in {name} differ only in case, and are kept apart. If that is wrong, retype them."
            )


def account(sheet: Sheet, table: Table) -> dict[str, str]:
    """What became of each column of the source."""
    roles = {header: role for role, header in sheet.used.items()}

    def fate(header: str) -> str:
        if header in sheet.fates:
            return sheet.fates[header]
        if header in roles:
            return f"read as {roles[header]}"
        if header in table or f"{header} (other)" in table:
            return "kept as a covariate" + f", {header + ' (other)'!r}" * (f"{header} (other)" in table)
        return "left out: empty"

    return {header: fate(header) for header in sheet.written}
