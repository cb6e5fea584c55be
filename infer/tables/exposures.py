"""The columns that give each row's history of exposure, in a table of incidence or of event times.

A window is `exposure` (a dose rate) between the ages `exposure_from` and `exposure_to`. An acute dose is `exposure` at
the age `exposure_at`. Further exposures have the same names with the suffix `_2`, `_3` and so on.
"""

import re

from infer.tables.base import Table

_EXPOSURE_COLUMN = re.compile(r"exposure(_from|_to|_at)?(_\d+)?")


def exposure_columns(table: Table) -> list[str]:
    """Return the names of the columns that describe exposures."""
    return [name for name in table.frame if _EXPOSURE_COLUMN.fullmatch(name)]


def check_exposures(table: Table) -> None:
    """Refuse a negative dose, and a window that ends before it starts. A dose with no ages is only a covariate."""
    numbers = table.frame[exposure_columns(table)].select_dtypes("number")
    for dose in numbers:
        suffix = dose.removeprefix("exposure")
        start, end, moment = (f"exposure_{part}{suffix}" for part in ("from", "to", "at"))
        if start in numbers or moment in numbers:
            table.refuse(numbers[dose] < 0, f"the dose is negative ({{{dose}:g}}). Correct it, with 0 for no exposure")
        if start in numbers and end in numbers:
            is_reversed = (numbers[dose] > 0) & (numbers[end] < numbers[start])
            table.refuse(
                is_reversed, f"the exposure ends at {{{end}:g}}, before it starts at {{{start}:g}}. Correct the ages"
            )
