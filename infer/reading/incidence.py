"""A sheet as an incidence table."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from infer.reading import denominators
from infer.reading.ages import Ages, age_range
from infer.reading.bands import bands_of
from infer.reading.cells import each, words_in
from infer.reading.numbers import MISSING
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, plural

_WITHHELD = ("suppressed", "^", "*", "**", "x", "s", "c", "n.p.", "np")
_NO_POPULATION = ("not applicable", "not available", "missing", "suppressed")


def looks_like(sheet: Sheet) -> bool:
    counted = sheet.has("cases") or sheet.has("rate")
    by_age = sheet.has("age") or sheet.has("age_from") or (sheet.has("person_years") and not sheet.kind)
    unlike = sheet.kind or sheet.has("dose") or sheet.has("time")
    return counted and (by_age or not unlike) and not sheet.has("colonies")


def incidence_columns(
    sheet: Sheet,
    ages: Ages | None = None,
    open_end: float | None = None,
    population: Sheet | None = None,
    age_codes: str | None = None,
    suppressed: str | Sequence[int] | None = None,
) -> pd.DataFrame:
    if suppressed is not None:
        sheet.suppressed = _range(suppressed)
    if sheet.has("rate") and not sheet.has("cases"):
        sheet.leave_out(
            each(sheet.text("rate"), lambda cell: cell.lower() in (*MISSING, "~", "^")),
            "the rate is withheld, as it is where cases are few",
        )
    for header in sheet.candidates("person_years")[:1]:
        unstated = [cell for cell in words_in(sheet.frame[header]) if cell.lower() in _NO_POPULATION]
        sheet.leave_out(sheet.frame[header].isin(unstated), f"the population is {listed(map(repr, unstated))}")
    bands = bands_of(sheet, age_codes or sheet.age_codes)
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
        if counted := sheet.find("cases"):
            sheet.used["cases"] = counted
        theirs = _population(population, open_end, age_codes)
        columns["person_years"] = denominators.joined_population(sheet, columns, population, theirs)
    elif sheet.has("person_years") or not sheet.has("rate"):
        columns["person_years"] = _person_years(sheet)
    has_error = sheet.has("se") or sheet.has("lower", "upper")
    if not sheet.has("cases") and sheet.has("rate") and ("person_years" in columns or has_error):
        return denominators.cases_from_rates(sheet, columns)
    columns = columns.join(_cases(sheet))
    if "person_years" not in columns:
        columns = denominators.years_from_rates(sheet, columns)
    elif (columns.cases > 3 * columns.person_years).mean() > 0.5:
        sheet.warn(
            f"there are far more {sheet.used['cases']!r} than person-years. If the columns are swapped, name them with "
            "--column cases=HEADER and --column person_years=HEADER."
        )
    if sheet.fractional and (columns.cases % 1 > 0).any():
        sheet.notices.add(f"Rounded the counts, which sum to {columns.cases.sum():,.2f}, to whole numbers.")
        columns["cases"] = columns.cases.round()
    return columns


def _period(sheet: Sheet) -> pd.DataFrame:
    if not sheet.has("period"):
        return pd.DataFrame(index=sheet.frame.index)
    text = sheet.text("period")
    spans = {
        cell: found for cell in words_in(text) if (found := re.fullmatch(r"(\d\d|\d{4}) ?(?:[-–/]|to) ?\d{2,4}", cell))
    }
    if spans and not text.isin(list(spans)).all():
        sheet.refuse(
            text.isin(list(spans)),
            "this period spans years, and others are single years, so it may repeat them. Select with --where",
        )
    starts = {cell: float(found[1]) for cell, found in spans.items()}
    if short := [cell for cell, start in starts.items() if start < 100]:
        starts |= {cell: starts[cell] + (1900 if starts[cell] >= 40 else 2000) for cell in short}
        sheet.notices.add(f"Took the period {short[0]} as starting in {starts[short[0]]:g}, and so on.")
    marked = {
        cell: float(cell[:4]) for cell in words_in(text) if re.fullmatch(r"\d{4} ?(\(provisional.*\)|[-+*])", cell)
    }
    periods = sheet.numbers("period", large=True, words=starts | marked)
    if periods.max() < 1000 and sheet.used["period"] != "period" and "period" not in sheet.chosen:
        sheet.warn(
            f"{sheet.used['period']!r} is taken as the calendar period, but runs only to {periods.max():g}. If it is something "
            "else, give --column period=none, or --column person_years=HEADER."
        )
    return pd.DataFrame({"period": periods})


def _person_years(sheet: Sheet) -> pd.Series:
    if not sheet.has("person_years"):
        raise InputError(
            f"{sheet.source} has no population among {sheet.quoted}. Name it with "
            "--column person_years=HEADER, or give a second file with --population."
        )
    years, header = sheet.numbers("person_years", large=True), sheet.used["person_years"]
    if scaled := re.search(r"million|thousand|(?<!\d)(1[,. ]?)?000(?!\d)|100[,. ]?000", header.lower()):
        factor = 1e6 if scaled[0] == "million" else 1e5 if re.fullmatch(r"100[,. ]?000", scaled[0]) else 1e3
        sheet.notices.add(f"Multiplied {header!r} by {factor:,.0f}.")
        return years * factor
    return years


def _population(sheet: Sheet, open_end: float | None, age_codes: str | None) -> pd.DataFrame:
    sheet.kind = "incidence"
    bands = bands_of(sheet, age_codes).replace(np.inf, open_end or np.inf)
    return bands.join(_period(sheet)).assign(person_years=_person_years(sheet))


def _range(given: str | Sequence[int]) -> tuple[int, int]:
    ends = re.fullmatch(
        r"(\d{1,6})-(\d{1,6})", given if isinstance(given, str) else "-".join(map(str, np.atleast_1d(given)))
    )
    if not ends or int(ends[1]) > int(ends[2]):
        raise InputError(f"Cannot read the range of suppressed counts, {given!r}. Write it like 1-9.")
    return int(ends[1]), int(ends[2])


def _cases(sheet: Sheet) -> pd.DataFrame:
    """Counts, with a range where one is suppressed."""
    text = sheet.text("cases")
    highest = sheet.numbers("cases_max") if sheet.has("cases_max") else pd.Series(np.nan, text.index)
    ranges: dict[str, tuple[float, float]] = {}
    for cell in words_in(text):
        if below := re.fullmatch(r"(<=|≤|<) ?(\d{1,9})", cell):
            ranges[cell] = 0, int(below[2]) - (below[1] == "<")
        elif cell.lower() in _WITHHELD:
            stated = re.search(r"fewer than (\d+) cases", sheet.notes)
            ranges[cell] = sheet.suppressed or (int(cell != "^"), int(stated[1]) - 1 if stated else np.nan)
            sheet.refuse(
                (text == cell) & highest.isna() & np.isnan(ranges[cell][1]),
                f"the count in {sheet.used['cases']!r} is suppressed ({cell!r}), with no limit stated. Give its range, as in "
                "--suppressed 1-9, or add a cases_max column",
            )
    cases = pd.DataFrame(
        {"cases": sheet.numbers("cases", large=True, words={cell: low for cell, (low, _) in ranges.items()})}
    )
    if not sheet.fractional and (fractional := cases.cases % 1 > 0).any():
        header = sheet.used["cases"]
        sheet.refuse(
            fractional,
            f"cases is fractional ({text[fractional].iloc[0]}) in {header!r}. Give whole counts; if these are rates, give "
            f'--column "rate={header}"',
        )
    if ranges:
        highest = highest.fillna(each(text, lambda cell: ranges.get(cell, (0, np.nan))[1], float))
    if highest.notna().any():
        cases["cases_max"] = highest
        sheet.notices.add(f"Read {plural(highest.notna().sum(), 'suppressed count')} as a range, cases to cases_max.")
    return cases
