"""Cases and person-years when a file has rates instead, or keeps its population elsewhere."""

import re

import numpy as np
import pandas as pd

from infer.reading.cells import each
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, plural

_BANDS = ["age_from", "age_to"]


def _rates(sheet: Sheet) -> tuple[pd.Series, float]:
    """Rates per person-year, and half of their last printed digit."""
    text = sheet.text("rate")
    per = r"per ?(million|100 ?k\b|\d[\d,. ]*\d)"
    found = [re.search(per, each.lower().replace("_", " ")) for each in (sheet.used["rate"], sheet.notes)]
    stated = sheet.units.get("rate") or next((match[1] for match in found if match), None)
    digits = re.sub(r"\D", "", str(stated).replace("million", "1000000").replace("k", "000"))
    if stated is None and sheet.has("lower", "upper") and not (sheet.has("cases") or sheet.has("person_years")):
        digits = sheet.units["rate"] = "100000"
        sheet.warn(
            f"{sheet.used['rate']!r} is taken per 100,000 person-years. That sets the level of the curve, and not its shape. "
            "Confirm or correct it with --unit rate=100000."
        )
    if not re.fullmatch("10*", digits):
        raise InputError(
            f"{sheet.source} does not say per how many person-years {sheet.used['rate']!r} is. Give it, as in --unit rate=100000."
        )
    decimals = max(
        (len(part[1]) for cell in text.unique()[:5000] if (part := re.search(r"[.,](\d+)$", cell))), default=0
    )
    return sheet.numbers("rate") / int(digits), 0.5 * 10.0**-decimals / int(digits)


def cases_from_rates(sheet: Sheet, columns: pd.DataFrame) -> pd.DataFrame:
    rates, rounding = _rates(sheet)
    if "person_years" in columns:
        cases, doubt = (rates * columns.person_years).round(), rounding * columns.person_years
        sheet.notices.add(
            f"Took cases as rate × population. The rates' rounding leaves them in doubt by up to {doubt.max():.2g}."
        )
        return columns.assign(cases=cases)
    if sheet.has("se"):
        errors = sheet.numbers("se")
    else:
        lower, upper = sheet.numbers("lower"), sheet.numbers("upper")
        sheet.refuse(~sheet.numbers("rate").between(lower, upper), "the rate is not within its interval. Correct it")
        errors = (upper - lower) / (2 * 1.959964)
        sheet.notices.add("Took the standard error from the interval, as a 95% one.")
    errors = errors * (rates / sheet.numbers("rate")).mean()
    cases = ((rates / errors.mask(errors == 0)) ** 2).round()
    sheet.notices.add("Took effective cases as (rate / standard error)², and person-years as cases / rate.")
    return years_from_rates(sheet, columns.assign(cases=cases.mask(rates == 0, 0.0)), said=True)


def years_from_rates(sheet: Sheet, columns: pd.DataFrame, said: bool = False) -> pd.DataFrame:
    rates, rounding = _rates(sheet)
    years = columns.cases / rates.mask(rates == 0)
    if not said:
        rough = int((rates < 10 * rounding).sum() - (rates == 0).sum())
        sheet.notices.add(
            f"Took person-years as cases / rate. The rates' rounding leaves {plural(rough, 'row')} in doubt by over 10%."
        )
    if (zero := rates == 0).any() and "period" in columns:  # dropping the zeros would bias the rates upwards
        keys = [columns[name] for name in _BANDS] + [sheet.frame[name] for name in _labels(sheet)]
        filled = (
            years[columns.period.sort_values(kind="stable").index]
            .groupby(keys)
            .transform(lambda each: each.interpolate(limit_direction="both"))
        )
        years = years.mask(zero, filled)
        sheet.notices.add(
            f"For {plural(int((zero & years.notna()).sum()), 'row')} with a zero rate, took person-years from nearby periods."
        )
    sheet.leave_out(
        zero & years.isna(),
        "a zero rate hides the population. Leaving zeros out biases rates upwards, so use --ages to avoid these ages",
    )
    return columns.assign(person_years=years).loc[sheet.frame.index]


def _labels(sheet: Sheet) -> list[str]:
    """Columns of words that play no role, such as sex."""
    return [
        name
        for name in sheet.frame
        if name not in sheet.used.values() and each(sheet.frame[name], lambda cell: cell[:1].isalpha()).all()
    ]


def _label(cell: str) -> str:
    return {"males": "male", "females": "female"}.get(cell.lower(), cell.lower())


def joined_population(sheet: Sheet, columns: pd.DataFrame, other: Sheet, theirs: pd.DataFrame) -> pd.Series:
    """Person-years from a second file, matched on the age band, the period, and every further column in both."""
    keys = [name for name in (*_BANDS, "period") if name in columns and name in theirs]
    if "period" in columns and "period" not in theirs and columns.period.nunique() > 1:
        raise InputError(f"{other.source} has no period column, but {sheet.source} has several periods. Add one.")
    ours, theirs = columns[keys].copy(), theirs[[*keys, "person_years"]].copy()
    spare = {name.lower(): name for name in other.frame if name not in other.used.values()}
    for name in (name for name in sheet.frame if name not in sheet.used.values() and name.lower() in spare):
        pair = [each(text, _label, object) for text in (sheet.frame[name], other.frame[spare[name.lower()]])]
        if set(pair[0]) & set(pair[1]) or pair[1].nunique() > 1:  # or else it only says what the file holds
            ours[name], theirs[name] = pair
    on = list(ours)
    other.refuse(
        theirs.duplicated(on),
        f"a second population for the same {listed(on)}. Remove it, or give both files the column that tells them apart",
    )
    merged = ours.merge(theirs, how="left", on=on).set_axis(ours.index)
    sheet.refuse(
        merged.person_years.isna() & np.isfinite(columns.age_to),
        f"{other.source} has no population with the same {listed(on)}. Add it, or leave the row out",
    )
    sheet.notices.texts += [
        f"Took person-years from {other.source}, matched on {listed(on)}.",
        *(f"{other.source}: {each}" for each in other.notices),
    ]
    return merged.person_years
