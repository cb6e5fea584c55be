"""Which groups a count of stages compares, and what each group has for itself."""

import copy
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from infer.support.messages import InputError, listed, unknown
from infer.tables.base import Table
from infer.terms.base import level_text, levels_of

ALWAYS_SEPARATE = ("stages", "level")
# Groups of people differ in how unequal their risks are. The rest belongs to the disease and to the registry.
_USUALLY_SEPARATE = ("frailty",)
_MAY_BE_SEPARATE = ("frailty", "background", "lag", "drift", "missed", "net_growth", "sojourn_time")
_MOST_GROUPS = 12  # that can be told apart in one picture


@dataclass(frozen=True)
class Groups:
    """The column whose levels are compared. `separate` names the parts that they do not share, beyond count and height."""

    column: str
    reference: Hashable | None = None
    separate: Sequence[str] | None = None

    @classmethod
    def asked(
        cls, column: str | None, reference: Hashable | None, separate: str | Sequence[str] | None
    ) -> "Groups | None":
        """Return the groups that the user asked for, if any. `separate` may be text with commas, or "none"."""
        if column is None:
            if reference is not None or separate is not None:
                raise InputError("--reference and --separate are for comparing groups. Give --compare COLUMN too.")
            return None
        if isinstance(separate, str):
            separate = [] if separate == "none" else [name.strip() for name in separate.split(",")]
        for name in separate or ():
            if name not in _MAY_BE_SEPARATE + ALWAYS_SEPARATE:
                raise unknown("part for each group to have separately", name, _MAY_BE_SEPARATE)
        return cls(column, reference, separate)

    def formulas(self, fitted: Collection[str]) -> dict[str, str]:
        """Return a formula for each of these fitted parameters that the groups do not share."""
        separate = _USUALLY_SEPARATE if self.separate is None else self.separate
        column = self.column if self.column.isidentifier() else f"`{self.column}`"
        return {name: f"C({column})" for name in (*ALWAYS_SEPARATE, *separate) if name in fitted}

    def arranged(self, table: Table) -> Table:
        """Return the table with the reference as its column's first level, or raise an InputError."""
        others = [name for name in table.frame if name not in table.required and name not in table.optional]
        if self.column not in others:
            if self.column == "period" and "period" in table:
                raise InputError("Periods are not separate groups of people. Count each one with --by period.")
            raise unknown("column to compare by", self.column, others)
        values = table.frame[self.column]
        table.refuse(values.isna(), "the group to compare by is missing. Fill it in or remove the row")
        levels = levels_of(values)
        if not 2 <= len(levels) <= _MOST_GROUPS:
            raise InputError(
                f"Comparing needs 2 to {_MOST_GROUPS} groups, and {self.column} has {len(levels)}. "
                "Choose groups with --where, or count in each with --by."
            )
        empty = [level for level, cases in cases_by_group(table, self.column).items() if not cases]
        if empty:
            raise InputError(
                f"There are no cases in {listed(empty)}, so no stages to count. Choose other groups with --where."
            )
        by_text = {level_text(level): level for level in levels}
        wanted = level_text(levels[0] if self.reference is None else self.reference)
        if wanted not in by_text:
            raise unknown(f"value of {self.column}", self.reference, by_text)
        in_order = [by_text.pop(wanted), *by_text.values()]
        arranged = copy.copy(table)
        arranged.frame = table.frame.assign(**{self.column: pd.Categorical(values, categories=in_order)})
        return arranged


def cases_by_group(table: Table, column: str) -> dict[str, float]:
    """Return the number of cases at each level of a column. It is empty for rates that have no counts."""
    outcome = "event" if table.kind == "event-times" else "cases"
    if outcome not in table:
        return {}
    cases = table.frame[outcome] * table.frame.get("weight", 1)
    return {
        level_text(level): float(cases[table.frame[column] == level].sum()) for level in levels_of(table.frame[column])
    }
