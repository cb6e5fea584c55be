"""A sheet as a table of a radiation experiment."""

import re

import numpy as np
import pandas as pd

from infer.reading.cells import each, words_in
from infer.reading.sheet import Sheet
from infer.reading.units import factor, measured, time_unit
from infer.support.messages import InputError

_CONTROLLED = dict.fromkeys(("yes", "true", "y", "controlled"), 1.0) | dict.fromkeys(("no", "false", "n"), 0.0)


def has_dose(sheet: Sheet) -> bool:
    return sheet.has("dose") or sheet.has("dose_per_fraction", "fractions")


def _exposure(sheet: Sheet, fractions: int | None) -> pd.DataFrame:
    columns = pd.DataFrame(
        {role: measured(sheet, role)[0] for role in ("dose_rate", "gap") if sheet.has(role)}, sheet.frame.index
    )
    if sheet.has("fractions"):
        if fractions is not None:
            raise InputError(
                f"{sheet.source} has a column of fractions, {sheet.find('fractions')!r}. Leave out --fractions."
            )
        columns["fractions"] = sheet.numbers("fractions")
    elif fractions is not None:
        columns["fractions"] = np.where(columns.gap.isna(), 1, fractions) if "gap" in columns else fractions
    elif "gap" in columns and (np.isfinite(columns.gap) & (columns.gap > 0)).any():
        raise InputError(
            f"{sheet.source} has a gap, {sheet.used['gap']!r}, but no number of fractions. Give it, as in --fractions 2 (the dose "
            "is their total), or add a column; if this is no gap between fractions, give --column gap=none."
        )
    count = columns.get("fractions", 1)
    role = "dose_per_fraction" if has_dose(sheet) and not sheet.has("dose") else "dose"
    dose, stated = measured(sheet, role)
    columns["dose"] = dose * count if role == "dose_per_fraction" else dose
    size = columns.dose / count
    if not stated:
        sheet.refuse(
            (size >= 50) & np.isfinite(size) | (columns.dose > 200),
            f"a dose this large in {sheet.used[role]!r} looks like cGy or rad. Which is it? "
            f"Give --unit {role}=cGy, or --unit {role}=Gy to confirm",
        )
    if role == "dose" and role not in sheet.chosen and np.min(count) >= 5 and 0 < size.max() < 0.5:
        raise InputError(
            f"{sheet.source}: is {sheet.used[role]!r} the dose of one fraction? If so give --column "
            f'"dose_per_fraction={sheet.used[role]}"; if it is the total, confirm with --column "dose={sheet.used[role]}".'
        )
    return columns


def colonies_columns(sheet: Sheet, too_many: int | None = None, fractions: int | None = None) -> pd.DataFrame:
    columns, text = _exposure(sheet, fractions), sheet.text("colonies")
    words = words_in(text)
    too_dense = [cell for cell in words if cell.upper().replace(".", "") in ("TNTC", "TMTC", "CONFLUENT")]
    above = {
        cell: int(found[2]) + (found[1] == ">")
        for cell in words
        if (found := re.fullmatch(r"(>=|≥|>) ?(\d{1,9})", cell))
    }
    counts = sheet.numbers("colonies", large=True, words=dict.fromkeys([*too_dense, *above], np.nan))
    columns["cells"], uncounted = sheet.numbers("cells", large=True), text.isin(too_dense)
    columns["colonies"] = counts.fillna(each(text, above.get, float)) if above else counts
    if sheet.has("colonies_max"):
        columns["colonies_max"] = sheet.numbers("colonies_max")
    if (censored := uncounted | text.isin(list(above))).any():
        columns.loc[censored, "colonies_max"] = np.inf
    if uncounted.any():
        columns.loc[uncounted, "colonies"] = least = counts.max() if too_many is None else too_many
        why = ", the largest count made. Set it with --too-many" if too_many is None else ""
        sheet.notices.add(f"Read {uncounted.sum()} dishes with too many to count as at least {least:g}{why}.")
    if sheet.has("experiment"):
        columns["experiment"] = each(sheet.text("experiment"), lambda cell: cell or None, object)
    return columns


def fraction_columns(sheet: Sheet, fractions: int | None = None) -> pd.DataFrame:
    columns = _exposure(sheet, fractions) if has_dose(sheet) else pd.DataFrame(index=sheet.frame.index)
    columns["fraction"] = measured(sheet, "fraction")[0]
    if sheet.has("time"):
        columns["time"] = sheet.numbers("time")
        columns.attrs |= time_unit(sheet.used["time"])
    if sheet.has("sd"):
        columns["sd"], stated = measured(sheet, "sd")
        if not stated:  # it is in the unit of the fraction
            percent = sheet.text("fraction").str.endswith("%").any()
            columns["sd"] *= 0.01 if percent else factor(sheet, "fraction", sheet.used["fraction"]) or 1.0
    return columns


def _class_of(header: str) -> tuple[int, bool] | None:
    """The number of aberrations that a header such as C2 or 3+ stands for, and whether it means at least that many."""
    found = re.fullmatch(
        r"(?:[a-z]|dics?|cells(?: with)?)?[ _.]*(>=|≥|>|ge|gt)?[ _]*(\d\d?)[ _]*(\+|\.|plus|or[ _.]more)?(?: dic\w*| aberr\w*)?",
        header.lower(),
    )
    return found and (int(found[2]) + (found[1] in (">", "gt")), bool(found[1] or found[3]))


def distribution_headers(sheet: Sheet) -> dict[int, str]:
    """Columns such as C0, C1, …: the number of cells with that many aberrations."""
    found = {held[0]: name for name in sheet.frame if name not in sheet.chosen.values() and (held := _class_of(name))}
    return found if {0, 1} <= set(found) else {}


def aberration_columns(sheet: Sheet, fractions: int | None = None) -> pd.DataFrame:
    return _exposure(sheet, fractions).join(scored_cells(sheet))


def distribution(sheet: Sheet) -> tuple[pd.DataFrame, list[int]]:
    """The cells with each number of aberrations, and those numbers that mean at least so many."""
    headers = distribution_headers(sheet)
    taken = (*headers.values(), *sheet.chosen.values())
    if twice := [name for name in sheet.frame if _class_of(name) and name not in taken]:
        raise InputError(f"{sheet.source}: {twice[0]!r} and another column count the same cells. Remove or rename one.")
    sheet.used |= {f"cells with {k}": name for k, name in headers.items()}
    counts = pd.DataFrame(
        {k: sheet.numbers(f"cells with {k}", sheet.frame[name], large=True) for k, name in headers.items()}
    )
    sheet.refuse(counts.isna().all(axis=1), "the numbers of cells are missing. Fill them in or remove the row")
    counts = counts.fillna(0.0)
    sheet.refuse(
        ~((counts >= 0) & (counts % 1 == 0)).all(axis=1), "a number of cells is negative or fractional. Correct it"
    )
    return counts, [k for k, name in headers.items() if (_class_of(name) or (0, False))[1]]


def scored_cells(sheet: Sheet) -> pd.DataFrame:
    """The cells and the aberrations in them; from a distribution, also its dispersion index."""
    headers = distribution_headers(sheet)
    if headers and "aberrations" not in sheet.chosen and sheet.find("aberrations") == next(iter(sheet.frame)) == "X":
        sheet.chosen["aberrations"] = None  # R's row numbers
    totals = {
        role: sheet.numbers(role, large=True) for role in ("cells", "aberrations") if sheet.has(role) or not headers
    }
    if "u" in sheet.frame and (headers or sheet.has("dispersion_index")):
        sheet.drop(["u"], "left out: computed afresh")
    if not headers:
        index = {"dispersion_index": sheet.numbers("dispersion_index")} if sheet.has("dispersion_index") else {}
        return pd.DataFrame(totals | index)
    counts, open_ended = distribution(sheet)
    each_has = counts.columns.to_numpy()
    columns = pd.DataFrame({"cells": counts.sum(axis=1), "aberrations": counts @ each_has})
    inexact = counts[open_ended].sum(axis=1) > 0
    for role, stated in totals.items():
        allowed = inexact & (stated > columns[role]) if role == "aberrations" else False
        sheet.refuse(
            (stated != columns[role]) & ~np.asarray(allowed),
            f"{role} in {sheet.used[role]!r} differs from the sum of the distribution. Correct one, or give --column {role}=none",
        )
        columns[role] = stated
    if inexact.any() and "aberrations" not in totals:
        sheet.warn(
            f"the {counts[open_ended].sum().sum():g} cells in {headers[open_ended[0]]!r} count as having {open_ended[0]} "
            "aberrations each, the least that they have, so the highest yields are too low. Add a column of the total aberrations."
        )
    mean = (columns.aberrations / columns.cells).where((columns.aberrations > 0) & (columns.cells > 1) & ~inexact)
    squares = counts @ each_has**2 - columns.aberrations * mean
    return columns.assign(dispersion_index=(squares / mean / (columns.cells - 1)).round(12))


def control_columns(sheet: Sheet, fractions: int | None = None) -> pd.DataFrame:
    columns = _exposure(sheet, fractions)
    if "fractions" not in columns:
        columns["fractions"] = 1.0
        sheet.notices.add("There is no number of fractions, so each dose is a single one. If not, give --fractions N.")
    words = {
        cell: _CONTROLLED[cell.lower()] for cell in words_in(sheet.text("controlled")) if cell.lower() in _CONTROLLED
    }
    columns["controlled"] = sheet.numbers("controlled", words=words)
    if sheet.has("tumours"):
        columns["tumours"] = sheet.numbers("tumours")
    return columns
