"""Columns as Python users hold them: pandas or polars frames, dicts, and any dtype."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from infer.support.messages import InputError, listed


def is_frame(source: object) -> bool:
    return isinstance(source, pd.DataFrame | Mapping) or (
        hasattr(source, "__arrow_c_stream__") and hasattr(source, "columns")
    )


def as_frame(source: object) -> pd.DataFrame:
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
    """A polars or Arrow column as a pandas one. Anything else stays as it is."""
    if isinstance(values, pd.Series | pd.DataFrame) or not hasattr(values, "__arrow_c_stream__"):
        return values
    import pyarrow

    return pyarrow.chunked_array(values).to_pandas()


def in_plain_types(frame: pd.DataFrame, numeric: Collection[str], notices: list[str]) -> pd.DataFrame:
    """Durations as numbers, and NumPy's own types. A covariate keeps the order of its categories, less those unused."""
    changed = {}
    for name, values in frame.items():
        if (
            values.dtype == object
            and name in numeric
            and pd.api.types.infer_dtype(values) in ("timedelta", "date", "datetime")
        ):
            values = (
                pd.Series(values.tolist(), values.index)
                if pd.api.types.infer_dtype(values) == "timedelta"
                else pd.to_datetime(values)
            )
        if values.dtype.kind == "M" and name in numeric:
            raise InputError(
                f"{name} holds dates, which have no zero. Subtract the date at which the clock starts, or use infer.read, "
                "which takes dates of entry and exit."
            )
        if values.dtype.kind == "m":
            unit = "hours" if name == "gap" else "days"
            changed[name] = (values / pd.Timedelta(f"1 {unit}")).astype(float)
            notices.append(f"Took the durations in {name} in {unit}.")
        elif isinstance(values.dtype, pd.CategoricalDtype):
            changed[name] = (
                values.astype(object) if name in numeric else values.cat.remove_unused_categories().cat.as_unordered()
            )
        elif values.dtype.kind == "u" or not isinstance(values.dtype, np.dtype):
            kind = values.dtype.kind
            whole = {"u": int, "i": int, "b": bool}.get(kind) if values.notna().all() else None
            changed[name] = values.astype(whole or (float if kind in "uifb" else object))
    return frame.assign(**{str(name): values for name, values in changed.items()}) if changed else frame


def with_columns(frame: pd.DataFrame, columns: Mapping[str, ArrayLike | None]) -> pd.DataFrame:
    """Joined by position, as lifelines does, whatever their index."""
    given = {name: as_column(values) for name, values in columns.items() if values is not None}
    try:
        return frame.assign(
            **{name: values.array if isinstance(values, pd.Series) else values for name, values in given.items()}
        )
    except ValueError:
        raise InputError(f"The columns {listed(given)} must have one length, that of the table.") from None
