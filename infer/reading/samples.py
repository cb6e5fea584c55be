"""Reads blood samples whose dose is to be estimated: a row for each, with totals or a distribution of aberrations."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from infer.reading import aberrations, headers
from infer.reading.reader import Source, prepare
from infer.reading.sheet import Sheet
from infer.tables.radiation import Aberrations

_ID_WORDS = r"\b(id|case|patient|sample|name|code|donor)\b"


@dataclass(frozen=True)
class Samples:
    """The scoring of some blood samples, with a row for each."""

    totals: Aberrations  # with an `id`, and a dose of zero
    counts: pd.DataFrame | None  # the cells by their number of aberrations, if that is given
    open_ended: list[int]  # the columns of `counts` that mean at least so many aberrations


def read_samples(source: Source | Sequence[int], options: Mapping[str, Any]) -> Samples:
    """Read samples from any source of `infer.read`, from a list of one sample's distribution, or from a dict of one row."""
    if isinstance(source, list | tuple | np.ndarray):
        distribution = [*source, 0]  # the empty class makes even a single count a distribution
        source = {f"C{number}": [cells] for number, cells in enumerate(distribution)}
    elif isinstance(source, dict) and all(np.ndim(value) == 0 for value in source.values()):
        source = {name: [value] for name, value in source.items()}
    assert not isinstance(source, Sequence) or isinstance(source, str)
    sheet, _ = prepare(source, options, as_it_is=True)
    sheet.kind = "aberrations"
    totals = aberrations.scored_cells(sheet)
    sheet.refuse(totals.cells == 0, "no cells were scored, so there is no dose to estimate. Remove the row")

    id_header = _id_header(sheet)
    row_numbers = [str(number) for number in range(1, len(totals) + 1)]
    ids = row_numbers if id_header is None else sheet.frame[id_header].astype(object)
    unused = [header for header in sheet.spare() if header != id_header]
    if unused:
        sheet.notices.add(f"Not used: {', '.join(map(repr, unused))}.")
    table = Aberrations(totals.assign(dose=0.0, id=ids), source=sheet.source, notices=sheet.notices)
    if not aberrations.distribution_headers(sheet):
        return Samples(table, None, [])
    counts, open_ended = aberrations.distribution(sheet)
    return Samples(table, counts, open_ended)


def _id_header(sheet: Sheet) -> str | None:
    """Return the column that names the samples: the first whose header says so, or else the first that holds words."""
    spare = sheet.spare()
    for header in spare:
        if re.search(_ID_WORDS, headers.words(header)):
            return header
    return next((header for header in spare if sheet.values_of(header) is None), None)
