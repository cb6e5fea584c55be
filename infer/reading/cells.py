"""Columns of text cells. They are held by Arrow, and a function of a cell runs once for each distinct one."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
_BLANKS = pa.array(["", "NA"], pa.large_string())


def tidy(cell: str) -> str:
    return " ".join(cell.replace("\u200b", "").replace("\ufeff", "").split())


def arrow(text: pd.Series) -> pa.Array | pa.ChunkedArray:
    return pa.array(text.array, pa.large_string())


def each[T](text: pd.Series, function: Callable[[str], T], dtype: type | pd.StringDtype = bool) -> pd.Series:
    codes, distinct = pd.factorize(text)
    return pd.Series(pd.array([function(cell) for cell in distinct.tolist()], dtype).take(codes), text.index).astype(
        dtype
    )


def is_digits(text: pd.Series) -> bool:
    return bool(pc.all(pc.ascii_is_decimal(arrow(text))).as_py())


def plain_numbers(text: pd.Series, decimal: str = ".") -> np.ndarray | None:
    """The column as floats, if that takes no judgement: no words, and no thousands marks."""
    cells = arrow(text)
    if is_digits(text):
        with suppress(pa.ArrowInvalid):  # too long for an integer
            return pc.cast(cells, pa.int64()).to_numpy().astype(float)
    if decimal == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        for part in (cells[:50], cells):  # a column of words fails at once
            found = pc.cast(pc.if_else(pc.is_in(part, _BLANKS), None, part), pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.array(found.to_numpy(zero_copy_only=False), float)


def words_in(text: pd.Series) -> list[str]:
    """The distinct cells, or none if all are plain numbers or blank."""
    return [] if is_digits(text) or plain_numbers(text) is not None else text.unique().tolist()


def frame_of(rows: Sequence[Sequence[str]], lines: Sequence[int], width: int) -> pd.DataFrame:
    """Rows of any length, padded with blanks."""
    columns = {n: pd.array([row[n] if n < len(row) else "" for row in rows], TEXT) for n in range(width)}
    return pd.DataFrame(columns, pd.Index(lines, name="line", dtype=int))
