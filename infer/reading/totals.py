"""Rows that repeat other rows, or that are not observations: totals, "both sexes", and projections."""

import re

from infer.reading.ages import is_total
from infer.reading.cells import each, words_in
from infer.reading.numbers import parse_number
from infer.reading.sheet import Sheet
from infer.support.messages import listed
from infer.tables.base import Mask

_EVERYONE = re.compile(r"both( sex(es)?| genders)?|persons|people|males? (and|&|\+) females?|m ?[+&] ?f|combined")


def leave_out_repeats(sheet: Sheet) -> None:
    """A total goes when its parts are present. If the parts themselves overlap, the sheet records that."""
    for name in list(sheet.frame):
        cells = sheet.frame[name]
        levels = found if len(found := words_in(cells)) <= 1000 else []
        if not levels:
            continue
        projected = [level for level in levels if re.match(r"project(ed|ions?)\b|forecast|predicted", level.lower())]
        sheet.leave_out(cells.isin(projected), "projections are not observations")
        totals = [
            level for level in levels if (is_total(level) and level != "ALL") or _EVERYONE.fullmatch(level.lower())
        ]
        if not totals or set(levels) == set(totals) or name in sheet.candidates("age"):
            continue
        cells = sheet.frame[name]
        if sheet.has("cases"):
            overlap = _counted(sheet, ~cells.isin(totals)) > 1.001 * _counted(sheet, cells == totals[0]) > 0
        else:
            overlap = len(levels) > 3 and sheet.has("rate")
        if overlap:
            sheet.overlapping.append(name)
        sheet.leave_out(
            cells.isin(totals),
            f"{listed(map(repr, totals))} in {name} repeats the other rows. To use it, select it with --where",
        )


def _counted(sheet: Sheet, rows: Mask) -> float:
    counts = each(sheet.frame.loc[rows, sheet.candidates("cases")[0]], parse_number, float)
    return float(counts.sum())
