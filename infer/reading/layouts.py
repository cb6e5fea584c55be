"""Rearranges any layout into one row for each observation.

`wide_incidence` handles a column for each age, period or sex, and measures in rows. `wide_assays` handles a column for
each dose or replicate. Both move the cells with `reshaping`. This module chooses between them, and splits cells that
hold several numbers.
"""

import re

from infer.reading import wide_assays, wide_incidence
from infer.reading.cells import TEXT
from infer.reading.sheet import Sheet
from infer.support.messages import listed

_WITH_INTERVAL = r"([\d.,]+) ?[(\[]([\d.,]*\d) ?(?:[-–;]|, |to) ?([\d.,]+)[)\]]"  # 12.1 (10.3-14.2)
_WITH_ERROR = r"([\d.,]+%?) ?(?:±|\+/-|\+-) ?([\d.,]+%?)"  # 0.52 ± 0.04
_CELLS_SEARCHED = 20  # in each column, for one that holds several numbers


def lengthen(sheet: Sheet, counts: str = "cases") -> None:
    """Give the sheet one row for each observation. `counts` is what a table by age holds, unless a header says."""
    dose_in_rows = sheet.could_have("dose", "colonies") and not sheet.could_have_age
    if dose_in_rows or wide_assays.is_time_course(sheet):
        wide_assays.stack_replicates(sheet)
    elif wide_assays.has_dose_columns(sheet):
        wide_assays.stack_doses(sheet)
    elif not (sheet.has("time", "event") or sheet.has("failed")):  # records of individuals are never wide
        _split_cells(sheet, _WITH_INTERVAL, ["lower", "upper"])
        wide_incidence.stack_ages_or_periods(sheet, counts)
        wide_incidence.stack_sexes(sheet, counts)
        wide_incidence.spread_measures(sheet, counts)
    _split_cells(sheet, _WITH_ERROR, ["sd"])


def _split_cells(sheet: Sheet, pattern: str, new_headers: list[str]) -> None:
    """Split the first column whose cells match the pattern, unless the sheet already has one of the new headers.

    The pattern's first group stays in the column, and each further group goes to a new one.
    """
    if any(header in sheet.frame for header in new_headers):
        return
    for header in list(sheet.frame):
        text = sheet.frame[header]
        if not any(re.fullmatch(pattern, cell) for cell in text.iloc[:_CELLS_SEARCHED].tolist()):
            continue
        groups = text.astype(object).str.extract(f"^{pattern}$")
        columns = {header: groups[0].fillna(text).astype(TEXT)}
        for position, new_header in enumerate(new_headers, start=1):
            columns[new_header] = groups[position].fillna("").astype(TEXT)
        sheet.frame = sheet.frame.assign(**columns)
        sheet.notices.add(f"Split {header!r} into its value, {listed(new_headers)}.")
        return
