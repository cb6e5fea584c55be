"""Reads the files of Cancer Incidence in Five Continents (CI5): sex, site, age index, cases and person-years, with no header."""

import re

from infer.reading.bands import CI5_OPEN_BAND, CI5_UNKNOWN_AGE
from infer.reading.grid import Grid
from infer.support.messages import InputError

_HEADER = ("sex", "site", "age", "cases", "person_years")
_LINES_SEARCHED = 30


def on_cells(grid: Grid) -> None:
    """Supply the header of a registry's file, and refuse CI5's list of sites, which is easily given in its place."""
    lines = [" ".join(cells) for cells in grid.rows(slice(_LINES_SEARCHED)).values()]
    if all(re.match(r"\d{3} ", line) for line in lines) and any("(C" in line for line in lines):
        raise InputError(
            f"{grid.source} is CI5's list of site names, and holds no counts. Give a registry's file, with --where site=CODE."
        )
    if grid.dictionary or grid.cells.shape[1] != len(_HEADER):
        return
    if not all(re.match(r"[12] \d+ \d+ ", line) for line in lines) or not _has_every_age_code(grid):
        return
    grid.names = list(_HEADER)
    grid.overlapping = ["site"]
    grid.age_codes = "ci5"
    grid.notices.append("Read as a CI5 file: sex (1 male, 2 female), site, age index, cases, person-years.")


def _has_every_age_code(grid: Grid) -> bool:
    """Return whether the age column holds the code of every band, and nothing else except that of an unknown age."""
    ages = grid.cells[_HEADER.index("age")]
    if not ages.str.isdecimal().all():
        return False
    codes = {int(code) for code in ages.unique()}
    return codes - {CI5_UNKNOWN_AGE} == set(range(1, CI5_OPEN_BAND + 1))
