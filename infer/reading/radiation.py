"""A sheet as a table of a radiation experiment."""

import re

import numpy as np
import pandas as pd

from infer.reading.sheet import Sheet
from infer.reading.units import factor, measured, time_unit
from infer.support.messages import InputError

_CONTROLLED = {"yes": "1", "true": "1", "y": "1", "controlled": "1", "no": "0", "false": "0", "n": "0"}


def has_dose(sheet: Sheet) -> bool:
    return sheet.has("dose") or sheet.has("dose_per_fraction", "fractions")


def _exposure(sheet: Sheet) -> pd.DataFrame:
    columns = pd.DataFrame(
        {role: measured(sheet, role)[0] for role in ("dose_rate", "gap") if sheet.has(role)}, sheet.frame.index
    )
    if sheet.has("fractions"):
        columns["fractions"] = sheet.numbers("fractions")
    count = columns.get("fractions", 1)
    role = "dose_per_fraction" if has_dose(sheet) and not sheet.has("dose") else "dose"
    dose, stated = measured(sheet, role)
    columns["dose"] = dose * count if role == "dose_per_fraction" else dose
    each = columns.dose / count
    if not stated:
        sheet.refuse(
            (each >= 50) & np.isfinite(each) | (columns.dose > 200),
            f"a dose this large looks like cGy or rad. Which is it? Give --unit {role}=cGy, or --unit {role}=Gy to confirm",
        )
    if role == "dose" and role not in sheet.chosen and np.min(count) >= 5 and 0 < each.max() < 0.5:
        raise InputError(
            f"{sheet.source}: is {sheet.used[role]!r} the dose of one fraction? If so give --column "
            f'"dose_per_fraction={sheet.used[role]}"; if it is the total, confirm with --column "dose={sheet.used[role]}".'
        )
    return columns


def colonies_columns(sheet: Sheet, too_many: int | None = None) -> pd.DataFrame:
    columns, text = _exposure(sheet), sheet.text("colonies")
    uncounted = text.str.upper().str.replace(".", "").isin(["TNTC", "TMTC", "CONFLUENT"])
    above = text.str.extract(r"^(>=|≥|>) ?(\d{1,9})$")
    counts = sheet.numbers("colonies", text.mask(uncounted | above[1].notna(), ""), large=True)
    columns["cells"], columns["colonies"] = (
        sheet.numbers("cells", large=True),
        counts.fillna(above[1].astype(float) + (above[0] == ">")),
    )
    if sheet.has("colonies_max"):
        columns["colonies_max"] = sheet.numbers("colonies_max")
    if (censored := uncounted | above[1].notna()).any():
        columns.loc[censored, "colonies_max"] = np.inf
    if uncounted.any():
        columns.loc[uncounted, "colonies"] = least = counts.max() if too_many is None else too_many
        why = ", the largest count made. Set it with --too-many" if too_many is None else ""
        sheet.notices.append(f"Read {uncounted.sum()} dishes with too many to count as at least {least:g}{why}.")
    if sheet.has("experiment"):
        columns["experiment"] = sheet.text("experiment").replace("", None)
    return columns


def fraction_columns(sheet: Sheet) -> pd.DataFrame:
    columns = _exposure(sheet) if has_dose(sheet) else pd.DataFrame(index=sheet.frame.index)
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


def distribution_headers(sheet: Sheet) -> dict[int, str]:
    """Columns such as C0, C1, …: the number of cells with that many aberrations."""
    found = {int(match[1]): name for name in sheet.frame if (match := re.fullmatch(r"[A-Za-z]?_?(\d{1,2})", name))}
    return found if {0, 1} <= set(found) else {}


def aberration_columns(sheet: Sheet) -> pd.DataFrame:
    columns, headers = _exposure(sheet), distribution_headers(sheet)
    totals = {
        role: sheet.numbers(role, large=True) for role in ("cells", "aberrations") if sheet.has(role) or not headers
    }
    if not headers:
        index = {"dispersion_index": sheet.numbers("dispersion_index")} if sheet.has("dispersion_index") else {}
        return columns.assign(**totals, **index)
    counts = pd.DataFrame(
        {k: sheet.numbers(name, sheet.frame[name].replace("", "0"), large=True) for k, name in headers.items()}
    )
    sheet.refuse(
        ~((counts >= 0) & (counts % 1 == 0)).all(axis=1),
        "a number of cells is negative, fractional or missing. Correct it",
    )
    sheet.used |= {f"cells with {k}": name for k, name in headers.items()}
    columns["cells"], columns["aberrations"] = counts.sum(axis=1), counts @ counts.columns.to_numpy()
    for role, stated in totals.items():
        sheet.refuse(stated != columns[role], f"{role} differs from the sum of the distribution. Correct one of them")
    mean = (columns.aberrations / columns.cells).where((columns.aberrations > 0) & (columns.cells > 1))
    squares = counts @ counts.columns.to_numpy() ** 2 - columns.aberrations * mean
    return columns.assign(dispersion_index=squares / mean / (columns.cells - 1))


def control_columns(sheet: Sheet) -> pd.DataFrame:
    columns = _exposure(sheet)
    columns["fractions"] = sheet.numbers("fractions")
    text = sheet.text("controlled")
    columns["controlled"] = sheet.numbers("controlled", text.str.lower().map(_CONTROLLED).fillna(text))
    if sheet.has("tumours"):
        columns["tumours"] = sheet.numbers("tumours")
    return columns
