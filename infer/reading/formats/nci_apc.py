"""Reads the input files of NCI's age-period-cohort tool.

They have a few labelled lines, and then a row for each age, with a pair of columns (cases, population) for each period.
"""

import re

from infer.reading.grid import Grid
from infer.support.messages import InputError

_LINES_SEARCHED = 12  # for the labelled lines


def on_cells(grid: Grid) -> None:
    """Lay the cells out with a row for each age and period, and supply the header."""
    first_lines = {line: " ".join(cells).strip() for line, cells in grid.rows(slice(_LINES_SEARCHED)).items()}
    preamble = "\n".join(first_lines.values())
    first_year = _labelled_number("start year", preamble)
    first_age = _labelled_number("start age", preamble)
    interval = _labelled_number("interval", preamble)
    if first_year is None or first_age is None or interval is None:
        return
    labelled_lines = [line for line, text in first_lines.items() if re.match(r"[A-Za-z][A-Za-z ()]*:", text)]
    body = {line: cells for line, cells in grid.rows(slice(None)).items() if line > labelled_lines[-1]}
    width = max((number for cells in body.values() for number, cell in enumerate(cells, start=1) if cell), default=0)
    if width == 0 or width % 2 == 1 or interval == 0:
        raise InputError(
            f"{grid.source} begins like a file for NCI's age-period-cohort tool, whose columns are pairs of cases and "
            f"population, but it has {width} with an interval of {interval}. Correct it."
        )

    rows = []
    row_labels = []
    for age_number, (line, cells) in enumerate(body.items()):
        age = first_age + age_number * interval
        for pair in range(width // 2):
            period = first_year + pair * interval
            cases, population = cells[2 * pair : 2 * pair + 2]
            rows.append([str(age), str(age + interval), str(period), cases, population])
            row_labels.append(f"{line} ({period})")
    long = Grid.of(dict(enumerate(rows)), grid.source, None)
    grid.cells = long.cells.set_axis(row_labels).rename_axis("line")
    grid.names = ["age_from", "age_to", "period", "cases", "person_years"]
    grid.notices.append(
        f"Read as a file for NCI's age-period-cohort tool: ages from {first_age} down the rows, and periods from {first_year} "
        f"across, in steps of {interval} years. If its last row is an open band, leave that out with --ages."
    )


def _labelled_number(label: str, preamble: str) -> int | None:
    """Return the number on a line such as "Start Year: 1975", or None if no line has this label."""
    match = re.search(rf"(?im)^{label}[^:\n]*: ?(\d{{1,4}})$", preamble)
    return int(match[1]) if match else None
