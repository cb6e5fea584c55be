"""Divide the rows of a table into as many groups as one picture can show. The unexposed are never mixed with the exposed."""

import numpy as np
import pandas as pd

from infer.plots.style import conditions_text
from infer.problem.histories import age_columns, size_classes

_MOST_GROUPS = 6  # more curves than this cannot be told apart


def members_by_label(columns: pd.DataFrame, doses: list[str]) -> dict[str, np.ndarray]:
    """Return each group's label and which rows belong to it. `doses` names the columns in which 0 means no exposure.

    The doses and then the other columns divide the groups in turn, unless that would make too many to draw. The ages of
    exposure divide only the exposed.
    """
    is_unexposed = pd.Series(bool(doses), columns.index) & (columns[doses] == 0).all(axis=1)
    labels = pd.Series("", columns.index)
    if len(doses) > 1:
        labels = labels.mask(is_unexposed, ", unexposed")
    only_for_exposed = age_columns(columns) + (doses if len(doses) > 1 else [])
    order = [~is_unexposed]
    for name in dict.fromkeys([*doses, *columns.columns]):
        column = columns.loc[~is_unexposed, name] if name in only_for_exposed else columns[name]
        if column.empty or (name in only_for_exposed and column.nunique() == 1):
            continue
        room = _MOST_GROUPS - int(name in only_for_exposed and is_unexposed.any())
        shown = column
        if column.dtype.kind in "iuf" and column.nunique() > room:
            shown, column = _as_ranges(column, keep_zero_apart=name in doses)
        texts = {value: ", " + conditions_text({name: value}) for value in shown.unique()}
        finer_labels = labels + shown.map(texts).astype(str).reindex(columns.index, fill_value="")
        if finer_labels.nunique() <= _MOST_GROUPS:
            labels = finer_labels
            sortable = column if column.dtype.kind in "iuf" else column.astype(str)
            order.append(sortable.rank(method="dense").reindex(columns.index, fill_value=0))
    labels = labels.replace("", "exposed") if labels.nunique() > 1 else labels
    in_order = labels.iloc[np.lexsort(order[::-1])].unique()
    return {label.removeprefix(", "): (labels == label).to_numpy() for label in in_order}


def _as_ranges(column: pd.Series, keep_zero_apart: bool) -> tuple[pd.Series, pd.Series]:
    """Cut numbers into classes, and return the range of each one's class, as in "2 to 4.5", and the class's number."""
    classes = size_classes(column, keep_zero_apart)
    lowest = column.groupby(classes).transform("min").map("{:.3g}".format)
    highest = column.groupby(classes).transform("max").map("{:.3g}".format)
    return lowest.where(lowest == highest, lowest + " to " + highest), classes
