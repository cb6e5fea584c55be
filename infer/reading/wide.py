"""Tables with a column for each age, year or dose, turned into one row for each."""

import re

import pandas as pd

from infer.reading import headers
from infer.reading.ages import is_total, is_unknown, parse_band
from infer.reading.numbers import MISSING
from infer.reading.sheet import Sheet
from infer.support.messages import plural

_DOSE = re.compile(r"[\d.,]+ ?([cmk]?Gy|rads?)")


def is_level(header: str) -> bool:
    """Whether a header is a value of age or dose, rather than a name."""
    return bool(_DOSE.fullmatch(header)) or (parse_band(header) is not None and not re.fullmatch(r"[\d.]+", header))


def lengthen(sheet: Sheet, counts: str = "cases") -> None:
    """`counts` is what the cells of a table by age hold, unless a column says."""
    names = list(sheet.frame)
    doses = [name for name in names if _DOSE.fullmatch(name)]
    years = [name for name in names if re.fullmatch(r"(19|20)\d\d(-\d{2,4})?", name)]
    ages = [name for name in names if name not in years and parse_band(name)]
    by_age = sheet.has("age") or sheet.has("age_from")
    if len(doses) > 1 and not sheet.has("dose"):
        _melt(sheet, doses, "dose", "colonies" if sheet.has("cells") else "fraction")
        blank = sheet.frame.iloc[:, -1].str.lower().isin(MISSING)
        sheet.frame = sheet.frame[~blank]
        sheet.notices.append(f"Read a column for each dose, passing over {plural(blank.sum(), 'empty cell')}.")
    elif len(ages) > 2 and not by_age and not sheet.has("dose"):
        _melt(sheet, ages + [name for name in names if is_total(name) or is_unknown(name)], "age", counts)
        sheet.notices.append("Read a column for each age band.")
        _spread_measures(sheet, counts)
    elif len(years) > 1 and by_age and not sheet.has(counts):
        sheet.frame = sheet.frame.drop(columns=[name for name in names if is_total(name)])
        _melt(sheet, years, "period", counts)
        sheet.notices.append("Read a column for each period.")
        _spread_measures(sheet, counts)


def _melt(sheet: Sheet, columns: list[str], name: str, value: str) -> None:
    frame = sheet.frame
    stacked = frame[columns].stack()
    long = frame.drop(columns=columns).loc[stacked.index.get_level_values(0)]
    long = long.assign(**{name: stacked.index.get_level_values(1), value: stacked.to_numpy()})
    sheet.frame = long.set_axis(pd.Index([f"{row} ({column})" for row, column in stacked.index], name=frame.index.name))


def _is_measure(label: str) -> bool:
    return any(headers.rank(label, role) is not None for role in ("cases", "person_years", "rate"))


def _spread_measures(sheet: Sheet, value: str) -> None:
    """Where a column says that some rows are cases and others population, put them side by side."""
    frame = sheet.frame
    for name in frame.columns[:-2]:
        measures = list(frame[name].unique())
        if len(measures) > 1 and all(map(_is_measure, measures)):
            keys = [key for key in frame if key not in (name, value)]
            sheet.refuse(
                frame.duplicated([name, *keys]), f"this {name} is given twice. Add a column that tells the rows apart"
            )
            first = frame.drop_duplicates(keys)[keys]
            for measure in measures:
                values = frame[frame[name] == measure].set_index(keys)[value]
                first[measure] = values.reindex(first.set_index(keys).index).fillna("").to_numpy()
            sheet.frame = first
            return
