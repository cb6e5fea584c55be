"""Fixed effects of covariates on one parameter.

They are *reported* as in any regression: the parameter is its value at the first level of each factor and the mean of
each number, and an effect is a difference from that level or a slope per unit.

They are *fitted* in a balanced coding, in which nothing depends on which level comes first or on the units of a number.
Each term of the formula is centred, cleared of the simpler terms that it overlaps, and scaled to unit variance, all
over its distinct rows. Its coefficients then get equal, independent normal priors. For a factor this is the same as
giving every level an independent effect around their common mean (Rouder and others 2012).

If the user states values or priors for the effects, those refer to the reported effects, which are then fitted as
they are, in multiples of a moderate value.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from infer.terms.base import Declaration, Design, Term, Values, distinct_rows, is_numeric, levels_of
from infer.terms.formula import Block, FormulaError, Regressors
from likelihoods import math as xp
from likelihoods.interface import Parameter, Prior
from likelihoods.math import Numeric

# A column that keeps less than this share of its size, once the others are taken out of it, is rounding error.
_ROUNDING = 1e-13
_COLLINEAR = 1e-7  # the same for standardised columns, which may carry the rounding of a large shift
_REPEATED = "its terms are constant or repeat each other in these rows. Remove one."

# "stated" is for effects with the user's values or priors. "reference" is that of fits saved in formats 1 and 2: the same,
# but a product of a number and a factor is reported at its own mean, and not at the factor's first level.
Coding = Literal["balanced", "stated", "reference"]


class FixedTerm(Term):
    """The fixed part of a formula.

    `width` is the prior standard deviation of the difference between two levels, or of the effect of a change of two
    standard deviations in a number. `to_reported` turns the fitted coefficients into the reported effects, and
    `reference` is the row of the design at which the parameter is reported.
    """

    def __init__(self, name: str, regressors: Regressors, frame: pd.DataFrame, width: float, coding: Coding) -> None:
        self.name = name
        self.frame = frame
        self.columns = regressors.columns
        self.regressors = regressors
        self.labels = regressors.labels
        self.width = width
        self.balanced = coding == "balanced"
        if not self.labels:
            raise FormulaError(_REPEATED)
        values = regressors.values
        is_indicator = np.isin(values, (0, 1)).all(axis=0)
        means = values.mean(axis=0)
        products = [index for block in regressors.blocks if len(block.variables) > 1 for index in block.indices]
        if products and coding != "reference":
            means[products] = regressors.at(_at_first_levels(regressors, frame)).mean(axis=0)[products]
        self.reported_at = np.where(is_indicator, 0.0, means)
        self._moderate_changes = np.where(is_indicator, 1.0, 2 * values.std(axis=0))
        self.to_reported, self.reference = _balanced_coding(values, self.reported_at, regressors.blocks)
        if not self.balanced:
            self.to_reported = np.eye(len(self.labels))
            self.reference = np.zeros(len(self.labels))
        self.data_design = self._design_of(values)

    def declarations(self) -> list[Declaration]:
        declarations = []
        for label, sigma, change in zip(self.labels, self.prior_sds, self._moderate_changes, strict=True):
            parameter = Parameter(
                Prior("Normal", mu=0, sigma=sigma), domain="real", length="the number of terms", role="effect"
            )
            declarations.append(Declaration(self.name, parameter, label, 1.0 if self.balanced else 1 / change))
        return declarations

    @property
    def prior_sds(self) -> np.ndarray:
        """The standard deviation of each fitted coefficient's default prior."""
        if not self.balanced:
            return np.array([float(f"{self.width / change:.3g}") for change in self._moderate_changes])
        sds = np.empty(len(self.labels))
        for block in self.regressors.blocks:
            # K levels have K - 1 columns, and this gives the difference between any two of them the sd `width`.
            sds[block.indices] = self.width / np.sqrt(2 * (len(block.indices) + 1))
        return sds

    def design(self, frame: pd.DataFrame) -> Design:
        return self._design_of(self.regressors.at(frame))

    def coefficients(self, values: Values, frame: pd.DataFrame | None) -> Sequence[Numeric]:
        return values.lists[self.name]

    def reference_shift(self, values: Values) -> Numeric:
        """Return what this term adds at the point where the parameter is reported."""
        pairs = zip(self.reference, values.lists[self.name], strict=True)
        return xp.total([weight * coefficient for weight, coefficient in pairs if weight])

    def effects_of(self, column: str) -> list[int]:
        """Return the positions of the effects that involve this column."""
        return [index for block in self.regressors.blocks if column in block.variables for index in block.indices]

    def _design_of(self, values: np.ndarray) -> Design:
        raw = Design.of(values)
        return Design((raw.distinct - self.reported_at) @ self.to_reported + self.reference, raw.positions)


def _at_first_levels(regressors: Regressors, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the data with every factor at its first level. A column of 0 and 1 is at 0."""
    first_levels = {}
    for name in regressors.columns:
        if name in regressors.factors:
            first_levels[name] = frame[name].min() if is_numeric(frame[name]) else levels_of(frame[name])[0]
        elif frame[name].isin([0, 1]).all():
            first_levels[name] = 0
    return frame.assign(**first_levels)


def _balanced_coding(values: np.ndarray, origin: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix W and the row r for which (values - origin) @ W + r is the balanced design."""
    count = values.shape[1]
    values = values[distinct_rows(values)[0]]
    # A first column of ones carries the centring, so that each step is one linear map.
    columns = np.column_stack([np.ones(len(values)), values - origin])
    weights = np.eye(count + 1)
    for position, block in enumerate(blocks):
        overlapping = [other for other in blocks[:position] if other.variables & block.variables]
        simpler = [index for other in overlapping for index in other.indices]
        rows = distinct_rows(values[:, simpler + block.indices])[0]
        to_clear = weights[:, [0, *(index + 1 for index in simpler)]]
        mine = [index + 1 for index in block.indices]
        sizes = np.abs(values[:, block.indices]).max(axis=0)
        weights[:, mine] = _standardised(columns[rows], weights[:, mine], to_clear, sizes)
    design = columns @ weights
    strengths = np.linalg.svd(design, compute_uv=False)
    if len(strengths) <= count or strengths[-1] < _COLLINEAR * strengths[0]:
        raise FormulaError(_REPEATED)
    return weights[1:, 1:], weights[0, 1:]


def _standardised(columns: np.ndarray, weights: np.ndarray, to_clear: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return weights that make uncorrelated columns of unit variance, which are also orthogonal to those `to_clear`.

    `sizes` holds the largest value of each original column, which sets the size of its rounding errors.
    """
    explained = np.linalg.lstsq(columns @ to_clear, columns @ weights)[0]
    weights = weights - to_clear @ explained
    if len(columns) <= weights.shape[1]:
        raise FormulaError(_REPEATED)
    triangle = np.linalg.qr(columns @ weights / np.sqrt(len(columns)), mode="r")
    if (np.abs(np.diag(triangle)) <= _ROUNDING * sizes).any():
        raise FormulaError(_REPEATED)
    triangle = np.sign(np.diag(triangle))[:, None] * triangle
    return np.asarray(np.linalg.solve(triangle.T, weights.T).T)
