"""The columns that describe a history of exposure, and what is typical of them in a table.

Each exposure has a dose, and either a window of age or one age. The ages of an unexposed row mean nothing, and a mean
over rows can be a history that nobody had. So a typical history is always that of a real, exposed row.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from infer.terms.base import is_numeric

_DOSE = re.compile(r"exposure(_\d+)?")
_AGE = re.compile(r"exposure_(from|to|at)(_\d+)?")
_CLASSES = 3  # low, middle and high


def dose_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that hold the dose, or the dose rate, of an exposure."""
    return [name for name in frame.columns if _DOSE.fullmatch(name) and is_numeric(frame[name])]


def age_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns that say when an exposure happened."""
    return [name for name in frame.columns if _AGE.fullmatch(name) and is_numeric(frame[name])]


def windows(names: Iterable[str]) -> list[tuple[str, str, str]]:
    """Return the names of the dose rate, the start and the end of each window whose ends are both among these names."""
    names = set(names)
    suffixes = [name.removeprefix("exposure_from") for name in names if name.startswith("exposure_from")]
    suffixes.sort(key=lambda suffix: (len(suffix), suffix))
    complete = [suffix for suffix in suffixes if f"exposure_to{suffix}" in names]
    return [(f"exposure{suffix}", f"exposure_from{suffix}", f"exposure_to{suffix}") for suffix in complete]


def exposed_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that have any exposure, or all the rows if none has."""
    is_exposed = (frame[dose_columns(frame)] != 0).any(axis=1)
    return frame[is_exposed] if is_exposed.any() else frame


def typical_history(frame: pd.DataFrame) -> dict[str, float]:
    """Return the exposure columns of the exposed row that is nearest to the middle in all of them, by rank.

    A window that was still open when the row's follow-up ended is taken to stay open as long as any in these rows.
    """
    rows = exposed_rows(frame)
    histories = rows[dose_columns(frame) + age_columns(frame)]
    if histories.empty:
        return {}
    follow_up = next((name for name in ("age_to", "time") if name in frame), None)
    if follow_up:
        for _, _, end in windows(histories.columns)[-1:]:
            is_closed = rows[end] < rows[follow_up]
            histories = histories.assign(**{end: rows[end].where(is_closed, rows[end].max())})
    ranks = histories.rank()
    distances = (ranks - ranks.mean()).abs().sum(axis=1)
    return {str(name): float(value) for name, value in histories.iloc[int(np.argmin(distances))].items()}


def size_classes(values: pd.Series, keep_zero_apart: bool) -> pd.Series:
    """Return the number of each value's class, from 1 up, in classes of about equal size. A zero that is kept apart gets 0."""
    is_ranked = values != 0 if keep_zero_apart else pd.Series(True, values.index)
    shares = values[is_ranked].rank(pct=True)
    return pd.Series(np.ceil(shares * _CLASSES)).reindex(values.index, fill_value=0)


def with_typical_histories(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with each history replaced by the typical one of its class of dose. The unexposed are a class."""
    doses = dose_columns(frame)
    if not doses:
        return frame
    simplified = frame.astype(dict.fromkeys(doses + age_columns(frame), float))
    for _, rows in frame.groupby(size_classes(frame[doses].sum(axis=1), keep_zero_apart=True)):
        for name, value in typical_history(rows).items():
            simplified.loc[rows.index, name] = value
    return simplified
