"""The second step of the test of fit: the scatter of replicates, and what a better estimate could remove. See `goodness.py`.

Near the estimate, the curve is linear in its slots. A change in the slots then moves the vector of residuals along one of
a few *fitted directions*. Whatever lies along those directions could be removed by a better estimate, so it says nothing
against the model. Every sum of squares is therefore taken after a weighted regression on them, which costs a degree of
freedom for each direction (Dzhaparidze and Nikulin 1974).

A slot gives no direction if it cannot really move: if its parameter would have to go below zero (`hold_at_floors`), or if
the data say less about it than its prior does (`fitted_directions`). The effects of pooled groups are treated as free, so
the test is of the shape of each group's curve, and not of the distribution of the effects.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from infer.checks.goodness_units import NO_GROUP, Groups, Units, sums_by

RANK_TOLERANCE = 1e-7  # A singular value under this, for columns of length one, is taken for rounding error.
# Within conditions, a fitted direction costs a degree of freedom only if more than this share of its length lies there.
# Replicates have almost the same slopes, and what is left of their difference is not fitted. The value is a judgement.
_LEAST_SHARE_WITHIN = 0.05
_LEAST_REPLICATE_DOF = 3  # Fewer degrees of freedom give no usable estimate of scatter. The value is a judgement.
_NO_SQUARES = 1e-6  # Replicates that have a smaller sum of squares than this are identical.

# A group's effect is no direction of its own if the earlier ones leave less than this share of its sum of squares. The
# slopes are differences, good to about five digits.
_LEAST_SHARE_IN_GROUP = 1e-6

# The range in which a spread is sought, on the log scale. It runs from as good as zero to more than any data could show.
# Zero itself is left out, because a unit may have no other variance.
LEAST_SPREAD = 1e-6
_MOST_SPREAD = 1e4
_SPREAD_TOLERANCE = 1e-4  # Relative. It is far below the sampling error, and each further digit costs regressions.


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


@dataclass(frozen=True)
class Means:
    """The mean residual of each condition, and the directions in which the fit could move those means.

    One grouping may have thousands of effects, but each moves only its own group. So its directions are kept compactly:
    a column of `group_directions` stands for as many directions as there are groups.
    """

    residual: np.ndarray
    # From counting or stated errors, and the scatter of replicates; zero if there are none of those.
    variance: np.ndarray
    directions: np.ndarray  # shaped (condition, direction)
    group: np.ndarray  # of each condition in the grouping with the most groups, or NO_GROUP
    group_directions: np.ndarray  # shaped (condition, effect)


class Regression:
    """The weighted regression of the mean residuals on the fitted directions, if each had a further error of `spread`.

    Every vector here has been multiplied by the roots of the weights, so plain sums of squares are the weighted ones.
    """

    def __init__(self, means: Means, spread: float = 0.0) -> None:
        self.means = means
        self.spread = spread
        self.weights = 1 / (means.variance + max(spread, LEAST_SPREAD) ** 2)
        self._roots = np.sqrt(self.weights)[:, None]
        self._group = np.unique(means.group, return_inverse=True)[1]

        self._group_basis: list[np.ndarray] = []  # Gram and Schmidt's method, in all the groups at once
        for column in (self._roots * means.group_directions * (means.group != NO_GROUP)[:, None]).T:
            left = self.outside_groups(column[:, None])[:, 0]
            squares = np.bincount(self._group, left**2)
            is_new = squares > _LEAST_SHARE_IN_GROUP * np.bincount(self._group, column**2)
            self._group_basis.append(left / np.sqrt(np.where(is_new, squares, np.inf))[self._group])
        self._basis = orthonormal(self.outside_groups(self._roots * means.directions))

        self.residual = self.unfitted(self._roots * means.residual[:, None])[:, 0]
        leverage = np.sum(self._basis**2, axis=1) + sum(column**2 for column in self._group_basis)
        self.freedom = np.maximum(1 - leverage, 0.0)  # each condition's share of the degrees of freedom
        self.squares = Squares(float(self.residual @ self.residual), round(self.freedom.sum()))

    def outside_groups(self, columns: np.ndarray) -> np.ndarray:
        """Return what is left of some weighted columns after the effects of the groups have been fitted to them."""
        for basis in self._group_basis:
            columns = columns - basis[:, None] * sums_by(self._group, basis[:, None] * columns)[self._group]
        return columns

    def unfitted(self, columns: np.ndarray) -> np.ndarray:
        """Return what is left of some weighted columns after all the directions have been fitted to them."""
        columns = self.outside_groups(columns)
        return np.asarray(columns - self._basis @ (self._basis.T @ columns))


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the space that the columns span."""
    basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(basis[:, singular_values > RANK_TOLERANCE * singular_values.max(initial=0.0)])


def hold_at_floors(units: Units, floors: np.ndarray, scatter: float) -> Units:
    """Put at zero each parameter that the data would take below zero, and return the units as they then are.

    Such a parameter, like a negative beta, could absorb a misfit only by taking a value that the model forbids. The best
    change in the slots comes from a ridge regression, which stands for the priors. The slot that passes its floor by the
    largest factor is moved to the floor and loses its slopes, and this is repeated until none passes. If none does at
    first, the very same object is returned.
    """
    columns = np.arange(units.slopes.shape[1])
    while True:
        slopes = units.slopes[:, : len(floors)]
        weighted_slopes = slopes.T / (units.variance + scatter**2)
        precision = weighted_slopes @ slopes + np.eye(len(floors))
        best_change = np.linalg.solve(precision, weighted_slopes @ units.residual)
        share_of_way_to_floor = best_change / floors
        slot = share_of_way_to_floor.argmax()
        if not share_of_way_to_floor[slot] > 1:
            return units
        units = replace(
            units,
            residual=units.residual - floors[slot] * slopes[:, slot],
            slopes=units.slopes * (columns != slot),
        )


def fitted_directions(slopes: np.ndarray, standardised: np.ndarray) -> np.ndarray:
    """Return the changes in the residuals that the fit could make, as columns.

    The slopes are per prior standard deviation, and `standardised` has them divided by the residuals' errors. So a
    singular value above one marks a combination of slots that the data determine better than the priors do. Only those
    combinations are free to move with the data.
    """
    _, singular_values, combinations = np.linalg.svd(standardised, full_matrices=False)
    scaled_combinations = combinations.T / np.maximum(singular_values, 1)
    return np.asarray(slopes @ scaled_combinations[:, singular_values > 1])


def _averaged(condition: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean of each column in each condition."""
    return np.asarray(sums_by(condition, columns * weights[:, None]) / np.bincount(condition, weights)[:, None])


def squares_within_conditions(units: Units, directions: np.ndarray, weights: np.ndarray) -> Squares:
    """Return the sum of squares that is left if each condition also has a mean of its own: the *pure error*.

    It holds only differences between replicates, so it does not depend on whether the curve has the right shape.
    """
    columns = np.column_stack([units.residual, directions / np.sqrt(weights @ directions**2)])
    means = _averaged(units.condition, columns, weights)
    centred = (columns - means[units.condition]) * np.sqrt(weights)[:, None]
    basis, singular_values, _ = np.linalg.svd(centred[:, 1:], full_matrices=False)
    basis = basis[:, singular_values > _LEAST_SHARE_WITHIN]
    unexplained = centred[:, 0] - basis @ (basis.T @ centred[:, 0])
    return Squares(float(unexplained @ unexplained), len(weights) - len(means) - basis.shape[1])


def replicate_scatter(units: Units, least_error: float) -> Replicates:
    """Estimate how much replicates scatter beyond counting error, by the method of moments.

    The scatter is the standard deviation that must be added to each unit's error, in quadrature, to bring the pure error
    down to its degrees of freedom. `least_error` stands in for the error of a measurement that has none.
    """
    none = Replicates(scatter=0.0, dof=0, p=1.0)
    if len(units.condition) == len(np.unique(units.condition)):
        return none
    directions = fitted_directions(units.slopes, units.slopes / np.sqrt(units.variance + least_error**2)[:, None])

    def pure_error(scatter: float) -> Squares:
        return squares_within_conditions(units, directions, 1 / (units.variance + scatter**2))

    by_counting = pure_error(LEAST_SPREAD)
    dof = by_counting.dof
    are_copies = by_counting.total < _NO_SQUARES and not units.have_errors  # Copies of a row are not replicates.
    if dof < 1 or are_copies:
        return none
    p = float(special.chdtrc(dof, by_counting.total))
    if dof < _LEAST_REPLICATE_DOF:  # They can show that there is scatter, but not how much.
        return replace(none, p=p)
    return Replicates(_spread_at_which(lambda trial: pure_error(trial).total, dof), dof, p)


def condition_means(units: Units, scatter: float, least_error: float, groupings: list[Groups]) -> Means:
    """Average the units of each condition. The `groupings` give the group of each condition, not of each row.

    Differences between replicates determine some slots, such as the plating efficiency of each experiment. What they say
    is added to the priors, so those slots do not also use up degrees of freedom between the conditions.
    """
    weights = 1 / (units.variance + scatter**2 + LEAST_SPREAD**2)
    columns = np.column_stack([units.residual, units.slopes])
    averages = _averaged(units.condition, columns, weights)
    has_errors = scatter > 0 or units.have_errors
    variance = has_errors / np.bincount(units.condition, weights)

    effect_counts = [groups.slopes.shape[1] for groups in groupings]
    slot_count = units.slopes.shape[1] - sum(effect_counts)
    residual, slopes, *effects = np.split(averages, np.cumsum([1, slot_count, *effect_counts])[:-1], axis=1)
    errors = np.sqrt(units.variance + max(scatter, least_error) ** 2)
    within = (columns - averages[units.condition])[:, : 1 + slot_count] / errors[:, None]
    precision = within[:, 1:].T @ within[:, 1:] + np.eye(slot_count)
    residual = residual[:, 0] - slopes @ np.linalg.solve(precision, within[:, 1:].T @ within[:, 0])
    slopes = np.linalg.solve(np.linalg.cholesky(precision), slopes.T).T

    nothing = np.empty((len(residual), 0))
    means = Means(residual, variance, nothing, np.full(len(residual), NO_GROUP), nothing)
    if groupings:
        means = replace(means, group=groupings[0].member, group_directions=effects[0])
    for groups, of_effects in zip(groupings[1:], effects[1:], strict=True):
        is_member = groups.member[:, None] == np.arange(len(groups.labels))
        slopes = np.hstack([slopes, *(is_member * column[:, None] for column in of_effects.T)])
    of_groups = Regression(means, least_error)
    standardised = of_groups.outside_groups(np.sqrt(of_groups.weights)[:, None] * slopes)
    return replace(means, directions=fitted_directions(slopes, standardised))


def excess_spread(means: Means, dof: int) -> float:
    """Return the standard deviation that must be added to the means' errors to explain them, or zero if none must.

    This is the estimator of Paule and Mandel (1982). The regression is repeated for each trial value, so the answer does
    not depend on where the estimate lies.
    """
    return _spread_at_which(lambda trial: Regression(means, trial).squares.total, dof)


def _spread_at_which(squares: Callable[[float], float], dof: int) -> float:
    """Return the spread that brings a weighted sum of squares down to its degrees of freedom, or zero if it is below."""
    if not squares(LEAST_SPREAD) > dof:
        return 0.0

    def log_ratio(log_spread: float) -> float:  # This is nearly straight, so its root takes few steps.
        return float(np.log(squares(np.exp(log_spread)) / dof))

    ends = np.log([LEAST_SPREAD, _MOST_SPREAD])
    return float(np.exp(optimize.brentq(log_ratio, *ends, xtol=_SPREAD_TOLERANCE)))
