"""Converts columns as Python users hold them (pandas or polars frames, dicts, any dtype) to plain pandas columns."""

import unicodedata
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.support.messages import InputError, listed


def is_frame(source: object) -> bool:
    """Return whether the source is a pandas DataFrame, a dict of columns, or a frame that Arrow reads, such as polars'."""
    if isinstance(source, pd.DataFrame | Mapping):
        return True
    return hasattr(source, "__arrow_c_stream__") and hasattr(source, "columns")


def as_frame(source: object) -> pd.DataFrame:
    """Return the source as a pandas DataFrame, or raise an InputError. A DataFrame is not copied."""
    if isinstance(source, pd.DataFrame):
        return source
    try:
        if isinstance(source, Mapping):
            return pd.DataFrame({name: as_column(values) for name, values in source.items()})
        if not is_frame(source):
            return pd.DataFrame(source)
        import pyarrow

        return pyarrow.table(source).to_pandas()
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot make a table of that: {error}.") from None


def as_column[T](values: T) -> T | pd.Series:
    """Return a polars or Arrow column as a pandas one. Anything else stays as it is."""
    if isinstance(values, pd.Series | pd.DataFrame) or not hasattr(values, "__arrow_c_stream__"):
        return values
    import pyarrow

    return pyarrow.chunked_array(values).to_pandas()


def in_plain_types(frame: pd.DataFrame, numeric: Collection[str], notices: list[str]) -> pd.DataFrame:
    """Return the frame with durations as numbers, and with NumPy's types in place of pandas' extension types.

    `numeric` names the columns that must hold numbers. A categorical covariate keeps the order of its levels, and
    loses those that are unused. The unit that a duration is converted to is added to `notices`.
    """
    converted = {}
    for name, values in frame.items():
        is_numeric = name in numeric
        if is_numeric and values.dtype == object:
            values = _with_time_dtype(values)
        if is_numeric and values.dtype.kind == "M":
            raise InputError(
                f"{name} holds dates, which have no zero. Subtract the date at which the clock starts, or use infer.read, "
                "which takes dates of entry and exit."
            )
        is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
        if values.dtype.kind == "m":
            unit = "hours" if name == "gap" else "days"
            converted[str(name)] = (values / pd.Timedelta(f"1 {unit}")).astype(float)
            notices.append(f"Took the durations in {name} in {unit}.")
        elif is_categorical and is_numeric:
            converted[str(name)] = values.astype(object)
        elif is_categorical:
            converted[str(name)] = values.cat.remove_unused_categories().cat.as_unordered()
        elif values.dtype.kind == "u" or not isinstance(values.dtype, np.dtype):
            converted[str(name)] = values.astype(_plain_type(values))
        respelt = _in_one_normal_form(converted.get(str(name), values))
        if respelt is not None:
            converted[str(name)] = respelt
    return frame.assign(**converted) if converted else frame


def _in_one_normal_form(values: pd.Series) -> pd.Series | None:
    """Return a column of labels with each spelt one way, if it has any that differ only in how Unicode encodes an accent."""
    if values.dtype.kind != "O" or pd.api.types.infer_dtype(values) not in ("string", "categorical"):
        return None
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    labels = [
        label for label in (values.cat.categories if is_categorical else values.unique()) if isinstance(label, str)
    ]
    composed = {label: unicodedata.normalize("NFC", label) for label in labels if not label.isascii()}
    if len(set(composed.values())) == len(composed):
        return None
    respelt = values.astype(object).replace(composed)
    if not is_categorical:
        return respelt
    return respelt.astype(
        pd.CategoricalDtype(list(dict.fromkeys(composed.get(label, label) for label in values.cat.categories)))
    )


def _with_time_dtype(values: pd.Series) -> pd.Series:
    """Give a column of Python durations or dates the matching pandas dtype. Any other column stays as it is."""
    content = pd.api.types.infer_dtype(values)
    if content == "timedelta":
        return pd.Series(values.tolist(), values.index)
    if content in ("date", "datetime"):
        return pd.to_datetime(values)
    return values


def _plain_type(values: pd.Series) -> type:
    """Return the plain type for an unsigned or extension column. Among numbers, only floats can hold a missing value."""
    kind = values.dtype.kind  # NumPy's letter: unsigned, integer, float or boolean
    if kind not in "uifb":
        return object
    if kind == "f" or values.isna().any():
        return float
    return bool if kind == "b" else int


def with_columns(frame: pd.DataFrame, columns: Mapping[str, ArrayLike | None]) -> pd.DataFrame:
    """Return the frame with these columns added. They are joined by position, as in lifelines, whatever their index."""
    given = {name: as_column(values) for name, values in columns.items() if values is not None}
    unindexed = {name: values.array if isinstance(values, pd.Series) else values for name, values in given.items()}
    try:
        return frame.assign(**unindexed)
    except ValueError:
        raise InputError(f"The columns {listed(given)} must have one length, that of the table.") from None
