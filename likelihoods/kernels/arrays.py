"""Names for the arrays that compiled code works on."""

import numpy as np

type Integers = np.ndarray[tuple[int], np.dtype[np.int64]]
type Vector = np.ndarray[tuple[int], np.dtype[np.float64]]
type Matrix = np.ndarray[tuple[int, int], np.dtype[np.float64]]
type Block = np.ndarray[tuple[int, int, int], np.dtype[np.float64]]
type Rows = np.ndarray[tuple[int, int], np.dtype[np.float64 | np.complex128]]  # in either arithmetic of `_rows`
