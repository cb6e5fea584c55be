"""Blood samples whose dose is to be estimated: a row for each, with totals or a distribution of aberrations."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from infer.reading import headers, radiation
from infer.reading.reader import Source, prepare
from infer.tables.radiation import Aberrations


@dataclass(frozen=True)
class Samples:
    totals: Aberrations  # with an `id`, and a dose of zero
    counts: pd.DataFrame | None  # the cells by their number of aberrations
    open_ended: list[int]  # the numbers that mean at least so many


def read_samples(source: Source | Sequence[int], options: Mapping[str, Any]) -> Samples:
    """A list of numbers is one sample's distribution, and a dict of numbers one row."""
    if isinstance(source, list | tuple | np.ndarray):
        source = {f"C{n}": [count] for n, count in enumerate([*source, 0])}
    elif isinstance(source, dict) and all(np.ndim(each) == 0 for each in source.values()):
        source = {name: [value] for name, value in source.items()}
    assert not isinstance(source, Sequence) or isinstance(source, str)
    sheet = prepare(source, options, as_it_is=True)[0]
    sheet.kind = "aberrations"
    totals = radiation.scored_cells(sheet)
    sheet.refuse(totals.cells == 0, "no cells were scored, so there is no dose to estimate. Remove the row")
    named = [
        name
        for name in sheet.spare()
        if re.search(r"\b(id|case|patient|sample|name|code|donor)\b", headers.words(name))
    ]
    named += [name for name in sheet.spare() if sheet.values_of(name) is None]
    ids = sheet.frame[named[0]].astype(object) if named else [str(n + 1) for n in range(len(totals))]
    if unused := [name for name in sheet.spare() if name not in named[:1]]:
        sheet.notices.add(f"Not used: {', '.join(map(repr, unused))}.")
    table = Aberrations(totals.assign(dose=0.0, id=ids), source=sheet.source, notices=sheet.notices)
    return (
        Samples(table, *radiation.distribution(sheet))
        if radiation.distribution_headers(sheet)
        else Samples(table, None, [])
    )
