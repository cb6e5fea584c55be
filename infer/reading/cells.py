"""Fast operations on columns of text cells. Arrow holds the text, and Python code runs once for each distinct cell."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
_BLANKS = pa.array(["", "NA"], pa.large_string())
_TRIAL_CELLS = 50  # These are converted first, so that a long column of words fails at once.


def tidy(cell: str) -> str:
    """Return a cell without invisible characters or outer spaces, and with single spaces inside."""
    return " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())


def map_cells[T](text: pd.Series, function: Callable[[str], T], dtype: type | pd.StringDtype = bool) -> pd.Series:
    """Return the function of every cell, as a column of type `dtype`. It is called once for each distinct cell."""
    codes, distinct = pd.factorize(text)
    results = pd.array([function(cell) for cell in distinct.tolist()], dtype)
    return pd.Series(results.take(codes), text.index).astype(dtype)


def labels_of(text: pd.Series) -> pd.Series:
    """Return a column of names as Python strings, with None where a cell is blank."""
    return map_cells(text, lambda cell: cell or None, object)


def is_digits(text: pd.Series) -> bool:
    """Return whether every cell consists of the digits 0 to 9 alone."""
    return bool(pc.all(pc.ascii_is_decimal(_as_arrow(text))).as_py())


def plain_numbers(text: pd.Series, decimal: str = ".") -> np.ndarray | None:
    """Return the column as floats if that takes no judgement, or None if it has words or thousands marks."""
    cells = _as_arrow(text)
    if is_digits(text):
        with suppress(pa.ArrowInvalid):  # too long for an integer
            return pc.cast(cells, pa.int64()).to_numpy().astype(float)
    if decimal == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        _cast_to_floats(cells[:_TRIAL_CELLS])
        numbers = _cast_to_floats(cells)
    except pa.ArrowInvalid:
        return None
    return np.array(numbers.to_numpy(zero_copy_only=False), float)


def words_in(text: pd.Series) -> list[str]:
    """Return the distinct cells of a column, or none if all are plain numbers or blank."""
    if is_digits(text) or plain_numbers(text) is not None:
        return []
    return list(text.unique().tolist())


def frame_of(rows: Sequence[Sequence[str]], lines: Sequence[int], width: int) -> pd.DataFrame:
    """Return rows of any length as a frame that is indexed by line number. Short rows are padded with blanks."""
    columns = {
        position: pd.array([row[position] if position < len(row) else "" for row in rows], TEXT)
        for position in range(width)
    }
    return pd.DataFrame(columns, pd.Index(lines, name="line", dtype=int))


def _as_arrow(text: pd.Series) -> pa.Array | pa.ChunkedArray:
    return pa.array(text.array, pa.large_string())


def _cast_to_floats(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Return the cells as floats, null where blank. Arrow raises ArrowInvalid for any other text."""
    return pc.cast(pc.if_else(pc.is_in(cells, _BLANKS), None, cells), pa.float64())
