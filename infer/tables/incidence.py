"""Cases and person-years by age band."""

import re
from typing import ClassVar

import numpy as np
import pandas as pd

from infer.tables.base import Table

# Columns that restate the counts or the labels, and so must not be mistaken for groups.
_RESTATED = re.compile(r"(?<![a-z])(rate|standard.error|confidence|code)(?![a-z])|^(notes|column \d+)$", re.IGNORECASE)


class Incidence(Table):
    """Columns `age_from`, `age_to`, `cases`, `person_years`; optionally `period` and `cases_max`.

    A band is [age_from, age_to). Where `cases_max` is given, the count lies between `cases` and it. Bands with no
    end or with nobody at risk are left out. Bands may overlap only where `period` or a further column tells them apart.

    >>> table = infer.Incidence({"age_from": [40, 45], "age_to": [45, 50], "cases": [3, 8], "person_years": [9e4, 8e4]})
    """

    kind = "incidence"
    blank: ClassVar[dict[str, float]] = {"cases": 0}
    required = ("age_from", "age_to", "cases", "person_years")
    optional = ("period", "cases_max")

    def _check(self) -> None:
        self.need("age_from")
        self._leave_out(
            self.frame.age_to == np.inf,
            "an open age band has no width. To use it, give it an end with --open-end (open_end= in Python)",
        )
        if "cases_max" in self:
            self.frame["cases"] = self.frame.cases.mask(self.frame.cases.isna() & self.frame.cases_max.notna(), 0.0)
        self.need("age_to", "person_years", "period")
        self.need("cases", whole=True)
        self.need("cases_max", whole=True, blank=True)
        frame = self.frame
        self.refuse(
            frame.age_to <= frame.age_from,
            "the age band {age_from:g} to {age_to:g} is reversed or empty. age_to is the end of the band: 35 for 30-34",
        )
        if "cases_max" in self:
            self.refuse(
                frame.cases_max < frame.cases,
                "cases_max ({cases_max:g}) is below cases ({cases:g}). Swap them",
            )
            self.refuse(
                frame.cases_max > frame.cases + 1e6,
                "the range of cases is over a million wide. Remove the row",
            )
        self.refuse(
            (frame.person_years == 0) & (frame.cases > 0),
            "there are {cases:g} cases but no person-years. Correct the population or remove the row",
        )
        self._leave_out(frame.person_years == 0, "nobody was at risk")
        self._check_bands()

    def strata(self) -> list[str]:
        """The further columns that divide the table into groups, such as sex or site."""
        others = self.frame.drop(columns=[*self.required, *self.optional], errors="ignore")
        varied = [name for name in others if 1 < others[name].nunique(dropna=False) < max(len(others), 3)]
        restated = [name for name in varied if _RESTATED.search(name)]
        # A code stands in for its label only when the label is absent.
        codes = [name for name in restated if name.lower().endswith("code") and name[:-5] not in others]
        return [name for name in varied if name not in restated or (name in codes and self.splits_bands(name))]

    def splits_bands(self, name: str) -> bool:
        keys = [key for key in ("age_from", "age_to", "period") if key in self]
        return bool(self.frame.groupby(keys)[name].nunique().max() > 1)

    def _check_bands(self) -> None:
        groups = [name for name in ("period", *self.strata()) if name in self]
        group = (
            self.frame.groupby(groups, dropna=False, observed=True).ngroup()
            if groups
            else pd.Series(0, self.frame.index)
        )
        order = np.argsort(group.to_numpy() * (self["age_from"].max(initial=0) + 1) + self["age_from"], kind="stable")
        start, end, group = self["age_from"][order], self["age_to"][order], group.to_numpy()[order]
        neighbours = group[1:] == group[:-1]
        overlaps = neighbours & (start[1:] < end[:-1] - 1e-9)
        if overlaps.any():
            n = overlaps.argmax()
            other = f"{self.frame.index.name or 'row'} {self.frame.index[order[n]]}"
            other = other.replace("{", "{{").replace("}", "}}")
            self.refuse(
                np.arange(len(self)) == order[n + 1],
                f"the age band {{age_from:g}} to {{age_to:g}} overlaps {start[n]:g} to {end[n]:g} in {other}, so people "
                "would count twice. Remove one, or add a column that tells the groups apart",
            )
        if neighbours.sum() > 1 and np.all((start[1:] - end[:-1])[neighbours] == 1):
            self.refuse(
                np.ones(1, bool),
                "every band ends one year before the next starts. age_to is exclusive (35 for 30-34): add 1 to it",
            )

    def _outcome(self) -> list[str]:
        return [name for name in super()._outcome() if name != "period"]
