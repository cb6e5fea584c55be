"""A sheet as an incidence table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from infer._messages import InputError, listed, plural
from infer.reading.ages import age_range, is_total, is_unknown, parse_band
from infer.reading.sheet import Sheet


def looks_like(sheet: Sheet) -> bool:
    return (
        _is_wonder(sheet)
        or sheet.has("cases", "person_years")
        or (sheet.has("cases") and not sheet.has("dose") and not sheet.has("time"))
    )


def incidence_columns(sheet: Sheet, ages: Any = None, open_end: float | None = None) -> pd.DataFrame:
    _check_wonder(sheet)
    bands = _bands(sheet)
    if open_end is not None:
        bands["age_to"] = bands.age_to.replace(np.inf, float(open_end))
    if ages is not None:
        low, high = age_range(ages)
        inside = (bands.age_from >= low) & (bands.age_to <= high) | bands.isna().any(axis=1)
        if not inside.any():
            span = f"{bands.age_from.min():g} to {bands.age_to.max():g}"
            raise InputError(
                f"No rows of {sheet.source} are selected: no band lies within ages {ages}. They span {span}."
            )
        sheet.leave_out(~inside, f"outside ages {low:g} to {high:g}")
    columns = bands.loc[sheet.frame.index].join(_cases(sheet))
    columns["person_years"] = sheet.numbers("person_years", large=True)
    if sheet.has("period"):
        columns["period"] = sheet.numbers(
            "period", sheet.text("period").str.replace(r"^(\d{4}) ?[-–/] ?\d{2,4}$", r"\1", regex=True)
        )
    return columns


def _is_wonder(sheet: Sheet) -> bool:
    return "wonder.cdc.gov" in sheet.notes or any(f"{name} Code" in sheet.frame for name in sheet.frame)


def _check_wonder(sheet: Sheet) -> None:
    if not _is_wonder(sheet):
        return
    if not (sheet.has("age") or sheet.has("age_from")):
        raise InputError(
            f"{sheet.source} has no age column. Export again from CDC WONDER with 'Group Results By' set to "
            "Age Groups, and with zero and suppressed values shown."
        )
    if "Notes" in sheet.frame:
        sheet.leave_out(sheet.frame["Notes"].map(is_total), "totals of other rows")
    hidden = [what for what in ("Zero Values", "Suppressed") if f"Show {what}: False" in sheet.notes]
    if hidden:
        sheet.notices.append(
            f"Warning: this export hides rows with {listed(each.lower() for each in hidden)} counts. Absent rows are not "
            "read as zero, so rates are biased upwards where counts are small. Export again with both shown, or keep "
            "to ages where no row is missing (--ages)."
        )


def _bands(sheet: Sheet) -> pd.DataFrame:
    if sheet.has("age_from", "age_to"):
        sheet.leave_out(sheet.text("age_from").map(is_total), "totals of other rows")
        start, end = (
            sheet.numbers("age_from"),
            sheet.numbers("age_to", sheet.text("age_to").replace("+", "inf")),
        )
        return pd.DataFrame({"age_from": start, "age_to": end.mask(end.isna() & (start == start.max()), np.inf)})
    role = "age_from" if sheet.has("age_from") and not sheet.has("age") else "age"
    sheet.leave_out(sheet.text(role).map(is_total), "totals of other rows")
    sheet.leave_out(sheet.text(role).map(is_unknown), "the age is unknown")
    labels = sheet.text(role)
    parsed = {label: parse_band(label) for label in labels.unique()}
    for label in (label for label, band in parsed.items() if band is None):
        sheet.refuse(labels == label, f"cannot read the age {label!r}. Write it like 30-34, 85+ or <1")
    bands = pd.DataFrame([parsed[label] for label in labels], labels.index, ["age_from", "age_to"], float)
    if bands.age_to.isna().any():
        bands["age_to"] = bands.age_to.fillna(_ends_of_lone_ages(sheet, bands))
    return bands


def _ends_of_lone_ages(sheet: Sheet, bands: pd.DataFrame) -> pd.Series:
    """Among labelled bands a lone age is one year. Otherwise each age starts a band that ends at the next."""
    starts = np.unique(bands.age_from)
    if np.isfinite(bands.age_to).any():
        return bands.age_from + 1
    if len(starts) < 2:
        raise InputError(f"{sheet.source} has one age, so its band has no known width. Write it like 30-34.")
    widths = np.diff(starts)
    if starts[0] <= 1 and starts[-1] <= 21 and np.all(widths == 1):
        raise InputError(
            f"{sheet.source}: the ages run {starts[0]:g}, {starts[1]:g} … {starts[-1]:g}, like codes for age groups. "
            "Use --column age=HEADER for the labels or, if they are years of age, give age_from and age_to."
        )
    if len(set(widths[starts[:-1] >= 5])) > 1:
        raise InputError(
            f"{sheet.source}: the ages {listed(f'{start:g}' for start in starts)} are unevenly spaced, so a band may "
            "be missing. Write each band like 30-34, or give age_from and age_to."
        )
    last = np.inf if starts[-1] >= 85 and starts[0] == 0 else starts[-1] + widths[-1]  # a full table ends with "85+"
    sheet.notices.append(f"Took each age as the start of a band that ends at the next; the last ends at {last:g}.")
    return bands.age_from.map(dict(zip(starts, [*starts[1:], last], strict=True)))


def _cases(sheet: Sheet) -> pd.DataFrame:
    """Counts, with a range where one is suppressed."""
    text = sheet.text("cases")
    highest = sheet.numbers("cases_max") if sheet.has("cases_max") else pd.Series(np.nan, text.index)
    below = text.str.extract(r"^(<=|≤|<) ?(\d{1,9})$")
    highest = highest.fillna(below[1].astype(float) - (below[0] == "<"))
    text = text.mask(below[1].notna(), "0")
    suppressed = text.str.lower() == "suppressed"
    if (suppressed & highest.isna()).any():
        stated = re.search(r"fewer than (\d+) cases", sheet.notes)
        if not stated and not (_is_wonder(sheet) and sheet.used["cases"].lower() == "count"):
            sheet.refuse(
                suppressed,
                "the count is suppressed, with no limit stated. Add a cases_max column, or write <10",
            )
        highest = highest.mask(suppressed & highest.isna(), int(stated[1]) - 1 if stated else 15)
    cases = pd.DataFrame({"cases": sheet.numbers("cases", text.mask(suppressed, "1"), large=True)})
    if highest.notna().any():
        cases["cases_max"] = highest
        sheet.notices.append(
            f"Read {plural(highest.notna().sum(), 'suppressed count')} as a range, cases to cases_max."
        )
    return cases
