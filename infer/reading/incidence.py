"""Reads a sheet as an incidence table: cases and person-years, or rates alone, by age band and perhaps by period."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from infer.reading import cohort_cells, denominators, exposure_roles, exposures
from infer.reading.ages import Ages, age_range
from infer.reading.bands import bands_of
from infer.reading.cells import map_cells, words_in
from infer.reading.numbers import MISSING
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed, plural

# What registries write in place of a number.
_WITHHELD_COUNT = ("suppressed", "^", "*", "**", "x", "s", "c", "n.p.", "np")
_WITHHELD_RATE = (*MISSING, "~", "^")
_NO_POPULATION = ("not applicable", "not available", "missing", "suppressed")

# Cases and person-years look swapped if over this share of the rows have a rate above this.
_IMPLAUSIBLE_SHARE = 0.5
_IMPLAUSIBLE_RATE = 3
_FIRST_YEAR_OF_1900S = 40  # A period such as 61-65 starts between 1940 and 2039.
_EARLIEST_CALENDAR_YEAR = 1000


def looks_like(sheet: Sheet) -> bool:
    """Return whether the headers are those of an incidence table."""
    if not (sheet.has("cases") or sheet.has("rate")) or sheet.has("colonies"):
        return False
    if sheet.has_age:
        return True
    if sheet.kind:
        return False  # the further names that this kind allows are too common to count without ages
    return sheet.has("person_years") or not (sheet.has("dose") or sheet.has("time"))


def incidence_columns(
    sheet: Sheet,
    ages: Ages | None = None,
    open_end: float | None = None,
    population: Sheet | None = None,
    age_codes: str | None = None,
    suppressed: str | Sequence[int] | None = None,
) -> pd.DataFrame:
    """Return the standard columns of an Incidence table, with any open bands in `attrs`.

    The keywords are the options of `infer.read`.
    """
    if suppressed is not None:
        sheet.suppressed = _parse_range(suppressed)
    has_history = exposure_roles.settle(sheet)
    _take_cases_per_head_as_rates(sheet)
    _leave_out_withheld(sheet)
    has_errors = sheet.has("se") or sheet.has("lower", "upper")
    has_population = population is not None or sheet.has("person_years")
    lacks_counts = _has_only_rates(sheet) and not (has_population or has_errors)
    mean_ages = cohort_cells.mean_ages(sheet, has_history, age_codes or sheet.age_codes)
    if mean_ages is None:
        bands = bands_of(sheet, age_codes or sheet.age_codes, may_be_middles=lacks_counts)
    else:
        bands = cohort_cells.narrow_bands(sheet, mean_ages)
    open_bands = sheet.open_bands
    if open_end is not None:
        open_starts = np.unique(bands.age_from[bands.age_to == np.inf])
        open_bands = [*open_bands, *([start, open_end] for start in open_starts)]
        bands["age_to"] = bands.age_to.replace(np.inf, float(open_end))
    if ages is not None:
        _select_ages(sheet, bands if mean_ages is None else bands.assign(age_from=mean_ages), ages)
    columns = bands.loc[sheet.frame.index].join(_period(sheet))
    if lacks_counts:
        columns = denominators.rates_alone(sheet, columns)
    else:
        columns = _with_counts(sheet, columns, population, open_end, age_codes)
    if has_history:
        columns = _with_exposures(sheet, columns, are_means=mean_ages is not None)
    _record_open_bands(sheet, columns, open_bands)
    return columns


def _with_exposures(sheet: Sheet, columns: pd.DataFrame, are_means: bool) -> pd.DataFrame:
    """Return `columns` with each row's exposure. `are_means` says that the bands stand for mean ages."""
    ends = columns.age_to.where(np.isfinite(columns.age_to), columns.age_from)
    middles = (columns.age_from + ends) / 2
    columns = columns.join(exposures.history(sheet, middles, ends.max(), are_means))
    if "person_years" in columns:
        cohort_cells.leave_out_other_outcomes(sheet, columns.person_years)
    return columns


def _record_open_bands(sheet: Sheet, columns: pd.DataFrame, open_bands: Sequence[Sequence[float]]) -> None:
    """Put the open bands that are among the rows in `attrs`, from where they become a setting of the table."""
    kept = [[start, end] for start, end in open_bands if ((columns.age_from == start) & (columns.age_to == end)).any()]
    if kept:
        columns.attrs["open_bands"] = kept
        labels = listed(f"{start:g}+" for start, _ in kept)
        sheet.notices.add(f"People aged {labels} are taken to thin out with age, as in a typical life table.")


def _with_counts(
    sheet: Sheet, columns: pd.DataFrame, population: Sheet | None, open_end: float | None, age_codes: str | None
) -> pd.DataFrame:
    """Return the bands and periods in `columns` with their cases and person-years."""
    if population is not None:
        if cases_header := sheet.find("cases"):
            sheet.used["cases"] = cases_header  # so that the two files are not matched on it
        population_columns = _population_columns(population, open_end, age_codes)
        columns["person_years"] = denominators.joined_population(sheet, columns, population, population_columns)
    elif sheet.has("person_years") or not sheet.has("rate"):
        columns["person_years"] = _person_years(sheet)

    if _has_only_rates(sheet):
        return denominators.cases_from_rates(sheet, columns)
    columns = columns.join(_cases(sheet))
    if "person_years" in columns:
        _warn_if_swapped(sheet, columns)
    else:
        columns = denominators.years_from_rates(sheet, columns)
    if sheet.fractional and (columns.cases % 1 > 0).any():
        sheet.notices.add(f"Rounded the counts, which sum to {columns.cases.sum():,.2f}, to whole numbers.")
        columns["cases"] = columns.cases.round()
    return columns


def _take_cases_per_head_as_rates(sheet: Sheet) -> None:
    """Give the role of rate to a column such as "Cases (per 100,000)", whose words alone would make it a count."""
    if "cases" in sheet.chosen or "rate" in sheet.chosen or sheet.has("rate"):
        return
    header = sheet.find("cases")
    if header and denominators.states_denominator(header):
        sheet.chosen["rate"] = header


def _has_only_rates(sheet: Sheet) -> bool:
    return sheet.has("rate") and not sheet.has("cases")


def _leave_out_withheld(sheet: Sheet) -> None:
    """Leave out the rows whose population is not given, or whose rate is not given when there is no count."""
    if _has_only_rates(sheet):
        is_withheld = map_cells(sheet.text("rate"), lambda cell: cell.lower() in _WITHHELD_RATE)
        sheet.leave_out(is_withheld, "the rate is withheld, as it is where cases are few")
    if sheet.has("person_years"):
        text = sheet.frame[sheet.candidates("person_years")[0]]
        unstated = [cell for cell in words_in(text) if cell.lower() in _NO_POPULATION]
        sheet.leave_out(text.isin(unstated), f"the population is {listed(map(repr, unstated))}")


def _select_ages(sheet: Sheet, bands: pd.DataFrame, ages: Ages) -> None:
    """Leave out the bands that do not lie wholly within `ages`. A missing band stays, for the table to refuse."""
    youngest, oldest = age_range(ages)
    is_inside = (bands.age_from >= youngest) & (bands.age_to <= oldest)
    is_kept = is_inside | bands.isna().any(axis=1)
    if not is_kept.any():
        span = f"{bands.age_from.min():g} to {bands.age_to.max():g}"
        raise InputError(f"No rows of {sheet.source} are selected: no band lies within ages {ages}. They span {span}.")
    sheet.leave_out(~is_kept, f"outside ages {youngest:g} to {oldest:g}")


def _warn_if_swapped(sheet: Sheet, columns: pd.DataFrame) -> None:
    """Warn if most rows have several cases for each person-year."""
    is_implausible = columns.cases > _IMPLAUSIBLE_RATE * columns.person_years
    if is_implausible.mean() > _IMPLAUSIBLE_SHARE:
        sheet.notices.warn(
            f"there are far more {sheet.used['cases']!r} than person-years. If the columns are swapped, name them with "
            "--column cases=HEADER and --column person_years=HEADER."
        )


def _period(sheet: Sheet) -> pd.DataFrame:
    """Return a frame with the column `period`, the year in which each period starts, or with no column if there is none."""
    if not sheet.has("period"):
        return pd.DataFrame(index=sheet.frame.index)
    text = sheet.text("period")
    words = words_in(text)
    years = _starts_of_spans(sheet, text, words)
    for cell in words:
        if re.fullmatch(r"\d{4} ?(\(provisional.*\)|[-+*])", cell):  # a year with a mark, such as 2023*
            years[cell] = float(cell[:4])
    periods = sheet.numbers("period", large=True, words=years)
    is_guessed = sheet.used["period"] != "period" and "period" not in sheet.chosen
    if is_guessed and periods.max() < _EARLIEST_CALENDAR_YEAR:
        sheet.notices.warn(
            f"{sheet.used['period']!r} is taken as the calendar period, but runs only to {periods.max():g}. If it is something "
            "else, give --column period=none, or --column person_years=HEADER."
        )
    return pd.DataFrame({"period": periods})


def _starts_of_spans(sheet: Sheet, text: pd.Series, words: list[str]) -> dict[str, float]:
    """Return the first year of each of the `words` that spans years, such as 1990-94. Spans among single years are refused."""
    starts = {}
    for cell in words:
        if span := re.fullmatch(r"(\d\d|\d{4}) ?(?:[-–/]|to) ?\d{2,4}", cell):
            starts[cell] = float(span[1])
    if starts and not text.isin(list(starts)).all():
        sheet.refuse(
            text.isin(list(starts)),
            "this period spans years, and others are single years, so it may repeat them. Select with --where",
        )
    without_century = [cell for cell, start in starts.items() if start < 100]
    for cell in without_century:
        starts[cell] += 1900 if starts[cell] >= _FIRST_YEAR_OF_1900S else 2000
    if without_century:
        example = without_century[0]
        sheet.notices.add(f"Took the period {example} as starting in {starts[example]:g}, and so on.")
    return starts


def _person_years(sheet: Sheet) -> pd.Series:
    """Return the person-years, multiplied out if their header says that they are in thousands or the like."""
    if not sheet.has("person_years"):
        counts_header = sheet.find("cases")
        if_rates = f' If the table holds rates, give --column "rate={counts_header}".' if counts_header else ""
        raise InputError(
            f"{sheet.source} has no population among {sheet.quoted}. Name it with "
            f"--column person_years=HEADER, or give a second file with --population.{if_rates}"
        )
    years = sheet.numbers("person_years", large=True)
    header = sheet.used["person_years"]
    scale = re.search(r"million|thousand|(?<!\d)(1[,. ]?)?000(?!\d)|100[,. ]?000", header.lower())
    if not scale:
        return years
    if scale[0] == "million":
        factor = 1e6
    elif re.fullmatch(r"100[,. ]?000", scale[0]):
        factor = 1e5
    else:
        factor = 1e3
    sheet.notices.add(f"Multiplied {header!r} by {factor:,.0f}.")
    return years * factor


def _population_columns(population: Sheet, open_end: float | None, age_codes: str | None) -> pd.DataFrame:
    """Return the age bands, periods and person-years of a separate population file."""
    population.kind = "incidence"
    bands = bands_of(population, age_codes).replace(np.inf, open_end or np.inf)
    return bands.join(_period(population)).assign(person_years=_person_years(population))


def _parse_range(given: str | Sequence[int]) -> tuple[int, int]:
    """Return the lowest and highest count meant by "1-9" or (1, 9)."""
    text = given if isinstance(given, str) else "-".join(map(str, np.atleast_1d(given)))
    ends = re.fullmatch(r"(\d{1,6})-(\d{1,6})", text)
    if not ends or int(ends[1]) > int(ends[2]):
        raise InputError(f"Cannot read the range of suppressed counts, {given!r}. Write it like 1-9.")
    return int(ends[1]), int(ends[2])


def _cases(sheet: Sheet) -> pd.DataFrame:
    """Return the column `cases`, and also `cases_max` if some counts are known only as a range."""
    text = sheet.text("cases")
    maxima = sheet.numbers("cases_max") if sheet.has("cases_max") else pd.Series(np.nan, text.index)
    lowest, highest = _suppressed_ranges(sheet, text, lacks_maximum=maxima.isna())
    columns = pd.DataFrame({"cases": sheet.numbers("cases", large=True, words=lowest)})
    is_fractional = columns.cases % 1 > 0
    if is_fractional.any() and not sheet.fractional:
        header = sheet.used["cases"]
        sheet.refuse(
            is_fractional,
            f"cases is fractional ({text[is_fractional].iloc[0]}) in {header!r}. Give whole counts; if these are rates, give "
            f'--column "rate={header}"',
        )
    if highest:
        maxima = maxima.fillna(map_cells(text, lambda cell: highest.get(cell, np.nan), float))
    if maxima.notna().any():
        columns["cases_max"] = maxima
        sheet.notices.add(f"Read {plural(maxima.notna().sum(), 'suppressed count')} as a range, cases to cases_max.")
    return columns


def _suppressed_ranges(
    sheet: Sheet, text: pd.Series, lacks_maximum: pd.Series
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the lowest and the highest count that each cell such as "<5" or "Suppressed" stands for."""
    lowest: dict[str, float] = {}
    highest: dict[str, float] = {}
    for cell in words_in(text):
        if bound := re.fullmatch(r"(<=|≤|<) ?(\d{1,9})", cell):
            limit = int(bound[2])
            lowest[cell] = 0
            highest[cell] = limit - 1 if bound[1] == "<" else limit
        elif cell.lower() in _WITHHELD_COUNT:
            lowest[cell], highest[cell] = sheet.suppressed or _range_from_notes(sheet.notes, cell)
            if np.isnan(highest[cell]):
                sheet.refuse(
                    (text == cell) & lacks_maximum,
                    f"the count in {sheet.used['cases']!r} is suppressed ({cell!r}), with no limit stated. Give its range, as "
                    "in --suppressed 1-9, or add a cases_max column",
                )
    return lowest, highest


def _range_from_notes(notes: str, mark: str) -> tuple[float, float]:
    """Return the range of a suppressed count as the file's notes state it. Its top is NaN if they do not."""
    lowest = 0 if mark == "^" else 1  # SEER*Stat's ^ may hide a zero
    stated = re.search(r"fewer than (\d+) cases", notes)
    highest = int(stated[1]) - 1 if stated else np.nan
    return lowest, highest
