"""Turns a DataFrame into a sheet of text cells, so that it is read by the same rules as a file."""

import pandas as pd
import pyarrow as pa

from infer.reading import headers
from infer.reading.ages import parse_band
from infer.reading.cells import TEXT, tidy
from infer.reading.sheet import Sheet
from infer.support.messages import InputError
from infer.tables.base import MOST_ROWS

_INDEX_LABELS_SEARCHED = 200  # to see whether the index holds age bands


def sheet_of_frame(frame: pd.DataFrame, source: str) -> Sheet:
    """Return the frame as a sheet. Durations become numbers, with their unit in the header."""
    if len(frame) > MOST_ROWS:
        raise InputError(f"{source} has over {MOST_ROWS:,} rows, the limit. Select or aggregate first.")
    if _index_holds_data(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    if not frame.index.is_unique or frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)

    names = []
    columns = []
    for label, values in frame.items():
        name = tidy(" ".join(map(str, label)) if isinstance(label, tuple) else str(label))
        if values.dtype.kind == "m":
            unit = "hours" if headers.names_role(name, "gap") else "days"
            name = f"{name} ({unit})"
            values = values / pd.Timedelta(f"1 {unit}")
        names.append(name)
        columns.append(values)
    cells = pd.DataFrame({position: _as_text(values) for position, values in enumerate(columns)}, frame.index)
    sheet = Sheet.of(cells, names, source)
    by_header = zip(sheet.frame, columns, strict=True)
    sheet.typed = pd.DataFrame({header: values for header, values in by_header if values.dtype in ("category", bool)})
    return sheet


def _index_holds_data(index: pd.Index) -> bool:
    """Return whether an index is really a column: it holds age bands, or its name is that of a role."""
    if index.dtype == object and all(parse_band(str(label)) for label in index[:_INDEX_LABELS_SEARCHED]):
        return True
    return any(name is not None and headers.is_known(str(name)) for name in index.names)


def _as_text(values: pd.Series) -> pd.Series:
    """Return a column as tidy text, blank where it is missing. Arrow converts the usual types of number quickly."""
    if values.dtype in ("float64", "int64"):
        text = pa.array(values).cast(pa.large_string()).fill_null("")
        return pd.Series(pd.array(text, TEXT), values.index)
    cells = values.astype(object).where(values.notna(), "")
    return pd.Series([tidy(str(cell)) for cell in cells.tolist()], values.index, TEXT)
