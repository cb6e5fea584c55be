"""A cohort's exposures, and its individual records grouped into cells of person-years."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.support.messages import InputError, plural
from infer.tables.base import Table
from infer.tables.events import EventTimes
from infer.tables.incidence import Incidence

# These are judgements, which keep a cell's members alike and the cells few.
_MOST_HISTORIES = 60  # Up to so many distinct histories are kept exactly.
_CLASSES = 5  # into which each column of the exposures is cut otherwise
_AGE_BANDS = 14
_DIGITS = 9  # Rounding to these makes the mean of equal values equal to them.


@dataclass(frozen=True)
class Exposures:
    """The columns that hold a table's exposures, with an entry for each exposure of one person."""

    doses: list[str]
    starts: list[str]  # the ages at which the windows open, or the acute doses are received
    ends: list[str]  # empty if the doses are acute

    @classmethod
    def of(cls, table: Table) -> "Exposures":
        """Return the exposures of a table, or raise an InputError if it has none or some are missing."""
        is_acute = "exposure_at" in table
        if "exposure" not in table or not (is_acute or ("exposure_from" in table and "exposure_to" in table)):
            raise InputError(
                f"{table.source} does not say who was exposed, and when. It needs the columns exposure, exposure_from and "
                "exposure_to; or for an acute dose, exposure and exposure_at. Name them with --column, as in exposure=dose."
            )
        suffixes = [""]
        while f"exposure_{len(suffixes) + 1}" in table:
            suffixes.append(f"_{len(suffixes) + 1}")
        exposures = cls(
            doses=[f"exposure{suffix}" for suffix in suffixes],
            starts=[f"exposure_{'at' if is_acute else 'from'}{suffix}" for suffix in suffixes],
            ends=[] if is_acute else [f"exposure_to{suffix}" for suffix in suffixes],
        )
        exposures._check(table)
        return exposures

    def _check(self, table: Table) -> None:
        for name in self.columns:
            if name not in table or table[name].dtype.kind not in "ifb":
                raise InputError(
                    f"{table.source} needs a column of numbers called {name}. Add it, or correct its cells."
                )
            table.refuse(~np.isfinite(table[name]), f"{name} is missing. Fill it in or remove the row")

    @property
    def columns(self) -> list[str]:
        return [*self.doses, *self.starts, *self.ends]

    def is_exposed(self, frame: pd.DataFrame) -> np.ndarray:
        """Return whether each row has any exposure."""
        return np.asarray((frame[self.doses] > 0).any(axis=1))


def person_year_cells(records: EventTimes, exposures: Exposures, covariates: Sequence[str]) -> Incidence:
    """Return the cases and the time at risk, by band of age and class of exposure, as EPICURE users tabulate them.

    Each cell has the mean age and the mean exposures of its time at risk. An event that is known only to an interval is
    put at its midpoint.
    """
    exits = np.where(records["event"] == 1, (records["time"] + records.upper) / 2, records["time"])
    entries = records["entry"] if "entry" in records else np.zeros(len(records))
    weights = records["weight"] if "weight" in records else np.ones(len(records))
    edges = np.linspace(exits[records["event"] == 1].min(), exits.max(), _AGE_BANDS)
    edges = np.unique(np.append(edges, [entries.min(), max(entries.min(), 2 * edges[0] - edges[1])]))

    changes = records.frame[exposures.starts + exposures.ends].to_numpy(float)
    owners, since, until = _pieces(entries, exits, np.hstack([np.tile(edges, (len(records), 1)), changes]))
    person_years = weights[owners] * (until - since)
    cases = (weights * records["event"])[owners] * (until == exits[owners])
    rows = records.frame.iloc[owners].reset_index(drop=True)
    histories = _histories_so_far(rows, exposures, since, never=max(edges[-1], changes.max()))

    classes = _classes(histories).join(rows[list(covariates)]).assign(band=np.searchsorted(edges, since, "right") - 1)
    sums = (
        histories.assign(age=(since + until) / 2)
        .mul(person_years, axis=0)
        .assign(person_years=person_years, cases=cases)
    )
    cells = sums.join(classes).groupby(list(classes), observed=True).sum().reset_index()
    means = cells[[*histories, "age"]].div(cells.person_years, axis=0).round(_DIGITS)
    half_widths = np.minimum(means.age - edges[cells.band], edges[cells.band + 1] - means.age)
    frame = cells[["cases", "person_years", *covariates]].join(means[exposures.columns])
    frame = frame.assign(age_from=means.age - half_widths, age_to=means.age + half_widths)
    notice = f"Grouped the {len(records):,} records into {plural(len(frame), 'cell')} by age and exposure."
    return Incidence(frame, source=records.source, notices=[*records.notices, notice])


def _pieces(entries: np.ndarray, exits: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each record's time at risk at the ages in its row of `cuts`. Return each piece's record, start and end."""
    ages = np.sort(np.clip(cuts, entries[:, None], exits[:, None]), axis=1)
    owners, positions = np.nonzero(np.diff(ages, axis=1) > 0)
    return owners, ages[owners, positions], ages[owners, positions + 1]


def _histories_so_far(rows: pd.DataFrame, exposures: Exposures, ages: np.ndarray, never: float) -> pd.DataFrame:
    """Return the exposures as they were known at these ages. One that has not begun or ended does so at the age `never`.

    Time at risk must not be grouped by what happens later. Only those who stay well are seen to start or to stop, so
    their cells would have no cases, and the others too many.
    """
    histories = rows[exposures.columns].astype(float)
    for index, (dose, start) in enumerate(zip(exposures.doses, exposures.starts, strict=True)):
        has_begun = (histories[dose] > 0) & (histories[start] <= ages)
        histories[dose] = histories[dose].where(has_begun, 0.0)
        histories[start] = histories[start].where(has_begun, never)
        for end in exposures.ends[index : index + 1]:
            histories[end] = histories[end].where(has_begun & (histories[end] <= ages), never)
    return histories


def _classes(histories: pd.DataFrame) -> pd.DataFrame:
    """Return the class of each value. No dose, and an exposure that has not begun or ended, are classes of their own."""
    if len(histories.drop_duplicates()) <= _MOST_HISTORIES:
        return histories.add_prefix("class of ")
    classes = {}
    for name in histories:
        values = histories[name]
        cuts = np.quantile(np.unique(values), np.arange(1, _CLASSES) / _CLASSES)
        classes[f"class of {name}"] = np.select(
            [values == 0, values == values.max()], [-1, _CLASSES], np.searchsorted(cuts, values)
        )
    return pd.DataFrame(classes)
