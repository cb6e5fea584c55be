"""The test of whether a fitted curve follows the data.

The curve is judged against a *yardstick*: counting error or stated errors, together with the scatter between replicates.
It is never judged against a fitted dispersion, which would grow to absorb any misfit. `judge` takes these steps:

1. Group the rows into *conditions*, at each of which the curve has one value, and into *units*, the replicates of a
   condition. Units are large enough for their residuals to be nearly normal on the log scale (`goodness_units.py`).
2. Estimate the scatter between replicates, and add it to the error of every unit (`replicate_scatter`).
3. Find the directions in which the fit could move the residuals, and project them out of every sum of squares. The tests
   then hold for any estimate near the best curve, such as a posterior mode (`goodness_squares.py`).
4. Test the *lack of fit*: the part of the sum of squares that lies between conditions (`lack_of_fit`).
5. Estimate the *departure*: how far the conditions typically lie from the curve, beyond the yardstick, as a relative
   error (`condition_means`, `excess_spread`). Enough data make any flaw significant, so its size matters too.
6. Look for a smooth pattern along each column, such as age or dose (`goodness_patterns.py`). A pattern that is significant
   against the yardstick can lower the p-value and raise the departure. One that stands out from the rest of the residuals
   shows that they are not mere scatter.
7. Reach a verdict (`choose_verdict`), and find the conditions that show it best (`worst_conditions`).

| Verdict  | When                                                                                                     |
|----------|----------------------------------------------------------------------------------------------------------|
| follows  | Neither the lack of fit nor any pattern is significant.                                                  |
| scatter  | One is significant, but no pattern stands out, there are no replicates, and fitted noise can explain it. |
| small    | One is significant, and it is not scatter, but the departure is under `SMALL`.                           |
| misfit   | One is significant, it is not scatter, and the departure is `SMALL` or more.                             |
| untested | There are no more conditions than fitted directions, or there is no yardstick and nothing stands out.    |

Measurements that have neither stated errors nor replicates have no yardstick. They can still be a misfit, if a pattern
stands out or the departure is more than fitted noise may explain, but they can never be said to follow the curve.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from infer.checks.goodness_patterns import Pattern, find_patterns, pattern_shapes
from infer.checks.goodness_squares import (
    Squares,
    excess_spread,
    fitted_directions,
    hold_at_floors,
    p_value,
    replicate_scatter,
    residual_squares,
    squares_within_conditions,
)
from infer.checks.goodness_units import Evidence, Units, group_rows, reported_deviance, scale_of, sum_into_units
from infer.checks.record import Goodness, Verdict

# Every threshold here is a judgement.
ALARM = 0.005  # The significance of the tests against the yardstick. It is strict because every fit is tested.
PATTERN = 0.01  # The significance at which a pattern stands out from the rest of the residuals.
SMALL = 0.05  # A departure below this is not called a misfit, however significant it is.
# A departure is more than fitted noise may explain only if the data also reject, at this significance, a scatter that is
# smaller than the allowed one by this factor.
_TOO_WIDE_SIGNIFICANCE = 0.02
_TOO_WIDE_MARGIN = 1.5
_NOTABLE_ERRORS = 3  # A second condition is pointed out only if it is more than this many errors from the curve.

_LEAST_VARIANCE = 1e-12  # This avoids division by zero where measurements with no errors lie exactly on the curve.


@dataclass(frozen=True)
class Judgement:
    """The result of the test, with what is needed to explain it in words."""

    goodness: Goodness
    replicates: bool  # whether there are enough replicates to judge by
    overdispersed: bool  # whether the replicates scatter by significantly more than counting error
    axis: str | None  # the column along which the residuals form a pattern, if they do
    worst: list[np.ndarray]  # the rows of the conditions that lie furthest above and below the curve, the worse first


@dataclass(frozen=True)
class ConditionMeans:
    """The weighted mean of the residuals in each condition."""

    residual: np.ndarray
    variance: np.ndarray  # of that mean, by the yardstick; zero if there is no yardstick


def judge(evidence: Evidence) -> Judgement:
    """Test whether the expected values follow the observed ones. The module's docstring describes the numbered steps."""
    # 1. Units.
    row_condition, row_unit = group_rows(evidence)
    as_fitted = sum_into_units(evidence, row_condition, row_unit)

    # 2. The yardstick. Stated errors may be zero, so measurements get a nominal error in deciding what the fit could do.
    least_error = 0.0 if evidence.counting.errors is None else SMALL
    replicates = replicate_scatter(as_fitted, fitted_directions(as_fitted, least_error))
    variance = as_fitted.variance + replicates.scatter**2
    has_yardstick = replicates.scatter > 0 or as_fitted.have_errors
    weights = 1 / variance if has_yardstick else np.ones(len(variance))

    # 3. What the fit could absorb.
    units = hold_at_floors(as_fitted, evidence.floors, max(least_error, replicates.scatter))
    directions = fitted_directions(units, least_error)

    def conclude(
        verdict: Verdict, departure: float | None, p: float | None, axis: str | None, worst: list[np.ndarray]
    ) -> Judgement:
        deviance, dof = reported_deviance(evidence, units, fitted=directions.shape[1])
        goodness = Goodness(deviance, dof, departure, p, verdict, replicates.scatter or None, scale_of(evidence, units))
        return Judgement(goodness, replicates.dof > 0, replicates.p < ALARM, axis, worst)

    # 4. The lack of fit.
    lack = lack_of_fit(units, directions, weights)
    if lack.dof < 1:
        return conclude("untested", departure=None, p=None, axis=None, worst=[])

    # 5. The departure. Unlike the tests, it is measured from the curve as fitted, with nothing projected out.
    means = condition_means(as_fitted, weights, has_yardstick)
    departure = excess_spread(means.residual, means.variance, lack.dof)

    # 6. Patterns.
    shapes = pattern_shapes(evidence.conditions, row_condition)
    scatter_weights = _weights_if_scatter(units, variance, departure)
    patterns = find_patterns(units, shapes, directions, weights, scatter_weights, lack.dof, replicates.dof)
    clearest = clearest_pattern(patterns)
    axis = clearest.column if clearest else None
    if has_yardstick:
        p, departure = include_patterns(p_value(lack, replicates.dof), departure, patterns)
    else:
        p = clearest.p_against_rest if clearest else 1.0

    # 7. The verdict.
    too_wide = is_too_wide(departure, means, lack.dof, evidence.allowed)
    verdict = choose_verdict(
        p,
        departure,
        has_yardstick=has_yardstick,
        has_pattern=bool(axis),
        has_replicates=replicates.dof > 0,
        too_wide=too_wide,
    )
    worst = [np.flatnonzero(row_condition == condition) for condition in worst_conditions(means, departure)]
    return conclude(verdict, departure, p, axis, worst)


def lack_of_fit(units: Units, directions: np.ndarray, weights: np.ndarray) -> Squares:
    """Return the part of the residual sum of squares that lies between conditions, which a better curve could remove."""
    residual = residual_squares(units, directions, weights)
    pure_error = squares_within_conditions(units, directions, weights)
    return Squares(max(residual.total - pure_error.total, 0.0), residual.dof - pure_error.dof)


def condition_means(units: Units, weights: np.ndarray, has_yardstick: bool) -> ConditionMeans:
    """Average the residuals in each condition. With a yardstick, the weights are the inverses of their variances."""
    total_weight = np.bincount(units.condition, weights)
    residual = np.bincount(units.condition, weights * units.residual) / total_weight
    variance = 1 / total_weight if has_yardstick else np.zeros(len(total_weight))
    return ConditionMeans(residual, variance)


def _weights_if_scatter(units: Units, variance: np.ndarray, departure: float) -> np.ndarray:
    """Return the weights that the units should have if the departure were random scatter between conditions.

    The units of a condition would share that scatter, so averaging them would not reduce it. Each is therefore given its
    variance times the number of units in the condition.
    """
    units_in_condition = np.bincount(units.condition)[units.condition]
    return np.asarray(1 / (variance + departure**2 * units_in_condition + _LEAST_VARIANCE))


def clearest_pattern(patterns: list[Pattern]) -> Pattern | None:
    """Return the pattern that stands out most from the rest of the residuals, or None if none does so significantly."""
    standing_out = [pattern for pattern in patterns if pattern.p_against_rest < PATTERN]
    return min(standing_out, key=lambda pattern: pattern.p_against_rest, default=None)


def include_patterns(p: float, departure: float, patterns: list[Pattern]) -> tuple[float, float]:
    """Return the least p-value and the greatest departure, among the lack of fit and the significant patterns.

    Among many conditions, a smooth pattern can be clear although it adds too little to the total to show there.
    """
    for pattern in patterns:
        if pattern.p_against_errors < ALARM:
            p = min(p, pattern.p_against_errors)
            departure = max(departure, pattern.size)
    return p, departure


def is_too_wide(departure: float, means: ConditionMeans, dof: int, allowed: float) -> bool:
    """Return whether the departure is more than the `allowed` scatter, which the model's fitted noise may explain.

    A few small conditions can make a departure look large by chance. So the conditions must also be significantly further
    from the curve than a somewhat smaller scatter would put them. If no scatter is allowed, any departure is too wide.
    """
    if not departure > allowed:
        return False
    if not allowed:
        return True
    squares = np.sum(means.residual**2 / (means.variance + (allowed / _TOO_WIDE_MARGIN) ** 2))
    return bool(special.chdtrc(dof, squares) < _TOO_WIDE_SIGNIFICANCE)


def choose_verdict(
    p: float, departure: float, *, has_yardstick: bool, has_pattern: bool, has_replicates: bool, too_wide: bool
) -> Verdict:
    """Return the verdict, by the table in the module's docstring.

    A significant departure may be put down to scatter only if nothing speaks against that. Replicates do, because the
    scatter that they show is in the yardstick already.
    """
    if p >= ALARM:
        if has_yardstick:
            return "follows"
        if not (has_pattern or too_wide):
            return "untested"
    if not (has_pattern or has_replicates or too_wide):
        return "scatter"
    return "misfit" if departure >= SMALL else "small"


def worst_conditions(means: ConditionMeans, departure: float) -> list[int]:
    """Return the condition that lies furthest from the curve, and then the opposite extreme if that is notable too.

    Distances are in standard deviations that include the departure. So a precise condition that is slightly off does not
    outrank one that is far off.
    """
    standardised = means.residual / np.sqrt(means.variance + departure**2 + _LEAST_VARIANCE)
    extremes = {int(standardised.argmax()), int(standardised.argmin())}
    worst, *opposite = sorted(extremes, key=lambda condition: -abs(standardised[condition]))
    notable = means.residual**2 > _NOTABLE_ERRORS**2 * means.variance
    return [worst, *(condition for condition in opposite if notable[condition])]
