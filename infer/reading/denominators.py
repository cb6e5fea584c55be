"""Reads rates, and works out cases and person-years from them where it can, or from a second file of populations."""

import re

import numpy as np
import pandas as pd

from infer.reading.cells import map_cells
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, plural
from infer.tables.incidence import RATE, RATE_PERSON_YEARS

_BAND_COLUMNS = ["age_from", "age_to"]
_SLASH = r"(?<!\d)/(?= ?(?:10{0,2}[,. ]?000|100 ?k|10[\^³⁴⁵⁶]|million))"  # as in cases/100,000, and not as in a date
_PER = rf"(?:per|{_SLASH}) ?((?:1 )?million|(?:hundred )?thousand|100 ?k\b|(?:10\^|1e)\d|10[³⁴⁵⁶]|\d[\d,. ]*\d)"
_IN_FIGURES = {"1 million": "1e6", "million": "1e6", "hundred thousand": "1e5", "thousand": "1e3"}
_IN_FIGURES |= {"10³": "1e3", "10⁴": "1e4", "10⁵": "1e5", "10⁶": "1e6"}
_Z_95 = 1.959964  # A 95% normal interval reaches this many standard errors to each side.
_RATES_SEARCHED = 5000  # distinct ones, for the number of decimals that the file prints
_ROUGH_RATE = 10  # A rate under this many times its rounding error is in doubt by over 10%, as the notice says.


def cases_from_rates(sheet: Sheet, columns: pd.DataFrame) -> pd.DataFrame:
    """Return the columns with `cases` added, from the rates and the population or else the rates' standard errors.

    For a Poisson count, rate / standard error is the square root of the count. That gives effective cases, and from
    them effective person-years, which are added too.
    """
    rates, rounding_error = _rates(sheet)
    if "person_years" in columns:
        doubt = rounding_error * columns.person_years
        sheet.notices.add(
            f"Took cases as rate × population. The rates' rounding leaves them in doubt by up to {doubt.max():.2g}."
        )
        return columns.assign(cases=(rates * columns.person_years).round())
    printed_errors = _standard_errors(sheet)
    to_person_year = (rates / sheet.numbers("rate")).mean()  # the errors are printed in the unit of the rates
    errors = printed_errors * to_person_year
    cases = ((rates / errors.mask(errors == 0)) ** 2).round()
    sheet.notices.add("Took effective cases as (rate / standard error)², and person-years as cases / rate.")
    return _with_person_years(sheet, columns.assign(cases=cases.mask(rates == 0, 0.0)), rates)


def rates_alone(sheet: Sheet, columns: pd.DataFrame) -> pd.DataFrame:
    """Return the columns with the rates added, per 100,000 person-years, for a file from which no counts can be found."""
    printed = sheet.numbers("rate", large=True)
    per = _rate_denominator(sheet)
    sheet.refuse(printed < 0, "the rate is negative. Give the rates themselves, and not their logarithms")
    is_zero = printed == 0
    if is_zero.all():
        raise InputError(f"Every rate in {sheet.source} is zero, so there is no curve to fit. Select other rows.")
    sheet.notices.add(f"The table has rates per {per:,} person-years, and no counts.")
    sheet.leave_out(is_zero, "a rate of zero has no logarithm")
    if is_zero.any():
        sheet.notices.warn(
            f"leaving out {plural(is_zero.sum(), 'zero rate')} makes the curve too high where cases are few. Choose ages "
            "without zeros with --ages, or give the population with --population, which lets zeros be used."
        )
    columns = columns.assign(**{RATE: printed * (RATE_PERSON_YEARS / per)})
    return columns.loc[sheet.frame.index]


def years_from_rates(sheet: Sheet, columns: pd.DataFrame) -> pd.DataFrame:
    """Return the columns with `person_years` added, as cases / rate."""
    rates, rounding_error = _rates(sheet)
    rough_rows = int((rates < _ROUGH_RATE * rounding_error).sum() - (rates == 0).sum())
    sheet.notices.add(
        f"Took person-years as cases / rate. The rates' rounding leaves {plural(rough_rows, 'row')} in doubt by over 10%."
    )
    return _with_person_years(sheet, columns, rates)


def _rates(sheet: Sheet) -> tuple[pd.Series, float]:
    """Return the rates per person-year, and their rounding error, which is half of the last printed digit."""
    text = sheet.text("rate")
    per = _rate_denominator(sheet)
    decimal_parts = [re.search(r"[.,](\d+)$", cell) for cell in text.unique()[:_RATES_SEARCHED]]
    decimals = max((len(part[1]) for part in decimal_parts if part), default=0)
    return sheet.numbers("rate") / per, 0.5 * 10.0**-decimals / per


def _rate_denominator(sheet: Sheet) -> int:
    """Return per how many person-years the rates are, as the user, the header or the file's notes say."""
    header = sheet.used["rate"]
    stated = sheet.units.get("rate") or _denominator_in(header) or _denominator_in(sheet.notes)
    has_counts = sheet.has("cases") or sheet.has("person_years")
    if stated is None and sheet.has("lower", "upper") and not has_counts:
        stated = "100000"
        sheet.units["rate"] = stated
        sheet.notices.warn(
            f"{header!r} is taken per 100,000 person-years. That sets the level of the curve, and not its shape. "
            "Confirm or correct it with --unit rate=100000."
        )
    digits = _digits_of(stated or "")
    if not re.fullmatch("10*", digits):
        raise InputError(
            f"{sheet.source} does not say per how many person-years {header!r} is. Give it, as in --unit rate=100000."
        )
    return int(digits)


def states_denominator(header: str) -> bool:
    """Return whether a header says that its numbers are per 100,000, or per another power of ten."""
    return bool(re.fullmatch("10+", _digits_of(_denominator_in(header) or "")))


def _digits_of(amount: str) -> str:
    """Return the digits of an amount that is written like 100,000, 100k, 10^5 or "million"."""
    amount = _IN_FIGURES.get(amount, amount)
    if power := re.fullmatch(r"(?:10\^|1e)(\d)", amount):
        return str(10 ** int(power[1]))
    return re.sub(r"\D", "", amount.replace("k", "000"))


def _denominator_in(text: str) -> str | None:
    """Return what follows "per" in the text, such as "100,000" or "million"."""
    match = re.search(_PER, text.lower().replace("_", " "))
    return match[1] if match else None


def _standard_errors(sheet: Sheet) -> pd.Series:
    """Return the standard errors of the rates as printed, or else from their intervals."""
    if sheet.has("se"):
        return sheet.numbers("se")
    lower = sheet.numbers("lower")
    upper = sheet.numbers("upper")
    sheet.refuse(~sheet.numbers("rate").between(lower, upper), "the rate is not within its interval. Correct it")
    sheet.notices.add("Took the standard error from the interval, as a 95% one.")
    return (upper - lower) / (2 * _Z_95)


def _with_person_years(sheet: Sheet, columns: pd.DataFrame, rates: pd.Series) -> pd.DataFrame:
    """Return the columns with person-years as cases / rate.

    A zero rate gives no person-years, but dropping those rows would bias the rates upwards. So they take their
    person-years from other periods where possible, and are left out only otherwise.
    """
    is_zero = rates == 0
    years = columns.cases / rates.mask(is_zero)
    if is_zero.any() and "period" in columns:
        years = years.mask(is_zero, _interpolated_over_periods(sheet, columns, years))
        filled_rows = int((is_zero & years.notna()).sum())
        sheet.notices.add(f"For {plural(filled_rows, 'row')} with a zero rate, took person-years from nearby periods.")
    sheet.leave_out(
        is_zero & years.isna(),
        "a zero rate hides the population. Leaving zeros out biases rates upwards, so use --ages to avoid these ages",
    )
    return columns.assign(person_years=years).loc[sheet.frame.index]


def _interpolated_over_periods(sheet: Sheet, columns: pd.DataFrame, years: pd.Series) -> pd.Series:
    """Fill in missing person-years from the other periods of the same age band and group, such as sex."""
    keys = [columns[name] for name in _BAND_COLUMNS]
    for header in sheet.unused():
        if map_cells(sheet.frame[header], lambda cell: cell[:1].isalpha()).all():
            keys.append(sheet.frame[header])
    in_period_order = years[columns.period.sort_values(kind="stable").index]
    return in_period_order.groupby(keys).transform(lambda series: series.interpolate(limit_direction="both"))


def joined_population(
    sheet: Sheet, columns: pd.DataFrame, population: Sheet, population_columns: pd.DataFrame
) -> pd.Series:
    """Return person-years from a second file, matched on the age band, the period, and every further column in both."""
    if "period" in columns and "period" not in population_columns and columns.period.nunique() > 1:
        raise InputError(f"{population.source} has no period column, but {sheet.source} has several periods. Add one.")
    standard_keys = [name for name in (*_BAND_COLUMNS, "period") if name in columns and name in population_columns]
    wanted = columns[standard_keys].copy()
    available = population_columns[[*standard_keys, "person_years"]].copy()
    for header, (case_labels, population_labels) in _shared_factors(sheet, population).items():
        wanted[header] = case_labels
        available[header] = population_labels

    keys = list(wanted)
    population.refuse(
        available.duplicated(keys),
        f"a second population for the same {listed(keys)}. Remove it, or give both files the column that tells them apart",
    )
    merged = wanted.merge(available, how="left", on=keys).set_axis(wanted.index)
    sheet.refuse(
        merged.person_years.isna() & np.isfinite(columns.age_to),
        f"{population.source} has no population with the same {listed(keys)}. Add it, or leave the row out",
    )
    sheet.notices.add(f"Took person-years from {population.source}, matched on {listed(keys)}.")
    for notice in population.notices:
        sheet.notices.add(f"{population.source}: {notice}")
    return merged.person_years


def _shared_factors(sheet: Sheet, population: Sheet) -> dict[str, tuple[pd.Series, pd.Series]]:
    """Return the further columns that both files have, such as sex, with the labels of each file in one spelling."""
    population_headers = {header.lower(): header for header in population.unused()}
    shared = {}
    for header in sheet.unused():
        if header.lower() not in population_headers:
            continue
        case_labels = map_cells(sheet.frame[header], _normal_label, object)
        population_labels = map_cells(population.frame[population_headers[header.lower()]], _normal_label, object)
        # A column with one value, which the cases do not share, only says what the file holds.
        if set(case_labels) & set(population_labels) or population_labels.nunique() > 1:
            shared[header] = (case_labels, population_labels)
    return shared


def _normal_label(cell: str) -> str:
    return {"males": "male", "females": "female"}.get(cell.lower(), cell.lower())
