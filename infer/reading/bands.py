"""Finds the age band of each row of an incidence table, from labels, lone ages or codes."""

import re

import numpy as np
import pandas as pd

from infer.reading import headers
from infer.reading.ages import Band, band_from_date, is_total, is_unknown, parse_band
from infer.reading.cells import map_cells, words_in
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, unknown

AGE_CODES = ("ci5", "years", "middles")
_INFANTS = re.compile(r".*\d ?(days?|weeks?|months?)\b.*|.*neonatal")

# Cancer Incidence in Five Continents (CI5) numbers its five-year bands from 1.
_CI5_WIDTH = 5
CI5_OPEN_BAND = 18
CI5_UNKNOWN_AGE = 19
_IN_ORDER_SHARE = 0.8  # If more than this share of rows step by one code, the file lists each series in order of age.

_CALENDAR_YEARS = (1800, 2200)  # "Ages" that all lie here are years.
_OLDEST_AGE = 200
_HIGHEST_CODE = 21  # Ages that count up by one from 0 or 1, and stop by here, may be codes for bands.
_EVEN_FROM_AGE = 5  # Younger bands are often narrower: under 1, and 1-4.
_OPEN_FROM_AGE = 85  # A table from birth that reaches this age ends with an open band.
# It takes this many bands, each wider than this, to show that labels such as 30-35, 35-40 share their ends.
_FEWEST_SHARING_BANDS = 3
_NARROW_BAND = 2
_USUAL_WIDTH = 5  # years. Papers give the middle of the band 25-29 as 27.5 or as 27.


def bands_of(sheet: Sheet, codes: str | None, may_be_middles: bool = False) -> pd.DataFrame:
    """Return the columns `age_from` and `age_to`. Rows that have no band are left out of the sheet.

    `codes` is one of AGE_CODES, if the user or the format says what lone numbers mean. `may_be_middles` is for a table
    of the sort that papers print, in which a lone age is as often the middle of its band as the start.
    """
    if codes not in (None, *AGE_CODES):
        raise unknown("age codes", codes, AGE_CODES)
    has_both_ends = sheet.has("age_from", "age_to")
    has_only_starts = sheet.has("age_from") and not sheet.has("age")
    role = "age_from" if has_both_ends or has_only_starts else "age"
    _leave_out_rows_without_band(sheet, role)
    if has_both_ends:
        bands = _from_both_ends(sheet)
    elif codes == "ci5":
        bands = _from_ci5(sheet, role)
    elif codes == "middles" or (codes is None and _are_middles(sheet, role, may_be_middles)):
        bands = _from_middles(sheet, role)
    else:
        bands = _from_labels(sheet, role, in_years=codes == "years")
        is_guess = may_be_middles and codes is None and role == "age" and _lone_ages(sheet, role) is not None
        if is_guess and (bands.age_to - bands.age_from).median() > 1:
            sheet.notices.warn(
                "each age is taken as the start of its band, which affects the slope. If the ages are the middles of the "
                "bands, give --age-codes middles; to confirm that they are starts, --age-codes years."
            )

    first_year, last_year = _CALENDAR_YEARS
    if role not in sheet.chosen and bands.age_from.min() >= first_year and bands.age_from.max() < last_year:
        raise InputError(
            f"{sheet.source}: the ages in {sheet.used[role]!r} start at {bands.age_from.min():g}, like calendar years. Name "
            f"the ages among {sheet.quoted} with --column {role}=HEADER."
        )
    return bands


def _leave_out_rows_without_band(sheet: Sheet, role: str) -> None:
    """Leave out totals, unknown ages, and infants whose ages are in days, weeks or months."""
    labels = words_in(sheet.text(role))
    for test, why in (
        (is_total, "totals of other rows"),
        (is_unknown, "the age is unknown"),
        (_is_infant, "infants' ages are not in years"),
    ):
        unwanted = [label for label in labels if test(label)]
        sheet.leave_out(sheet.text(role).isin(unwanted), why)


def _is_infant(label: str) -> bool:
    return bool(_INFANTS.fullmatch(label.lower()))


def _from_both_ends(sheet: Sheet) -> pd.DataFrame:
    """Read the bands from two columns. An end of "+" is open, and so is a blank end of the oldest band."""
    starts = sheet.numbers("age_from")
    words = {"+": np.inf} if words_in(sheet.text("age_to")) else None
    ends = sheet.numbers("age_to", words=words)
    is_open = ends.isna() & (starts == starts.max())
    return pd.DataFrame({"age_from": starts, "age_to": ends.mask(is_open, np.inf)})


def _lone_ages(sheet: Sheet, role: str) -> np.ndarray | None:
    """Return the distinct ages in order, or None unless every label is a lone age such as 40."""
    bands = [parse_band(label) for label in sheet.text(role).unique().tolist()]
    ages = [band[0] for band in bands if band and np.isnan(band[1])]
    return np.unique(ages) if ages and len(ages) == len(bands) else None


def _are_middles(sheet: Sheet, role: str, may_be_middles: bool) -> bool:
    """Return whether lone ages are the middles of bands, as their header or else their values show."""
    ages = _lone_ages(sheet, role) if role == "age" else None
    if ages is None:
        return False
    if re.search(rf"{headers.MIDDLE_AGE}|\bmid", sheet.used[role].lower().replace("_", " ")):
        return True
    return may_be_middles and bool(np.all(ages % 1 == 0.5) or np.all(ages % _USUAL_WIDTH == _USUAL_WIDTH // 2))


def _from_middles(sheet: Sheet, role: str) -> pd.DataFrame:
    """Read each band as centred on its age, and reaching halfway to the nearest other age but not below zero."""
    ages = _lone_ages(sheet, role)
    if ages is None or len(ages) < 2 or ages[0] == 0:
        raise InputError(
            f"{sheet.source}: the middles of age bands must be two or more numbers above zero, such as 32.5 and 37.5, and "
            f"{sheet.used[role]!r} does not hold those. Write each band like 30-34, and leave out --age-codes."
        )
    half_gaps = np.diff(ages) / 2
    room_below = np.append(ages[0], half_gaps)
    room_above = np.append(half_gaps, np.inf)
    half_widths = dict(zip(ages, np.minimum(room_below, room_above), strict=True))
    by_label = _parse_labels(sheet, role)
    middles = map_cells(sheet.text(role), lambda label: by_label[label][0], float)
    reach = middles.map(half_widths)
    sheet.notices.add("Took each age as the middle of its band. If the ages start the bands, give --age-codes years.")
    return pd.DataFrame({"age_from": middles - reach, "age_to": middles + reach})


def _from_labels(sheet: Sheet, role: str, in_years: bool) -> pd.DataFrame:
    """Read the bands from labels such as 30-34, or from lone ages. `in_years` says that lone ages are not codes."""
    labels = sheet.text(role)
    by_label = _parse_labels(sheet, role)
    by_label |= _bands_that_share_ends(sheet, by_label)
    starts = map_cells(labels, lambda label: by_label[label][0], float)
    ends = map_cells(labels, lambda label: by_label[label][1], float)
    bands = pd.DataFrame({"age_from": starts, "age_to": ends})
    if bands.age_to.isna().any():
        bands["age_to"] = bands.age_to.fillna(_ends_of_lone_ages(sheet, bands, role, in_years))
    return bands


def _parse_labels(sheet: Sheet, role: str) -> dict[str, Band]:
    """Return the band of each distinct label, and refuse a label that is not an age."""
    labels = sheet.text(role)
    by_label = {}
    dates = []
    for label in labels.unique().tolist():
        band = parse_band(label)
        if band is None:
            sheet.refuse(
                labels == label,
                f"cannot read the age {label!r} in {sheet.used[role]!r}. Write it like 30-34, 85+ or <1",
            )
            continue
        by_label[label] = band
        if band_from_date(label):
            dates.append(f"{label!r} as {band[0]:g}-{band[1] - 1:g}")
    if dates:
        sheet.notices.add(f"A spreadsheet has turned age bands into dates. Read {listed(dates)}.")
    return by_label


def _bands_that_share_ends(sheet: Sheet, by_label: dict[str, Band]) -> dict[str, Band]:
    """Return corrected bands if the labels run like 30-35, 35-40, which exclude their last year; otherwise none."""
    starts = {start for start, _ in by_label.values()}
    wide = {label: (start, end) for label, (start, end) in by_label.items() if _NARROW_BAND < end - start < np.inf}
    ends = [end for _, end in wide.values()]
    overlapping = sum(end - 1 in starts for end in ends)
    all_overlap_next = overlapping >= len(wide) - 1  # the oldest band has no next
    if len(wide) < _FEWEST_SHARING_BANDS or not all_overlap_next or starts.intersection(ends):
        return {}
    sheet.notices.add(f"Each band ends where the next starts, so {next(iter(wide))} does not include its last year.")
    return {label: (start, end - 1) for label, (start, end) in wide.items()}


def _from_ci5(sheet: Sheet, role: str) -> pd.DataFrame:
    """Read the bands from CI5's codes, in which 1 is 0-4 and 18 is 85+."""
    sheet.refuse(
        ~sheet.numbers(role).isin(range(1, CI5_UNKNOWN_AGE + 1)),
        f"{sheet.used[role]!r} is not one of CI5's codes, 1 to 19. Leave out --age-codes",
    )
    sheet.leave_out(sheet.numbers(role) == CI5_UNKNOWN_AGE, "the age is unknown")
    codes = sheet.numbers(role)
    open_codes = _ci5_open_codes(sheet, codes)

    notice = "Ages are CI5's codes: 1 is 0-4, and 18 is 85+."
    early = [f"{_CI5_WIDTH * (code - 1):g}+" for code in np.unique(open_codes) if code < CI5_OPEN_BAND]
    if early:
        notice += f" Where later bands are empty, the last is open: {listed(early)}."
    sheet.notices.add(notice)
    ends = _CI5_WIDTH * codes
    return pd.DataFrame({"age_from": ends - _CI5_WIDTH, "age_to": ends.mask(codes == open_codes, np.inf)})


def _ci5_open_codes(sheet: Sheet, codes: pd.Series) -> pd.Series | int:
    """Return, for each row, the code of the open band of its series (such as one sex and site).

    A registry that stops before 85 puts everyone older in its last band, and zeros after it.
    """
    if not sheet.has("person_years"):
        return CI5_OPEN_BAND
    steps = codes.diff()
    is_in_order = (steps.abs() == 1).mean() > _IN_ORDER_SHARE
    series = (steps.fillna(0) <= 0).cumsum() if is_in_order else pd.Series(0, codes.index)
    is_populated = sheet.numbers("person_years", large=True) > 0
    last_populated = codes.where(is_populated).groupby(series).transform("max")
    last_listed = codes.groupby(series).transform("max")
    return last_populated.where(last_populated < last_listed, CI5_OPEN_BAND)


def _ends_of_lone_ages(sheet: Sheet, bands: pd.DataFrame, role: str, in_years: bool) -> pd.Series:
    """Return the end of each band whose label is a lone age.

    Among labelled bands a lone age is one year. Otherwise each age starts a band that ends at the next.
    """
    if np.isfinite(bands.age_to).any():
        sheet.refuse(
            bands.age_to.isna() & (bands.age_from > _OLDEST_AGE),
            "this is no age; a spreadsheet may have turned a band into a date. Retype it",
        )
        return bands.age_from + 1
    starts = np.unique(bands.age_from)
    _check_lone_ages(sheet, starts, role, in_years)
    if starts[0] == 0 and starts[-1] >= _OPEN_FROM_AGE:
        last_end = np.inf
    else:
        last_width = starts[-1] - starts[-2]
        last_end = starts[-1] + last_width
    ending = f"ends at {last_end:g}" if np.isfinite(last_end) else "is open"
    sheet.notices.add(f"Took each age as the start of a band that ends at the next; the last {ending}.")
    ends = [*starts[1:], last_end]
    return bands.age_from.map(dict(zip(starts, ends, strict=True)))


def _check_lone_ages(sheet: Sheet, starts: np.ndarray, role: str, in_years: bool) -> None:
    """Refuse ages, distinct and in order, that cannot safely be taken as the starts of successive bands."""
    if len(starts) < 2:
        raise InputError(f"{sheet.source} has one age, so its band has no known width. Write it like 30-34.")
    widths = np.diff(starts)
    look_like_codes = starts[0] <= 1 and starts[-1] <= _HIGHEST_CODE and np.all(widths == 1)
    if look_like_codes and not in_years:
        raise InputError(
            f"{sheet.source}: the ages in {sheet.used[role]!r} run {starts[0]:g}, {starts[1]:g} … {starts[-1]:g}, like codes "
            "for age groups. Give --age-codes ci5 if 1 is 0-4 and 18 is 85+, --age-codes years if they are years, or "
            "--column age=HEADER for labels."
        )
    later_widths = widths[starts[:-1] >= _EVEN_FROM_AGE]
    if len(set(later_widths)) > 1:
        raise InputError(
            f"{sheet.source}: the ages {listed(f'{start:g}' for start in starts)} are unevenly spaced, so a band may "
            "be missing. Write each band like 30-34, or give age_from and age_to."
        )
