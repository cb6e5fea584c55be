"""The search for a smooth pattern in the residuals, along each column of the conditions. See `goodness.py`.

A wrong curve usually misses in a smooth way, such as too high in the middle and too low at both ends. A test of the total
sum of squares spreads its power over every possible miss, and cannot tell such a bend from noise. So for each column the
residuals are also regressed on a few *shapes*: a cubic for a numeric column, or a mean for each level of a factor.

What the shapes explain is tested in two ways, which answer different questions:

- Against the errors of the units: is the curve wrong? This can find a misfit that the test of the total misses.
- Against the rest of the residuals, however large those are: is the departure a pattern, rather than scatter?

Both p-values are multiplied by the number of columns that were searched, which is Bonferroni's correction.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from infer.checks.goodness_squares import RANK_TOLERANCE, Squares, p_value, residual_squares
from infer.checks.goodness_units import Units

# These three values are judgements.
_DEGREE = 3  # A cubic can follow a bend or an S, and costs few degrees of freedom.
_MOST_LEVELS = 50  # A factor with more levels is more like a label for each row than a source of a pattern.
_LEAST_NEW_SHARE = 0.4  # A shape with less of its length outside the fitted directions is mostly fitted already.

_LEAST_MEAN_SQUARE = 1e-12  # This avoids division by zero where a pattern explains the residuals exactly.


@dataclass(frozen=True)
class Pattern:
    """The evidence for a pattern along one column. The p-values allow for the other columns, so they may exceed one."""

    column: str
    p_against_errors: float
    p_against_rest: float
    size: float  # the pattern's root mean square on the log scale, beyond what noise would give


def find_patterns(
    units: Units,
    shapes: dict[str, np.ndarray],
    directions: np.ndarray,
    weights: np.ndarray,
    scatter_weights: np.ndarray,
    lack_of_fit_dof: int,
    replicate_dof: int,
) -> list[Pattern]:
    """Test for a pattern along each column that has `shapes` which the fitted `directions` do not already cover.

    `weights` are those of the units if the curve is right. `scatter_weights` are those if the departure from the curve is
    all scatter. A pattern is given at most the `lack_of_fit_dof` degrees of freedom that lie between the conditions.
    """
    total = residual_squares(units, directions, weights).total
    patterns = []
    for column, shape in shapes.items():
        added = new_directions(shape[units.condition], directions, scatter_weights)
        dof = min(added.shape[1], lack_of_fit_dof)
        if not dof:
            continue
        with_pattern = np.column_stack([directions, added])
        explained = max(total - residual_squares(units, with_pattern, weights).total, 0.0)
        p_against_errors = p_value(Squares(explained, dof), replicate_dof)
        p_against_rest = _p_against_rest(units, directions, with_pattern, scatter_weights, dof)
        size = float(np.sqrt(max(explained - dof, 0.0) / weights.sum()))  # Noise alone would explain `dof`, on average.
        patterns.append(Pattern(column, len(shapes) * p_against_errors, len(shapes) * p_against_rest, size))
    return patterns


def _p_against_rest(
    units: Units, directions: np.ndarray, with_pattern: np.ndarray, weights: np.ndarray, dof: int
) -> float:
    """Return the p-value of the F test between the regressions without and with a pattern, or one if nothing is left."""
    before = residual_squares(units, directions, weights)
    after = residual_squares(units, with_pattern, weights)
    if after.dof <= 0:
        return 1.0
    pattern_mean_square = max(before.total - after.total, 0.0) / dof
    rest_mean_square = max(after.total / after.dof, _LEAST_MEAN_SQUARE)
    return float(special.fdtrc(dof, after.dof, pattern_mean_square / rest_mean_square))


def pattern_shapes(conditions: pd.DataFrame, condition: np.ndarray) -> dict[str, np.ndarray]:
    """Return the shapes to look for along each column that varies, as arrays shaped (condition, shape).

    `conditions` has a row for each row of the data, and `condition` numbers them. A numeric column gets polynomials in its
    ranks, so that the spacing of its values does not matter. A factor gets an indicator for each level. A condition that
    was merged from several takes the mean of its rows' ranks or indicators.
    """
    shapes = {}
    for column, values in conditions.items():
        distinct = values.nunique()
        if distinct < 2:
            continue
        if values.dtype.kind in "if":
            ranks = values.rank(method="dense").groupby(condition).mean().to_numpy()
            positions = 2 * (ranks - 1) / (distinct - 1) - 1  # from -1 to 1
            shapes[str(column)] = np.polynomial.legendre.legvander(positions, min(_DEGREE, distinct - 1))
        elif distinct <= _MOST_LEVELS:
            shapes[str(column)] = pd.get_dummies(values, dtype=float).groupby(condition).mean().to_numpy()
    return shapes


def new_directions(shapes: np.ndarray, directions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the combinations of `shapes` that the fit could not have absorbed, as columns shaped (unit, direction).

    Under these weights, the columns are orthonormal, and orthogonal to the fitted `directions`.
    """
    root_weights = np.sqrt(weights)[:, None]
    shape_basis, singular_values, _ = np.linalg.svd(root_weights * shapes, full_matrices=False)
    shape_basis = shape_basis[:, singular_values > RANK_TOLERANCE * singular_values[0]]
    fitted_basis, _ = np.linalg.qr(root_weights * directions)
    unfitted = shape_basis - fitted_basis @ (fitted_basis.T @ shape_basis)
    # These singular values are the sines of the principal angles between the shapes and the fitted directions.
    new_basis, new_shares, _ = np.linalg.svd(unfitted, full_matrices=False)
    return np.asarray(new_basis[:, new_shares > _LEAST_NEW_SHARE] / root_weights)
