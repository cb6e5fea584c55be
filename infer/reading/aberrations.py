"""Reads the scoring of chromosome aberrations, given as totals or as a distribution.

A distribution has a column for each class of cell: C0 counts the cells with no aberration, C1 those with one, and so
on. A class such as 5+ is open-ended.
"""

import re
from typing import NamedTuple

import pandas as pd

from infer.reading.sheet import DISTRIBUTION_ROLE, Sheet
from infer.support.messages import InputError
from infer.tables.radiation import INDEX_DECIMALS

# An optional name, an optional comparison, the number, and an optional "or more".
_CLASS_HEADER = (
    r"(?:[a-z]|dics?|cells(?: with)?)?[ _.]*(>=|≥|>|ge|gt)?[ _]*(\d\d?)"
    r"[ _]*(\+|\.|plus|or[ _.]more)?(?: dic\w*| aberr\w*)?"
)


class _CellClass(NamedTuple):
    """The cells that one column of a distribution counts."""

    aberrations: int  # in each of those cells
    is_open_ended: bool  # whether that is only the least that they have


def _class_of(header: str) -> _CellClass | None:
    """Return the class that a header such as C2 or 3+ stands for, or None."""
    match = re.fullmatch(_CLASS_HEADER, header.lower())
    if not match:
        return None
    comparison, number, or_more = match.groups()
    least = int(number) + 1 if comparison in (">", "gt") else int(number)
    return _CellClass(least, bool(comparison or or_more))


def distribution_headers(sheet: Sheet) -> dict[int, str]:
    """Return the headers of a distribution by their number of aberrations; none unless both 0 and 1 are there."""
    class_headers = {}
    for header in sheet.unchosen():
        if cell_class := _class_of(header):
            class_headers[cell_class.aberrations] = header
    return class_headers if 0 in class_headers and 1 in class_headers else {}


def distribution(sheet: Sheet) -> tuple[pd.DataFrame, list[int]]:
    """Return the cells counted in each class, with a column for each number of aberrations, and the open-ended classes."""
    class_headers = distribution_headers(sheet)
    for header in sheet.unchosen():
        if _class_of(header) and header not in class_headers.values():
            raise InputError(
                f"{sheet.source}: {header!r} and another column count the same cells. Remove or rename one."
            )
    columns = {}
    open_ended = []
    for number, header in class_headers.items():
        role = f"{DISTRIBUTION_ROLE} {number}"
        sheet.used[role] = header
        columns[number] = sheet.numbers(role, sheet.frame[header], large=True)
        if _class_of(header) == _CellClass(number, is_open_ended=True):
            open_ended.append(number)
    counts = pd.DataFrame(columns)
    sheet.refuse(counts.isna().all(axis=1), "the numbers of cells are missing. Fill them in or remove the row")
    counts = counts.fillna(0.0)
    is_count = (counts >= 0) & (counts % 1 == 0)
    sheet.refuse(~is_count.all(axis=1), "a number of cells is negative or fractional. Correct it")
    return counts, open_ended


def scored_cells(sheet: Sheet) -> pd.DataFrame:
    """Return the columns `cells` and `aberrations`, and `dispersion_index` if it is given or can be computed."""
    has_distribution = bool(distribution_headers(sheet))
    if has_distribution:
        _ignore_row_numbers(sheet)
    # Without a distribution both totals are required. With one, those that are present are checked against it.
    total_roles = [role for role in ("cells", "aberrations") if sheet.has(role) or not has_distribution]
    stated = {role: sheet.numbers(role, large=True) for role in total_roles}
    if "u" in sheet.frame and (has_distribution or sheet.has("dispersion_index")):
        sheet.drop(["u"], "left out: computed afresh")
    if has_distribution:
        return _from_distribution(sheet, stated)
    if sheet.has("dispersion_index"):
        stated["dispersion_index"] = sheet.numbers("dispersion_index")
    return pd.DataFrame(stated)


def _ignore_row_numbers(sheet: Sheet) -> None:
    """Take a first column called X for R's row numbers, although elsewhere X is the total of aberrations."""
    if "aberrations" not in sheet.chosen and sheet.find("aberrations") == "X" and sheet.frame.columns[0] == "X":
        sheet.chosen["aberrations"] = None


def _from_distribution(sheet: Sheet, stated: dict[str, pd.Series]) -> pd.DataFrame:
    """Return the totals and the dispersion index of a distribution. Any `stated` totals must agree with it."""
    counts, open_ended = distribution(sheet)
    per_cell = counts.columns.to_numpy()
    columns = pd.DataFrame({"cells": counts.sum(axis=1), "aberrations": counts @ per_cell})
    is_lower_bound = counts[open_ended].sum(axis=1) > 0
    for role, totals in stated.items():
        disagrees = totals != columns[role]
        if role == "aberrations":  # cells in an open-ended class may hold more than they are counted for
            disagrees &= ~(is_lower_bound & (totals > columns[role]))
        sheet.refuse(
            disagrees,
            f"{role} in {sheet.used[role]!r} differs from the sum of the distribution. Correct one, or give --column {role}=none",
        )
        columns[role] = totals
    if is_lower_bound.any() and "aberrations" not in stated:
        least = open_ended[0]
        sheet.notices.warn(
            f"the {counts[open_ended].sum().sum():g} cells in {distribution_headers(sheet)[least]!r} count as having {least} "
            "aberrations each, the least that they have, so the highest yields are too low. Add a column of the total aberrations."
        )

    # The dispersion index is the sample variance between cells over their mean.
    has_index = (columns.aberrations > 0) & (columns.cells > 1) & ~is_lower_bound
    mean = (columns.aberrations / columns.cells).where(has_index)
    sum_of_squares = counts @ per_cell**2 - columns.aberrations * mean
    index = sum_of_squares / mean / (columns.cells - 1)
    return columns.assign(dispersion_index=index.round(INDEX_DECIMALS))
