"""The two ways to move the cells of a sheet: `stack` turns columns into rows, and `spread` turns rows into columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from infer.reading import headers
from infer.reading.cells import TEXT, map_cells
from infer.reading.header_values import Split, Splitter
from infer.reading.numbers import MISSING
from infer.reading.sheet import Sheet, displaced
from infer.support.messages import InputError, plural
from infer.tables.base import MOST_ROWS

type Splits = dict[str, Split]  # by header


class Block(NamedTuple):
    """Columns that together make one observation in each row of a wide table. Both dicts are keyed by new column."""

    labels: dict[str, str]  # the text that all its rows get, such as {"sex": "Male"}
    sources: dict[str, str]  # the header that the cells come from, such as {"cases": "Male cases"}


def split_headers(sheet: Sheet, splitter: Splitter) -> Splits:
    """Return the headers that the splitter can split, except those to which the user has given a role."""
    splits = {}
    for header in sheet.unchosen():
        if len(header) >= headers.PROSE_LENGTH:
            continue
        if split := splitter(sheet.as_written(header)):
            splits[header] = split
    return splits


def stack(sheet: Sheet, blocks: list[Block], factor: str, sparse: bool = False) -> None:
    """Replace each row by one row for each block. The columns that are in no block are repeated.

    `factor` says in the notice what the blocks are levels of. If `sparse`, a block whose cells are all blank is no
    observation.
    """
    wide = sheet.frame
    source_headers = list(dict.fromkeys(header for block in blocks for header in block.sources.values()))
    value_names = list(dict.fromkeys(name for block in blocks for name in block.sources))
    repeated = wide.drop(columns=source_headers)
    new_names = [*value_names, *blocks[0].labels]
    repeated = repeated.rename(columns={name: displaced(name) for name in new_names if name in repeated})
    if len(wide) * len(blocks) > MOST_ROWS:
        raise InputError(f"{sheet.source} would have over {MOST_ROWS:,} rows, the limit. Select or aggregate first.")

    parts = []
    for block in blocks:
        values = {name: wide[block.sources[name]] if name in block.sources else "" for name in value_names}
        first_header = next(iter(block.sources.values()))
        row_labels = wide.index.astype(str) + f" ({first_header})"  # so that a message can point to the cell
        part = repeated.assign(**block.labels, **values).astype(TEXT)
        parts.append(part.set_axis(row_labels.rename(wide.index.name)))
        sheet.fates |= {header: f"stacked into {name}" for name, header in block.sources.items()}
    positions_by_block = np.arange(len(wide) * len(blocks)).reshape(len(blocks), -1)
    long = pd.concat(parts).iloc[positions_by_block.T.ravel()]  # in reading order: along each row of the source

    is_empty = np.zeros(len(long), bool)
    if sparse:
        is_empty = np.all([map_cells(long[name], lambda cell: cell.lower() in MISSING) for name in value_names], axis=0)
    sheet.frame = long[~is_empty]
    passed_over = f", passing over {plural(int(is_empty.sum()), 'empty cell')}" if is_empty.any() else ""
    sheet.notices.add(f"Read a column for each {factor}{passed_over}.")


def spread(sheet: Sheet, measure_header: str, value_header: str, new_names: dict[str, str] | None = None) -> None:
    """Put side by side the rows that differ only in their measure, such as cases and population, and its value.

    Each measure becomes a column, under its own name unless `new_names` gives another.
    """
    long = sheet.frame
    new_names = new_names or {}
    keys = [header for header in long if header not in (measure_header, value_header)]
    sheet.refuse(
        long.duplicated([measure_header, *keys]),
        f"this {measure_header} is given twice. Add a column that tells the rows apart",
    )
    new_row_numbers = long.groupby([long[key] for key in keys], sort=False).ngroup()
    wide = long[~new_row_numbers.duplicated()][keys]
    for measure in long[measure_header].unique().tolist():
        is_measure = long[measure_header] == measure
        values = long[value_header][is_measure].set_axis(new_row_numbers[is_measure])
        values = values.reindex(range(len(wide))).fillna("")
        wide[new_names.get(measure, measure)] = values.set_axis(wide.index)
    sheet.frame = wide
    sheet.fates = {measure_header: "names the measure of each row", value_header: "spread by measure"} | sheet.fates
    sheet.notices.add(f"Put the rows of each {measure_header!r} side by side.")
