"""NCI's age-period-cohort tool: a few labelled lines, then a row for each age, with cases and population for each period."""

import re

from infer.reading.grid import Grid
from infer.support.messages import InputError


def on_cells(grid: Grid) -> None:
    head = {line: " ".join(cells).strip() for line, cells in grid.rows(slice(12)).items()}
    labelled = [line for line, text in head.items() if re.match(r"[A-Za-z][A-Za-z ()]*:", text)]
    found = [
        re.search(rf"(?im)^{label}[^:\n]*: ?(\d{{1,4}})$", "\n".join(head.values()))
        for label in ("start year", "start age", "interval")
    ]
    if not (found[0] and found[1] and found[2]):
        return
    year, age, step = int(found[0][1]), int(found[1][1]), int(found[2][1])
    rows, lines = [], []
    body = {line: cells for line, cells in grid.rows(slice(None)).items() if line > labelled[-1]}
    width = max((n + 1 for cells in body.values() for n, cell in enumerate(cells) if cell), default=0)
    if width % 2 or not width or not step:
        raise InputError(
            f"{grid.source} begins like a file for NCI's age-period-cohort tool, whose columns are pairs of cases and "
            f"population, but it has {width} with an interval of {step}. Correct it."
        )
    for n, (line, cells) in enumerate(body.items()):
        for pair in range(width // 2):
            rows.append(
                [
                    str(age + n * step),
                    str(age + (n + 1) * step),
                    str(year + pair * step),
                    *cells[2 * pair : 2 * pair + 2],
                ]
            )
            lines.append(f"{line} ({year + pair * step})")
    grid.cells = Grid.of(dict(enumerate(rows)), grid.source, None).cells.set_axis(lines).rename_axis("line")
    grid.names = ["age_from", "age_to", "period", "cases", "person_years"]
    grid.notices.append(
        f"Read as a file for NCI's age-period-cohort tool: ages from {age} down the rows, and periods from {year} across, in "
        f"steps of {step} years. If its last row is an open band, leave that out with --ages."
    )
