"""Leaves out rows that repeat other rows or are not observations: totals, "both sexes", and projections."""

import re

from infer.reading.ages import is_total
from infer.reading.cells import map_cells, words_in
from infer.reading.numbers import parse_number
from infer.reading.sheet import Sheet
from infer.support.messages import listed
from infer.tables.base import Mask

_EVERYONE = re.compile(r"both( sex(es)?| genders)?|persons|people|males? (and|&|\+) females?|m ?[+&] ?f|combined")
_PROJECTED = re.compile(r"project(ed|ions?)\b|forecast|predicted")

_MOST_LEVELS = 1000  # A column with more distinct labels is not taken for a factor.
_ROUNDING_ALLOWANCE = 1.001  # Parts overlap if their cases sum to over this many times their total.
_LEVELS_OF_SEX = 3  # male, female and both. Rates cannot be summed, so a factor with more levels is taken to overlap.


def leave_out_repeats(sheet: Sheet) -> None:
    """Leave out projections, and any total whose parts are present. If the parts overlap, the sheet records that."""
    for header in list(sheet.frame):
        levels = words_in(sheet.frame[header])
        if not levels or len(levels) > _MOST_LEVELS:
            continue
        if not sheet.is_future:
            projected = [level for level in levels if _PROJECTED.match(level.lower())]
            sheet.leave_out(sheet.frame[header].isin(projected), "projections are not observations")
        totals = [level for level in levels if _is_total_level(level)]
        if not totals or len(totals) == len(levels) or header in sheet.candidates("age"):
            continue
        if _parts_overlap(sheet, header, levels, totals):
            sheet.overlapping.append(header)
        sheet.leave_out(
            sheet.frame[header].isin(totals),
            f"{listed(map(repr, totals))} in {header} repeats the other rows. To use it, select it with --where",
        )


def _is_total_level(level: str) -> bool:
    if level == "ALL":
        return False  # acute lymphoblastic leukaemia
    return is_total(level) or bool(_EVERYONE.fullmatch(level.lower()))


def _parts_overlap(sheet: Sheet, header: str, levels: list[str], totals: list[str]) -> bool:
    """Return whether the levels of a factor that are not totals share cases, as "colon" and "colorectal" do."""
    if not sheet.has("cases"):
        return len(levels) > _LEVELS_OF_SEX and sheet.has("rate")
    labels = sheet.frame[header]
    in_parts = _sum_of_cases(sheet, ~labels.isin(totals))
    in_total = _sum_of_cases(sheet, labels == totals[0])
    return in_total > 0 and in_parts > _ROUNDING_ALLOWANCE * in_total


def _sum_of_cases(sheet: Sheet, rows: Mask) -> float:
    """Return the sum of the cases in these rows, passing over cells that are not numbers."""
    text = sheet.frame.loc[rows, sheet.candidates("cases")[0]]
    return float(map_cells(text, parse_number, float).sum())
