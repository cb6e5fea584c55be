"""The age band of each row, from labels, lone ages or codes."""

import re

import numpy as np
import pandas as pd

from infer.reading.ages import band_from_date, is_total, is_unknown, parse_band
from infer.reading.cells import each, words_in
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, unknown

AGE_CODES = ("ci5", "years")
_INFANTS = re.compile(r".*\d ?(days?|weeks?|months?)\b.*|.*neonatal")


def bands_of(sheet: Sheet, codes: str | None) -> pd.DataFrame:
    """`age_from` and `age_to`. Rows that have no band are left out of the sheet."""
    if codes not in (None, *AGE_CODES):
        raise unknown("age codes", codes, AGE_CODES)
    paired = sheet.has("age_from", "age_to")
    role = "age_from" if paired or (sheet.has("age_from") and not sheet.has("age")) else "age"
    words = words_in(sheet.text(role))
    for test, why in (
        (is_total, "totals of other rows"),
        (is_unknown, "the age is unknown"),
        (lambda cell: _INFANTS.fullmatch(cell.lower()), "infants' ages are not in years"),
    ):
        sheet.leave_out(sheet.text(role).isin([cell for cell in words if test(cell)]), why)
    if paired:
        start = sheet.numbers("age_from")
        end = sheet.numbers("age_to", words={"+": np.inf} if words_in(sheet.text("age_to")) else None)
        bands = pd.DataFrame({"age_from": start, "age_to": end.mask(end.isna() & (start == start.max()), np.inf)})
    else:
        bands = _from_ci5(sheet, role) if codes == "ci5" else _from_labels(sheet, role, codes == "years")
    if role not in sheet.chosen and 1800 <= bands.age_from.min() <= bands.age_from.max() < 2200:
        raise InputError(
            f"{sheet.source}: the ages in {sheet.used[role]!r} start at {bands.age_from.min():g}, like calendar years. Name "
            f"the ages among {sheet.quoted} with --column {role}=HEADER."
        )
    return bands


def _from_labels(sheet: Sheet, role: str, in_years: bool) -> pd.DataFrame:
    labels = sheet.text(role)
    parsed = {label: parse_band(label) for label in labels.unique().tolist()}
    read = {label: band for label, band in parsed.items() if band is not None}
    if unread := [label for label in parsed if label not in read]:
        sheet.refuse(
            labels == unread[0],
            f"cannot read the age {unread[0]!r} in {sheet.used[role]!r}. Write it like 30-34, 85+ or <1",
        )
    if dates := [f"{label!r} as {band[0]:g}-{band[1] - 1:g}" for label in parsed if (band := band_from_date(label))]:
        sheet.notices.add(f"A spreadsheet has turned age bands into dates. Read {listed(dates)}.")
    starts = {start for start, _ in read.values()}
    spans = {label: band for label, band in read.items() if np.isfinite(band[1]) and band[1] - band[0] > 2}
    if (
        len(spans) > 2
        and sum(end - 1 in starts for _, end in spans.values()) >= len(spans) - 1
        and not starts & {end for _, end in spans.values()}
    ):
        read |= {label: (start, end - 1) for label, (start, end) in spans.items()}
        sheet.notices.add(
            f"Each band ends where the next starts, so {next(iter(spans))} does not include its last year."
        )
    bands = pd.DataFrame(
        {
            name: each(labels, {label: band[n] for label, band in read.items()}.__getitem__, float)
            for n, name in enumerate(("age_from", "age_to"))
        }
    )
    if bands.age_to.isna().any():
        bands["age_to"] = bands.age_to.fillna(_ends_of_lone_ages(sheet, bands, role, in_years))
    return bands


def _from_ci5(sheet: Sheet, role: str) -> pd.DataFrame:
    """1 is 0-4 and 18 is 85+. A registry that stops sooner puts everyone older in its last band, and zeros after it."""
    sheet.refuse(
        ~sheet.numbers(role).isin(range(1, 20)),
        f"{sheet.used[role]!r} is not one of CI5's codes, 1 to 19. Leave out --age-codes",
    )
    sheet.leave_out(sheet.numbers(role) == 19, "the age is unknown")
    index, last = sheet.numbers(role), 18
    if sheet.has("person_years"):
        series = (index.diff().fillna(0) <= 0).cumsum() if (index.diff().abs() == 1).mean() > 0.8 else 0 * index
        last = index.where(sheet.numbers("person_years", large=True) > 0).groupby(series).transform("max")
        last = last.where(last < index.groupby(series).transform("max"), 18)
    early = listed(f"{5 * each - 5:g}+" for each in np.unique(last) if each < 18)
    sheet.notices.add(
        "Ages are CI5's codes: 1 is 0-4, and 18 is 85+."
        + f" Where later bands are empty, the last is open: {early}." * bool(early)
    )
    return pd.DataFrame({"age_from": 5 * index - 5, "age_to": (5 * index).mask(index == last, np.inf)})


def _ends_of_lone_ages(sheet: Sheet, bands: pd.DataFrame, role: str, in_years: bool) -> pd.Series:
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
    if starts[0] <= 1 and starts[-1] <= 21 and np.all(widths == 1) and not in_years:
        raise InputError(
            f"{sheet.source}: the ages in {sheet.used[role]!r} run {starts[0]:g}, {starts[1]:g} … {starts[-1]:g}, like codes "
            "for age groups. Give --age-codes ci5 if 1 is 0-4 and 18 is 85+, --age-codes years if they are years, or "
            "--column age=HEADER for labels."
        )
    if len(set(widths[starts[:-1] >= 5])) > 1:
        raise InputError(
            f"{sheet.source}: the ages {listed(f'{start:g}' for start in starts)} are unevenly spaced, so a band may "
            "be missing. Write each band like 30-34, or give age_from and age_to."
        )
    last = np.inf if starts[-1] >= 85 and starts[0] == 0 else starts[-1] + widths[-1]  # a full table ends with "85+"
    ending = f"ends at {last:g}" if np.isfinite(last) else "is open"
    sheet.notices.add(f"Took each age as the start of a band that ends at the next; the last {ending}.")
    return bands.age_from.map(dict(zip(starts, [*starts[1:], last], strict=True)))
