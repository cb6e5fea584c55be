"""Lengthens incidence tables that have a column for each age, period or sex, or a row for each measure.

A measure is what a number counts: cases, person-years, a rate or its standard error. Throughout, `counts` names the
measure of the cells whose header does not: "cases", or "population" in a population file.
"""

from collections import Counter

import numpy as np

from infer.reading import header_values, headers
from infer.reading.ages import parse_band
from infer.reading.cells import words_in
from infer.reading.header_values import Splitter, is_total_or_unknown
from infer.reading.reshaping import Block, Splits, split_headers, spread, stack
from infer.reading.sheet import Sheet
from infer.support.messages import InputError, listed

_MEASURES = ("cases", "person_years", "rate", "se")
_VALUE_HEADERS = ("value", "val", "obs value")

# It takes this many columns with one stub to show that a table is wide by that factor.
_FEWEST_AGES = 3
_FEWEST_PERIODS = 1
_FEWEST_SEXES = 2
_MOST_MEASURES = 5
_ROW_LABELS_SEARCHED = 500
_USUAL_BAND_WIDTH = 5


def stack_ages_or_periods(sheet: Sheet, counts: str) -> None:
    """Stack a matrix that has ages down the rows and periods across, or that has ages across."""
    ages = _wide_columns(sheet, header_values.by_age, _FEWEST_AGES)
    periods = _wide_columns(sheet, header_values.by_period, _FEWEST_PERIODS)
    if not ages and not periods:
        return
    rows_are_ages = sheet.could_have_age
    if not rows_are_ages:
        rows_are_ages = _assign_first_column(sheet, ages, periods) == "age"
    if not rows_are_ages:
        if ages:
            _stack_levels(sheet, ages, "age", counts, "age band")
        return
    is_already_long = sheet.has("period") or sheet.has("cases" if counts == "cases" else "person_years")
    if periods and not is_already_long:
        totals = [header for header in sheet.frame if is_total_or_unknown(header)]
        sheet.drop(totals, "left out: a total of other columns")
        _stack_levels(sheet, periods, "period", counts, "period")


def stack_sexes(sheet: Sheet, counts: str) -> None:
    """Stack a table by age that has a column for each sex, or for each sex and measure."""
    splits = _wide_columns(sheet, header_values.by_sex, _FEWEST_SEXES)
    splits = {header: split for header, split in splits.items() if not split.stub or _measure(split.stub)}
    if not splits or not sheet.could_have_age:
        return
    headers_name_measures = any(split.stub for split in splits.values())
    if headers_name_measures or not sheet.has(_measure(counts) or ""):
        _stack_levels(sheet, splits, "sex", counts, "sex")


def spread_measures(sheet: Sheet, counts: str) -> None:
    """Spread a table by age that has one column of values, and another that names the measure of each."""
    value_headers = [header for header in sheet.frame if header == counts or headers.words(header) in _VALUE_HEADERS]
    if len(value_headers) != 1 or not sheet.could_have_age:
        return
    for header in sheet.frame.columns.drop(value_headers):
        labels = words_in(sheet.frame[header])
        if 1 < len(labels) <= _MOST_MEASURES and all(map(_measure, labels)):
            spread(sheet, header, value_headers[0])
            return


def _measure(label: str) -> str | None:
    """Return the measure that a label names, as a role, or None."""
    return next((role for role in _MEASURES if headers.names_role(label, role, "incidence")), None)


def _wide_columns(sheet: Sheet, splitter: Splitter, fewest_levels: int) -> Splits:
    """Return the headers that the splitter can split, if their stub has enough levels besides totals and unknowns."""
    splits = split_headers(sheet, splitter)
    level_counts = Counter(split.stub for split in splits.values() if not is_total_or_unknown(split.level))
    return {header: split for header, split in splits.items() if level_counts[split.stub] >= fewest_levels}


def _assign_first_column(sheet: Sheet, ages: Splits, periods: Splits) -> str | None:
    """Work out whether an unrecognised column of row labels holds "age" or "period", and return that role or None.

    The column is the first that is not among `ages` and `periods`, the columns of the matrix.
    """
    header = next((name for name in sheet.frame if name not in ages and name not in periods), None)
    if header is None or header in sheet.chosen.values() or headers.is_known(header):
        return None
    labels = [cell for cell in sheet.frame[header].unique()[:_ROW_LABELS_SEARCHED] if not is_total_or_unknown(cell)]
    if len(labels) <= 1 or not all(map(parse_band, labels)):
        return None
    rows_are_periods = bool(ages) and all(map(header_values.by_period, labels))
    if rows_are_periods and periods and all(len(label) == len("60-64") for label in labels):
        rows_are_periods = _ages_run_across(sheet, labels, ages)
    if rows_are_periods:
        sheet.chosen["period"] = header
        return "period"
    if periods:
        sheet.chosen["age"] = header
    return "age"


def _ages_run_across(sheet: Sheet, row_labels: list[str], ages: Splits) -> bool:
    """Return whether the columns are the ages, when both they and the rows have labels such as 60-64."""
    down = _age_likeness(row_labels)
    across = _age_likeness([split.level for split in ages.values()])
    if down == across:
        raise InputError(
            f"{sheet.source}: the rows ({listed(row_labels, 2)}) and the columns ({listed(ages, 2)}) could each be ages. "
            'Say what the first column holds, with --column "age=#1" or --column "period=#1".'
        )
    return across > down


def _age_likeness(labels: list[str]) -> tuple[bool, bool]:
    """Return two signs that labels are ages, the stronger first, so that the results for two sets can be compared.

    Ages have an open end or start from birth. Failing that, they tend to start at multiples of five.
    """
    bands = [band for band in map(parse_band, labels) if band]
    reaches_either_end = any(start == 0 or end == np.inf for start, end in bands)
    has_round_starts = all(start % _USUAL_BAND_WIDTH == 0 for start, _ in bands)
    return reaches_either_end, has_round_starts


def _stack_levels(sheet: Sheet, splits: Splits, factor: str, counts: str, description: str) -> None:
    """Stack these columns, with their levels in a new column `factor`, which messages call `description`.

    Stubs that are measures, such as cases and population, go side by side. Other stubs become a column of their own.
    """
    stubs = {split.stub for split in splits.values()}
    measures = {_measure(stub) for stub in stubs}
    are_distinct_measures = None not in measures and len(measures) == len(stubs)
    if len(stubs) == 1 or are_distinct_measures:
        blocks = _blocks_by_level(sheet, splits, factor, counts, description)
    else:
        are_sexes = stubs <= {"m", "f"} or all(map(header_values.by_sex, stubs))
        stub_column = "sex" if are_sexes else "series"
        blocks = [
            Block({factor: split.level, stub_column: split.stub}, {counts: header}) for header, split in splits.items()
        ]
    stack(sheet, blocks, description)


def _blocks_by_level(sheet: Sheet, splits: Splits, factor: str, counts: str, description: str) -> list[Block]:
    """Return a block for each level, which holds that level's column for each measure."""
    blocks: dict[str, Block] = {}
    for header, (stub, level) in splits.items():
        sources = blocks.setdefault(level, Block({factor: level}, {})).sources
        new_column = stub if _measure(stub) else counts
        if new_column in sources:
            raise InputError(
                f"{sheet.source}: {sources[new_column]!r} and {header!r} are the same {description}. Name what each holds, "
                f"as in 'cases {level}' and 'population {level}'."
            )
        sources[new_column] = header
    return list(blocks.values())
