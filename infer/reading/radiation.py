"""Reads a sheet as a radiation experiment: colonies, surviving fractions, aberrations or tumour control.

All four share the exposure, which is the total dose and its schedule. `fractions` is everywhere the option of
`infer.read` that gives their number when no column does.
"""

import re

import numpy as np
import pandas as pd

from infer.reading.aberrations import scored_cells
from infer.reading.cells import labels_of, map_cells, words_in
from infer.reading.sheet import Sheet
from infer.reading.units import PERCENT, measured, time_unit, unit_factor, unit_setting
from infer.support.messages import InputError

_CONTROLLED = dict.fromkeys(("yes", "true", "y", "controlled"), 1.0) | dict.fromkeys(("no", "false", "n"), 0.0)
_TOO_MANY_TO_COUNT = ("TNTC", "TMTC", "CONFLUENT")

# A dose with no stated unit is questioned if it would be this many Gy in one fraction, or over this many in all.
_LARGE_FRACTION_GY = 50
_LARGE_TOTAL_GY = 200
# A "total" dose may be that of one fraction if every row has this many fractions, and each would be under this size.
_MANY_FRACTIONS = 5
_SMALL_FRACTION_GY = 0.5


def has_dose(sheet: Sheet) -> bool:
    """Return whether the sheet gives a total dose, or a dose per fraction and their number."""
    return sheet.has("dose") or sheet.has("dose_per_fraction", "fractions")


def colonies_columns(sheet: Sheet, too_many: int | None = None, fractions: int | None = None) -> pd.DataFrame:
    """Return the standard columns of a Colonies table. A dish marked TNTC has at least `too_many` colonies."""
    columns = _exposure(sheet, fractions)
    text = sheet.text("colonies")
    words = words_in(text)
    too_many_marks = [cell for cell in words if cell.upper().replace(".", "") in _TOO_MANY_TO_COUNT]
    lower_bounds = _lower_bounds(words)
    counts = sheet.numbers("colonies", large=True, words=dict.fromkeys([*too_many_marks, *lower_bounds], np.nan))
    columns["cells"] = sheet.numbers("cells", large=True)
    columns["colonies"] = counts.fillna(map_cells(text, lower_bounds.get, float)) if lower_bounds else counts
    if sheet.has("colonies_max"):
        columns["colonies_max"] = sheet.numbers("colonies_max")

    is_uncounted = text.isin(too_many_marks)
    is_censored = is_uncounted | text.isin(list(lower_bounds))
    if is_censored.any():
        columns.loc[is_censored, "colonies_max"] = np.inf
    if is_uncounted.any():
        least = counts.max() if too_many is None else too_many
        columns.loc[is_uncounted, "colonies"] = least
        why = ", the largest count made. Set it with --too-many" if too_many is None else ""
        sheet.notices.add(f"Read {is_uncounted.sum()} dishes with too many to count as at least {least:g}{why}.")
    if sheet.has("experiment"):
        columns["experiment"] = labels_of(sheet.text("experiment"))
    return columns


def _lower_bounds(cells: list[str]) -> dict[str, int]:
    """Return the least count that each cell such as ">300" or "≥300" stands for."""
    bounds = {}
    for cell in cells:
        if match := re.fullmatch(r"(>=|≥|>) ?(\d{1,9})", cell):
            limit = int(match[2])
            bounds[cell] = limit + 1 if match[1] == ">" else limit
    return bounds


def fraction_columns(sheet: Sheet, fractions: int | None = None) -> pd.DataFrame:
    """Return the standard columns of a SurvivingFraction table."""
    columns = _exposure(sheet, fractions) if has_dose(sheet) else pd.DataFrame(index=sheet.frame.index)
    columns["fraction"] = measured(sheet, "fraction").values
    if sheet.has("time"):
        columns["time"] = sheet.numbers("time")
        columns.attrs |= unit_setting(time_unit(sheet.used["time"]))
    if sheet.has("sd"):
        sd = measured(sheet, "sd")
        columns["sd"] = sd.values if sd.has_unit else sd.values * _fraction_factor(sheet)
    return columns


def _fraction_factor(sheet: Sheet) -> float:
    """Return what the surviving fractions were multiplied by. An error with no unit of its own shares theirs."""
    if sheet.text("fraction").str.endswith("%").any():
        return PERCENT
    return unit_factor(sheet, "fraction", sheet.used["fraction"]) or 1.0


def aberration_columns(sheet: Sheet, fractions: int | None = None) -> pd.DataFrame:
    """Return the standard columns of an Aberrations table."""
    return _exposure(sheet, fractions).join(scored_cells(sheet))


def control_columns(sheet: Sheet, fractions: int | None = None) -> pd.DataFrame:
    """Return the standard columns of a TumourControl table. The outcome may be a count, or a word such as "yes"."""
    columns = _exposure(sheet, fractions)
    if "fractions" not in columns:
        columns["fractions"] = 1.0
        sheet.notices.add("There is no number of fractions, so each dose is a single one. If not, give --fractions N.")
    words = words_in(sheet.text("controlled"))
    outcomes = {cell: _CONTROLLED[cell.lower()] for cell in words if cell.lower() in _CONTROLLED}
    columns["controlled"] = sheet.numbers("controlled", words=outcomes)
    if sheet.has("tumours"):
        columns["tumours"] = sheet.numbers("tumours")
    return columns


def _exposure(sheet: Sheet, fractions: int | None) -> pd.DataFrame:
    """Return the total `dose` in Gy with its schedule, and question a dose that seems to mean something else."""
    columns = _schedule(sheet, fractions)
    fraction_counts = columns.get("fractions", 1)
    role = "dose_per_fraction" if has_dose(sheet) and not sheet.has("dose") else "dose"
    dose = measured(sheet, role)
    header = sheet.used[role]
    columns["dose"] = dose.values * fraction_counts if role == "dose_per_fraction" else dose.values

    fraction_sizes = columns.dose / fraction_counts
    if not dose.has_unit:
        has_large_fractions = (fraction_sizes >= _LARGE_FRACTION_GY) & np.isfinite(fraction_sizes)
        sheet.refuse(
            has_large_fractions | (columns.dose > _LARGE_TOTAL_GY),
            f"a dose this large in {header!r} looks like cGy or rad. Which is it? "
            f"Give --unit {role}=cGy, or --unit {role}=Gy to confirm",
        )
    assumed_total = role == "dose" and role not in sheet.chosen
    if assumed_total and np.min(fraction_counts) >= _MANY_FRACTIONS and 0 < fraction_sizes.max() < _SMALL_FRACTION_GY:
        raise InputError(
            f"{sheet.source}: is {header!r} the dose of one fraction? If so give --column "
            f'"dose_per_fraction={header}"; if it is the total, confirm with --column "dose={header}".'
        )
    return columns


def _schedule(sheet: Sheet, fractions: int | None) -> pd.DataFrame:
    """Return those of the columns `dose_rate`, `gap` and `fractions` that the sheet or the user gives."""
    timing = {role: measured(sheet, role).values for role in ("dose_rate", "gap") if sheet.has(role)}
    columns = pd.DataFrame(timing, sheet.frame.index)
    if sheet.has("fractions"):
        if fractions is not None:
            raise InputError(
                f"{sheet.source} has a column of fractions, {sheet.find('fractions')!r}. Leave out --fractions."
            )
        columns["fractions"] = sheet.numbers("fractions")
    elif fractions is not None:
        # Where there is a column of gaps, a row without one is a single dose.
        columns["fractions"] = np.where(columns.gap.isna(), 1, fractions) if "gap" in columns else fractions
    elif "gap" in columns and (np.isfinite(columns.gap) & (columns.gap > 0)).any():
        raise InputError(
            f"{sheet.source} has a gap, {sheet.used['gap']!r}, but no number of fractions. Give it, as in --fractions 2 (the dose "
            "is their total), or add a column; if this is no gap between fractions, give --column gap=none."
        )
    return columns
