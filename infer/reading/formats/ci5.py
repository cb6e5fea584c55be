"""Cancer Incidence in Five Continents: sex, site, age index, cases and person-years, with no header."""

import re

from infer.reading.grid import Grid
from infer.support.messages import InputError


def on_cells(grid: Grid) -> None:
    lines = [" ".join(cells) for cells in grid.rows(slice(30)).values()]
    if all(re.match(r"\d{3} ", line) for line in lines) and any("(C" in line for line in lines):
        raise InputError(
            f"{grid.source} is CI5's list of site names, and holds no counts. Give a registry's file, with --where site=CODE."
        )
    cells = grid.cells
    if grid.dictionary or cells.shape[1] != 5 or not all(re.match(r"[12] \d+ \d+ ", line) for line in lines):
        return
    if not cells[2].str.isdecimal().all() or {int(code) for code in cells[2].unique()} - {19} != set(range(1, 19)):
        return
    grid.names, grid.overlapping, grid.age_codes = ["sex", "site", "age", "cases", "person_years"], ["site"], "ci5"
    grid.notices.append("Read as a CI5 file: sex (1 male, 2 female), site, age index, cases, person-years.")
