"""How a table hides exact values inside ranges, so that simulated values can be hidden in the same way.

A registry prints "Suppressed" for any count from 1 to 15, and an inspection finds any failure since the one before. The
rule is not stated in the table, but it can be read from it. If the ranges that occur do not overlap, and no exact value
lies in any of them, they are a rule for every row. Otherwise each row has only the range that it was given.
"""

import numpy as np


def shared_ranges(lows: np.ndarray, highs: np.ndarray, exact: np.ndarray, closed: bool) -> np.ndarray | None:
    """Return the distinct ranges in order, as rows of (low, high), if they are a rule for every row.

    A range includes its high end, and if it is `closed` its low end too.
    """
    ranges = np.unique(np.column_stack([lows, highs]), axis=0)
    gaps = ranges[1:, 0] - ranges[:-1, 1]
    do_overlap = (gaps <= 0).any() if closed else (gaps < 0).any()
    if do_overlap or (range_holding(exact, ranges, closed) >= 0).any():
        return None
    return ranges


def range_holding(values: np.ndarray, ranges: np.ndarray, closed: bool) -> np.ndarray:
    """Return the row of the ordered `ranges` in which each value lies, or -1."""
    candidates = np.minimum(np.searchsorted(ranges[:, 1], values), len(ranges) - 1)
    lows, highs = ranges[candidates].T
    is_inside = ((values >= lows) if closed else (values > lows)) & (values <= highs)
    return np.where(is_inside, candidates, -1)
