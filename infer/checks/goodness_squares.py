"""The sums of squares behind the test of fit, and the two spreads that are estimated from them. See `goodness.py`.

Near the estimate, the curve is linear in its slots. A change in the slots then moves the vector of residuals along one of
a few *fitted directions*. Whatever lies along those directions could be removed by a better estimate, so it says nothing
against the model. Every sum of squares is therefore taken after a weighted regression on them, which costs a degree of
freedom for each direction (Dzhaparidze and Nikulin 1974).

A slot gives no direction if it cannot really move: if its parameter would have to go below zero (`hold_at_floors`), or if
the data say less about it than its prior does (`fitted_directions`).
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from infer.checks.goodness_units import Units

RANK_TOLERANCE = 1e-7  # A singular value under this, for columns of length one, is taken for rounding error.
# Within conditions, a fitted direction costs a degree of freedom only if more than this share of its length lies there.
# Replicates have almost the same slopes, and what is left of their difference is not fitted. The value is a judgement.
_LEAST_SHARE_WITHIN = 0.05
_LEAST_REPLICATE_DOF = 3  # Fewer degrees of freedom give no usable estimate of scatter. The value is a judgement.
_NO_SQUARES = 1e-6  # Replicates that have a smaller sum of squares than this are identical.

# The ranges in which the two spreads are sought, on the log scale. Each runs from as good as zero to more than any data
# could show. Zero itself is left out, because a unit may have no other variance.
_LEAST_SCATTER = 1e-6
_MOST_SCATTER = 1e4
_LEAST_EXCESS = 1e-9
_MOST_EXCESS = 1e5
_SCATTER_TOLERANCE = 1e-4  # Relative. It is far below the sampling error, and each further digit costs regressions.


@dataclass(frozen=True)
class Squares:
    """A weighted sum of squared residuals, with its degrees of freedom."""

    total: float
    dof: int


@dataclass(frozen=True)
class Replicates:
    """What the replicates show. If there are too few, the degrees of freedom and the scatter are zero."""

    scatter: float  # their standard deviation on the log scale, beyond counting error
    dof: int
    p: float  # of the test that counting error alone explains their differences


def hold_at_floors(units: Units, floors: np.ndarray, scatter: float) -> Units:
    """Put at zero each parameter that the data would take below zero, and return the units as they then are.

    Such a parameter, like a negative beta, could absorb a misfit only by taking a value that the model forbids. The best
    change in the slots comes from a ridge regression, which stands for the priors. The slot that passes its floor by the
    largest factor is moved to the floor and loses its slopes, and this is repeated until none passes.
    """
    slots = np.arange(len(floors))
    while True:
        weighted_slopes = units.slopes.T / (units.variance + scatter**2)
        precision = weighted_slopes @ units.slopes + np.eye(len(floors))
        best_change = np.linalg.solve(precision, weighted_slopes @ units.residual)
        share_of_way_to_floor = best_change / floors
        slot = share_of_way_to_floor.argmax()
        if not share_of_way_to_floor[slot] > 1:
            return units
        units = replace(
            units,
            residual=units.residual - floors[slot] * units.slopes[:, slot],
            slopes=units.slopes * (slots != slot),
        )


def fitted_directions(units: Units, least_error: float) -> np.ndarray:
    """Return the changes in the residuals that the fit could make, as columns shaped (unit, direction).

    The slopes are per prior standard deviation. So once they are divided by the units' errors, a singular value above one
    marks a combination of slots that the data determine better than the priors do. Only those combinations are free to
    follow the data. `least_error` is added to each error in quadrature, because a measurement may have none.
    """
    errors = np.sqrt(units.variance + least_error**2)
    _, singular_values, combinations = np.linalg.svd(units.slopes / errors[:, None], full_matrices=False)
    scaled_combinations = combinations.T / np.maximum(singular_values, 1)
    return np.asarray(units.slopes @ scaled_combinations[:, singular_values > 1])


def residual_squares(units: Units, directions: np.ndarray, weights: np.ndarray) -> Squares:
    """Return the weighted sum of squares that is left after regressing the residuals on these directions."""
    columns = np.column_stack([units.residual, directions])
    total, rank = _regress(columns, weights, np.sqrt(weights @ directions**2), RANK_TOLERANCE)
    return Squares(total, len(weights) - rank)


def squares_within_conditions(units: Units, directions: np.ndarray, weights: np.ndarray) -> Squares:
    """Return the sum of squares that is left if each condition also has a mean of its own: the *pure error*.

    It holds only differences between replicates, so it does not depend on whether the curve has the right shape.
    """
    columns = np.column_stack([units.residual, directions])
    sums = pd.DataFrame(columns * weights[:, None]).groupby(units.condition).sum().to_numpy()
    means = sums / np.bincount(units.condition, weights)[:, None]
    centred = columns - means[units.condition]
    total, rank = _regress(centred, weights, np.sqrt(weights @ directions**2), _LEAST_SHARE_WITHIN)
    return Squares(total, len(weights) - len(means) - rank)


def _regress(columns: np.ndarray, weights: np.ndarray, lengths: np.ndarray, tolerance: float) -> tuple[float, int]:
    """Regress the first column on the others, and return the weighted sum of squares that is left and the rank used.

    The other columns are divided by `lengths`. Any combination of them that is then shorter than `tolerance` is ignored.
    """
    weighted = columns * np.sqrt(weights)[:, None]
    outcome = weighted[:, 0]
    basis, singular_values, _ = np.linalg.svd(weighted[:, 1:] / lengths, full_matrices=False)
    basis = basis[:, singular_values > tolerance]
    unexplained = outcome - basis @ (basis.T @ outcome)
    return float(np.sum(unexplained**2)), basis.shape[1]


def replicate_scatter(units: Units, directions: np.ndarray) -> Replicates:
    """Estimate how much replicates scatter beyond counting error, by the method of moments.

    The scatter is the standard deviation that must be added to each unit's error, in quadrature, to bring the pure error
    down to its degrees of freedom. It is zero if counting error alone does that.
    """

    def pure_error(scatter: float) -> Squares:
        return squares_within_conditions(units, directions, 1 / (units.variance + scatter**2))

    by_counting = pure_error(_LEAST_SCATTER)
    dof = by_counting.dof
    are_copies = by_counting.total < _NO_SQUARES and not units.have_errors  # Copies of a row are not replicates.
    if dof < _LEAST_REPLICATE_DOF or are_copies:
        return Replicates(scatter=0.0, dof=0, p=1.0)

    scatter = 0.0
    if by_counting.total > dof:
        scatter = optimize.brentq(
            lambda trial: pure_error(trial).total - dof, _LEAST_SCATTER, _MOST_SCATTER, rtol=_SCATTER_TOLERANCE
        )
    return Replicates(scatter, dof, p=float(special.chdtrc(dof, by_counting.total)))


def excess_spread(residual: np.ndarray, variance: np.ndarray, dof: int) -> float:
    """Return the standard deviation that must be added to the residuals' errors to explain them, or zero if none must.

    This is the estimator of Paule and Mandel (1982): it makes the weighted sum of squares equal its degrees of freedom.
    """

    def surplus_squares(spread: float) -> float:
        return float(np.sum(residual**2 / (variance + spread**2)) - dof)

    if surplus_squares(_LEAST_EXCESS) > 0:
        return float(optimize.brentq(surplus_squares, _LEAST_EXCESS, _MOST_EXCESS))
    return 0.0


def p_value(squares: Squares, replicate_dof: int) -> float:
    """Return the chance of a sum of squares at least this large, if the model is right.

    Without replicates the weights are known, and the distribution is chi-squared. With them, the weights include a scatter
    that was estimated on `replicate_dof` degrees of freedom, and so the mean square is referred to the F distribution.
    """
    if replicate_dof:
        return float(special.fdtrc(squares.dof, replicate_dof, squares.total / squares.dof))
    return float(special.chdtrc(squares.dof, squares.total))
