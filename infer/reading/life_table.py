"""Reads death rates by age, as incidence is read, and chooses those of one period and group."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from infer.reading.reader import Source, prepare, table_of
from infer.support.messages import InputError, listed
from infer.tables.base import Table
from infer.tables.incidence import Incidence

_OPEN_END = 200.0  # years. The open last band needs an end to be read, and nobody reaches this one.
_SEX_HEADERS = ("sex", "gender")


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Death rates by age. `rows` are those of the table that are still in use, and `choices` says how they were chosen."""

    table: Incidence
    rows: pd.DataFrame
    choices: tuple[str, ...] = ()

    @classmethod
    def read(cls, source: Source) -> Self:
        """Read deaths and person-years, or death rates alone, in age bands. The last band may be open."""
        try:
            table = source if isinstance(source, Table) else _table_in(source)
        except InputError as error:
            raise InputError(
                f"Cannot read the life table. {error} (Options for reading go to `multihit read FILE --open-end 120`, or "
                "to infer.read. Give its result as the life table.)"
            ) from None
        if not isinstance(table, Incidence):
            raise InputError(f"The life table holds {table.kind} data. Give the columns age, deaths and person_years.")
        fractions = table.as_fractions()
        deaths = fractions.numerator
        if "cases_max" in table:  # a suppressed count is taken at the middle of its range
            deaths = (deaths + table.frame.cases_max.fillna(deaths)) / 2
        return cls(table, table.frame.assign(_rate=deaths / fractions.denominator))

    @property
    def title(self) -> str:
        """The name of the table, with the period and group that were chosen from it."""
        name = "the life table" if self.table.source == "DataFrame" else f"the life table {self.table.source}"
        return f"{name} ({', '.join(self.choices)})" if self.choices else name

    def column_named(self, name: str) -> str | None:
        """Return the column that has this name in any case, if there is one. Sex and gender count as one name."""
        names = _SEX_HEADERS if name.lower() in _SEX_HEADERS else (name.lower(),)
        return next((column for column in self.table.frame if column.lower() in names), None)

    def of_group(self, asked: Mapping[str, Hashable], fitted: Mapping[str, Hashable]) -> Self:
        """Return the rows of one group. A column is matched with what was `asked`, or else with the `fitted` data."""
        wanted = {self.column_named(name): value for name, value in fitted.items()}
        strata = [name for name in self.table.strata() if self.table.splits_bands(name)]
        # Other columns that the two tables share, such as the cause, are expected to differ.
        wanted = {name: value for name, value in wanted.items() if name in strata or str(name).lower() in _SEX_HEADERS}
        wanted |= {self.column_named(name): value for name, value in asked.items()}
        rows = self.rows
        choices = []
        for column, value in wanted.items():
            if column is None or column == "period":
                continue
            levels = rows[column].unique().tolist()
            matches = [level for level in levels if _label(column, level) == _label(column, value)]
            if not matches:
                raise InputError(
                    f"The life table has no rows with {column} = {value}: it has {listed(levels)}. Use the same labels as "
                    f"in the fitted data, or keep only the rows that apply and remove the column {column}."
                )
            rows = rows[rows[column].isin(matches)]
            choices.append(f"{column} {matches[0]}")
        for column in strata:
            levels = rows[column].unique().tolist()
            if len(levels) > 1:
                raise InputError(
                    f"The life table has several values of {column}: {listed(levels)}. Choose one, as in "
                    f'--at "{column}={levels[0]}" ({column}={levels[0]!r} in Python).'
                )
        return replace(self, rows=rows, choices=(*self.choices, *choices))

    def of_time(self, period: float | None, cohort: float | None) -> Self:
        """Return the rows of the period that holds a year, or of those that a cohort lives through, or of the latest.

        A year outside the table gets the nearest period.
        """
        if "period" not in self.rows:
            return self
        rows = self.rows
        starts = np.unique(rows.period)
        years = np.full(len(rows), starts[-1] if period is None else period)
        if cohort is not None:
            middles = (rows.age_from + rows.age_to) / 2
            years = cohort + middles.where(rows.age_to < _OPEN_END, rows.age_from).to_numpy()
        last_begun = np.maximum(np.searchsorted(starts, years, side="right") - 1, 0)
        rows = rows[rows.period == starts[last_begun]]
        used = np.unique(rows.period)
        choice = f"period {used[0]:g}" if len(used) == 1 else "at each age, the period nearest to the cohort's"
        return replace(self, rows=rows, choices=(*self.choices, choice))

    def between(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the ages from `start` to `end` at which the death rate changes, and the rate between each pair."""
        rows = self.rows[(self.rows.age_to > start) & (self.rows.age_from < end)].sort_values("age_from")
        starts = rows.age_from.to_numpy(float)
        ends = rows.age_to.to_numpy(float)
        reached = np.append(start, ends)
        resumed = np.append(starts, end)
        gaps = np.flatnonzero((resumed > reached) & ~np.isclose(resumed, reached))
        if gaps.size:
            raise InputError(
                f"There is no death rate from age {reached[gaps[0]]:g} to {resumed[gaps[0]]:g} in {self.title}. "
                "Add those ages, or ask for ages that it covers. An open last band, such as 85+, covers all older ages "
                "(in infer.read, give open_end=120 to keep it)."
            )
        if not np.allclose(starts[1:], ends[:-1]):
            raise InputError(f"Age bands overlap in {self.title}. Keep only one period and group.")
        return np.array([start, *starts[1:], end]), rows["_rate"].to_numpy(float)


def _table_in(source: Source) -> Table:
    """Read a life table. Its deaths may be fractional, as they are when those of unknown age have been shared out."""
    sheet, options = prepare(source, {"kind": "incidence", "open_end": _OPEN_END})
    sheet.fractional = True
    return table_of(sheet, options)


def _label(column: str, value: Hashable) -> str:
    """Return a value in a form that is the same for "Male", "males" and "M", or for 1 and 1.0."""
    text = str(value).strip().lower().removesuffix(".0")
    if column.lower() not in _SEX_HEADERS:
        return text
    return {"m": "male", "men": "male", "f": "female", "women": "female"}.get(text, text.removesuffix("s"))
