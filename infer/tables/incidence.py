"""The incidence tables, which hold by age band either cases and person-years, or rates alone."""

import copy
import re
from collections.abc import Container
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from infer.support.messages import InputError
from infer.tables.base import Table, escape_braces
from infer.tables.exposures import check_exposures, exposure_columns
from likelihoods.observations.incidence import mean_ages

RATE = "rate_per_100000"  # The name states the unit, so that a table that is written out can be read again.
RATE_PERSON_YEARS = 100_000

# Columns that restate the counts or the labels, and so must not be mistaken for groups.
_RESTATED = re.compile(r"(?<![a-z])(rate|standard.error|confidence|code)(?![a-z])|^(notes|column \d+)$", re.IGNORECASE)
_WIDEST_RANGE = 1e6  # of a suppressed count. A judgement: real limits on small counts are far narrower.
_AGE_TOLERANCE = 1e-9  # years. Bands that overlap by less than this differ only by rounding.


class Incidence(Table):
    """Incidence by age: the columns `age_from`, `age_to`, `cases`, `person_years`, and optionally `period` and `cases_max`.

    A band is [age_from, age_to). Where `cases_max` is given, the count lies between `cases` and it. Bands with no
    end or with nobody at risk are left out. Bands may overlap only where `period` or a further column tells them apart.
    `open_bands=[[85, 100]]` says that the band from 85 to 100 stands for 85+, so that its people thin out with age.

    >>> table = infer.Incidence({"age_from": [40, 45], "age_to": [45, 50], "cases": [3, 8], "person_years": [9e4, 8e4]})
    """

    kind = "incidence"
    blank: ClassVar[dict[str, float]] = {"cases": 0}
    required: ClassVar[tuple[str, ...]] = ("age_from", "age_to", "cases", "person_years")
    optional: ClassVar[tuple[str, ...]] = ("period", "cases_max")

    @classmethod
    def class_for(cls, columns: Container[str]) -> type[Table]:
        return IncidenceRates if RATE in columns and "person_years" not in columns else Incidence

    def as_fractions(self) -> pd.DataFrame:
        """Return each row's age band, with its rate as a `numerator` over a `denominator` of person-years."""
        names = {"cases": "numerator", "person_years": "denominator"}
        return self.frame[["age_from", "age_to", *names]].rename(columns=names)

    @property
    def is_open(self) -> np.ndarray:
        """Whether each row's band was open, such as 85+, before it was given an end."""
        is_open = np.zeros(len(self), bool)
        for start, end in self.settings.get("open_bands", []):
            is_open |= (self["age_from"] == start) & (self["age_to"] == end)
        return is_open

    def centred(self) -> Self:
        """Return a copy in which each open band is cut short, so that the middle of every band is its people's mean age."""
        is_open = self.is_open
        if not is_open.any():
            return self
        ends = 2 * mean_ages(self["age_from"], self["age_to"], is_open) - self["age_from"]
        centred = copy.copy(self)
        # Ends in whole years keep the years of birth round, and move a mean age by at most three months.
        centred.frame = self.frame.assign(
            age_to=np.where(is_open, np.maximum(ends.round(), self["age_from"] + 1), self["age_to"])
        )
        return centred

    def _check(self) -> None:
        self._check_open_bands()
        self.need("age_from")
        self._leave_out(
            self.frame.age_to == np.inf,
            "an open age band has no width. To use it, give it an end with --open-end (open_end= in Python)",
        )
        self.need("age_to", "period")
        self.refuse(
            self.frame.age_to <= self.frame.age_from,
            "the age band {age_from:g} to {age_to:g} is reversed or empty. age_to is the end of the band: 35 for 30-34",
        )
        self._check_outcomes()
        check_exposures(self)
        self._check_bands()

    def _check_open_bands(self) -> None:
        """Refuse a setting `open_bands` that is not a list of pairs of ages, and keep it as plain numbers."""
        if "open_bands" not in self.settings:
            return
        try:
            self.settings["open_bands"] = [[float(start), float(end)] for start, end in self.settings["open_bands"]]
        except (TypeError, ValueError):
            raise InputError("Give open_bands as pairs of a start and an end, as in open_bands=[[85, 100]].") from None

    def _check_outcomes(self) -> None:
        """Refuse impossible counts and person-years, and leave out the rows in which nobody was at risk."""
        if "cases_max" in self:
            has_only_maximum = self.frame.cases.isna() & self.frame.cases_max.notna()
            self.frame["cases"] = self.frame.cases.mask(has_only_maximum, 0.0)
        self.need("person_years")
        self.need("cases", whole=True)
        self.need("cases_max", whole=True, blank=True)
        frame = self.frame
        if "cases_max" in self:
            self.refuse(
                frame.cases_max < frame.cases,
                "cases_max ({cases_max:g}) is below cases ({cases:g}). Swap them",
            )
            self.refuse(
                frame.cases_max > frame.cases + _WIDEST_RANGE,
                "the range of cases is over a million wide. Remove the row",
            )
        self.refuse(
            (frame.person_years == 0) & (frame.cases > 0),
            "there are {cases:g} cases but no person-years. Correct the population or remove the row",
        )
        self._leave_out(frame.person_years == 0, "nobody was at risk")

    def strata(self) -> list[str]:
        """Return the further columns that divide the table into groups, such as sex or site."""
        others = self.frame.drop(columns=list(self._standard_names), errors="ignore")
        # A column that differs in every row identifies rows, not groups. Two rows are too few to show that.
        identifier_size = max(len(others), 3)
        strata = []
        for name in others:
            if not 1 < others[name].nunique(dropna=False) < identifier_size:
                continue
            # A code, such as "Sex Code", stands in for its label only when the label is absent.
            is_lone_code = name.lower().endswith("code") and name[: -len(" code")] not in others
            if not _RESTATED.search(name) or (is_lone_code and self.splits_bands(name)):
                strata.append(name)
        return strata

    def splits_bands(self, name: str) -> bool:
        """Return whether this column takes several values within one age band and period."""
        keys = [key for key in ("age_from", "age_to", "period") if key in self]
        return bool(self.frame.groupby(keys)[name].nunique().max() > 1)

    def _group_numbers(self) -> np.ndarray:
        """Return a number for each row, which is shared by the rows of the same period, strata and exposures."""
        keys = [name for name in dict.fromkeys(["period", *self.strata(), *exposure_columns(self)]) if name in self]
        if not keys:
            return np.zeros(len(self), int)
        return self.frame.groupby(keys, dropna=False, observed=True).ngroup().to_numpy()

    def _check_bands(self) -> None:
        """Refuse bands that overlap within a group, and bands whose ends were all written inclusively."""
        groups = self._group_numbers()
        age_span = self["age_from"].max(initial=0) + 1
        order = np.argsort(groups * age_span + self["age_from"], kind="stable")  # by group, and then by age
        starts = self["age_from"][order]
        ends = self["age_to"][order]
        groups = groups[order]

        # These arrays have an entry for each pair of successive bands.
        in_same_group = groups[1:] == groups[:-1]
        overlaps = in_same_group & (starts[1:] < ends[:-1] - _AGE_TOLERANCE)
        gaps = (starts[1:] - ends[:-1])[in_same_group]
        if overlaps.any():
            earlier = overlaps.argmax()
            earlier_row = escape_braces(f"{self.frame.index.name or 'row'} {self.frame.index[order[earlier]]}")
            self.refuse(
                np.arange(len(self)) == order[earlier + 1],
                f"the age band {{age_from:g}} to {{age_to:g}} overlaps {starts[earlier]:g} to {ends[earlier]:g} in "
                f"{earlier_row}, so people would count twice. Remove one, or add a column that tells the groups apart",
            )
        if len(gaps) > 1 and np.all(gaps == 1):
            first_row = np.ones(1, bool)
            self.refuse(
                first_row,
                "every band ends one year before the next starts. age_to is exclusive (35 for 30-34): add 1 to it",
            )

    def _outcome(self) -> list[str]:
        return [name for name in super()._outcome() if name != "period"]


class IncidenceRates(Incidence):
    """Incidence by age with no counts: the columns `age_from`, `age_to`, `rate_per_100000`, and optionally `period`."""

    blank: ClassVar[dict[str, float]] = {RATE: 1}
    required = ("age_from", "age_to", RATE)
    optional = ("period",)

    def as_fractions(self) -> pd.DataFrame:
        return self.frame[["age_from", "age_to"]].assign(numerator=self[RATE], denominator=float(RATE_PERSON_YEARS))

    def _check_outcomes(self) -> None:
        self.need(RATE, positive=True)


def has_only_rates(table: Table) -> bool:
    """Return whether a table holds rates of incidence without the counts behind them."""
    return isinstance(table, IncidenceRates)
