"""A sheet as an incidence table."""

import re

import numpy as np
import pandas as pd

from infer.reading import denominators
from infer.reading.ages import Ages, age_range, band_from_date, is_total, is_unknown, parse_band
from infer.reading.numbers import MISSING
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, plural


def looks_like(sheet: Sheet) -> bool:
    counted = sheet.has("cases") or sheet.has("rate")
    by_age = sheet.has("age") or sheet.has("age_from") or sheet.has("person_years")
    return _is_wonder(sheet) or (
        counted and (by_age or not (sheet.has("dose") or sheet.has("time"))) and not sheet.has("colonies")
    )


def incidence_columns(
    sheet: Sheet, ages: Ages | None = None, open_end: float | None = None, population: Sheet | None = None
) -> pd.DataFrame:
    _check_wonder(sheet)
    if sheet.has("rate") and not sheet.has("cases"):
        sheet.leave_out(
            sheet.text("rate").str.lower().isin([*MISSING, "~", "^"]),
            "the rate is withheld, as it is where cases are few",
        )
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
    columns = bands.loc[sheet.frame.index].join(_period(sheet))
    if population is not None:
        if header := sheet.find("cases"):
            sheet.used["cases"] = header
        columns["person_years"] = denominators.joined_population(
            sheet, columns, population, _population(population, open_end)
        )
    elif sheet.has("person_years") or not sheet.has("rate"):
        columns["person_years"] = _person_years(sheet)
    if not sheet.has("cases") and sheet.has("rate") and ("person_years" in columns or sheet.has("se")):
        return denominators.cases_from_rates(sheet, columns)
    columns = columns.join(_cases(sheet))
    return columns if "person_years" in columns else denominators.years_from_rates(sheet, columns)


def _period(sheet: Sheet) -> pd.DataFrame:
    if not sheet.has("period"):
        return pd.DataFrame(index=sheet.frame.index)
    first_years = sheet.text("period").str.replace(r"^(\d{4}) ?[-–/] ?\d{2,4}$", r"\1", regex=True)
    if (spans := first_years != sheet.text("period")).any() and not spans.all():
        sheet.refuse(
            spans, "this period spans years, and others are single years, so it may repeat them. Select with --where"
        )
    return pd.DataFrame({"period": sheet.numbers("period", first_years, large=True)})


def _person_years(sheet: Sheet) -> pd.Series:
    if not sheet.has("person_years"):
        raise InputError(
            f"{sheet.source} has no population among {listed(map(repr, sheet.frame.columns), 12)}. Name it with "
            "--column person_years=HEADER, or give a second file with --population."
        )
    years, header = sheet.numbers("person_years", large=True), sheet.used["person_years"]
    if scaled := re.search(r"million|thousand|(?<!\d)(1[,. ]?)?000(?!\d)|100[,. ]?000", header.lower()):
        factor = 1e6 if scaled[0] == "million" else 1e5 if re.fullmatch(r"100[,. ]?000", scaled[0]) else 1e3
        sheet.notices.append(f"Multiplied {header!r} by {factor:,.0f}.")
        return years * factor
    return years


def _population(sheet: Sheet, open_end: float | None) -> pd.DataFrame:
    bands = _bands(sheet).replace(np.inf, open_end or np.inf)
    return bands.join(_period(sheet)).assign(person_years=_person_years(sheet))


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
    if unread := [label for label, band in parsed.items() if band is None]:
        sheet.refuse(labels == unread[0], f"cannot read the age {unread[0]!r}. Write it like 30-34, 85+ or <1")
    if dates := [f"{label!r} as {band[0]:g}-{band[1] - 1:g}" for label in parsed if (band := band_from_date(label))]:
        sheet.notices.append(f"A spreadsheet has turned age bands into dates. Read {listed(dates)}.")
    bands = pd.DataFrame([parsed[label] for label in labels], labels.index, ["age_from", "age_to"], float)
    if bands.age_to.isna().any():
        bands["age_to"] = bands.age_to.fillna(_ends_of_lone_ages(sheet, bands))
    return bands


def _ends_of_lone_ages(sheet: Sheet, bands: pd.DataFrame) -> pd.Series:
    """Among labelled bands a lone age is one year. Otherwise each age starts a band that ends at the next."""
    starts = np.unique(bands.age_from)
    if np.isfinite(bands.age_to).any():
        lone = bands.age_to.isna()
        sheet.refuse(
            lone & (bands.age_from > 200), "this is no age; a spreadsheet may have turned a band into a date. Retype it"
        )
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
