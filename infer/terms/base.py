"""The one kind of term behind covariates, pooled groups and effects of calendar time.

A term adds `design × coefficients` to something on its link scale: to a parameter of the model, or to the log rate.
It builds its design for any frame, whether the data or new conditions, and it declares the priors of its coefficients.
"""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from likelihoods import math as xp
from likelihoods.interface import Parameter
from likelihoods.math import Array, Numeric


@dataclass(frozen=True)
class Declaration:
    """One scalar parameter that does not belong to the model, such as a dispersion or an effect.

    Declarations with the same name form a list, in which each has a `label`. `scale` is the size of a moderate value
    of a parameter that can be any real number; the fit works in multiples of it.
    """

    name: str
    parameter: Parameter
    label: str | None = None
    scale: float = 1.0


@dataclass(frozen=True)
class Values:
    """The values of the declared parameters by name, and each pooled term's effects, with an entry for each group."""

    single: dict[str, Numeric] = field(default_factory=dict)
    lists: dict[str, list[Numeric]] = field(default_factory=dict)
    effects: dict[str, Array] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Numeric:
        return self.single[name]


@dataclass(frozen=True)
class Design:
    """A design matrix, kept as its distinct rows so that equal rows are computed once.

    `positions` says which of the distinct rows each row of the frame is. It may have further axes in front.
    """

    distinct: np.ndarray
    positions: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Design":
        """Return the design with this full matrix."""
        first, positions = distinct_rows(matrix)
        return cls(matrix[first], positions)

    @property
    def matrix(self) -> np.ndarray:
        """The full matrix, with a row for each row of the frame and a column for each coefficient."""
        return self.distinct[self.positions]

    def times(self, coefficients: Sequence[Numeric]) -> Numeric:
        """Return the matrix times the coefficients, which may themselves differ by row or by draw."""
        if not len(coefficients):
            return 0.0
        if len(coefficients) == 1 or any(getattr(value, "ndim", 0) for value in coefficients):
            columns = np.moveaxis(self.matrix, -1, 0)
            return xp.total([value * column for value, column in zip(coefficients, columns, strict=True)])
        if self._picks_one_coefficient:
            picked = (self.distinct @ np.arange(1, len(coefficients) + 1)).astype(int)
            return xp.take(xp.stack([0.0, *coefficients]), picked[self.positions])
        return xp.take(xp.contract(self.distinct.T, xp.stack(coefficients)[:, None]), self.positions)

    def means(self, groups: np.ndarray) -> np.ndarray:
        """Return the mean row of the matrix in each group. `groups` numbers each row's group from zero."""
        return pd.DataFrame(self.matrix).groupby(groups).mean().to_numpy()

    @property
    def _picks_one_coefficient(self) -> bool:
        """Whether each row holds only zeros and at most one 1, so that no arithmetic is needed."""
        return bool(np.isin(self.distinct, (0, 1)).all() and self.distinct.sum(axis=1).max() <= 1)


class Term(ABC):
    """One piece of a linear predictor. `frame` holds the rows that are fitted, and `columns` those that it reads."""

    frame: pd.DataFrame
    columns: tuple[str, ...]

    @abstractmethod
    def declarations(self) -> list[Declaration]:
        """Return the parameters that this term brings to the fit, with their default priors."""

    @abstractmethod
    def design(self, frame: pd.DataFrame) -> Design:
        """Return the design for any frame that has this term's columns."""

    @abstractmethod
    def coefficients(self, values: Values, frame: pd.DataFrame | None) -> Sequence[Numeric]:
        """Return what multiplies each column of the design, in the rows of the frame or else of the data."""

    @cached_property
    def data_design(self) -> Design:
        """The design of the rows that are fitted."""
        return self.design(self.frame)

    def shift(self, values: Values, frame: pd.DataFrame | None = None) -> Numeric:
        """Return what this term adds in each row of the frame, by default the data."""
        design = self.data_design if frame is None else self.design(frame)
        return design.times(self.coefficients(values, frame))


def distinct_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct row of a matrix first occurs, and for every row which of those it is."""
    positions = np.zeros(len(matrix), int)
    for column in matrix.T:
        codes, values = pd.factorize(column)
        positions = pd.factorize(positions * len(values) + codes)[0]
    first = np.empty(positions.max(initial=-1) + 1, int)
    first[positions[::-1]] = np.arange(len(matrix))[::-1]
    return first, positions


def levels_of(values: pd.Series) -> list[Hashable]:
    """Return the levels that occur: in a categorical's order, false before true, and otherwise as they first appear."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return list(values.cat.remove_unused_categories().cat.categories)
    levels = values.unique().tolist()
    return sorted(levels) if values.dtype.kind == "b" else levels


def level_text(level: Hashable) -> str:
    """Return a level as text, so that 231, 231.0 and "231" are the same."""
    return f"{level:.15g}" if isinstance(level, float) else unicodedata.normalize("NFC", str(level))


def is_numeric(values: pd.Series) -> bool:
    """Return whether a column holds numbers, and not text, categories or truth values."""
    return values.dtype.kind in "ifu"
