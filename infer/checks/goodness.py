"""The test of whether a curve fits the data, on plain arrays. `misfit.py` supplies those, and simulates where it must.

`judge` takes these steps:

1. Group the rows into *conditions*, at each of which the curve has one value, and into *units*, the replicates of a
   condition. Units are large enough for their residuals to be nearly normal on the log scale (`goodness_units.py`).
2. Estimate the scatter between replicates. With counting error or stated errors, it makes the *yardstick*. Average each
   condition, and regress out whatever a better estimate could remove (`goodness_squares.py`).
3. Estimate the *departure*: how far the conditions typically lie from the curve, beyond the yardstick, as a relative
   error. Enough data make any flaw significant, so its size matters too.
4. Test the total sum of squares against the yardstick, and search it for smooth patterns, for pooled groups that do not
   fit, and for single outliers (`goodness_patterns.py`).
5. If the noise has a dispersion and no replicates show its size, the departure may be random scatter. A dispersion can
   grow to absorb any total, so test each search against the rest of the residuals instead. The model is rejected only if
   both this and the test against the yardstick reject it, so its p-value is the larger of the two. Scatter that is
   significantly wider than real noise ever is counts as a rejection too.

Each p-value allows for the number of places in a search, and then for the number of searches.

| Verdict  | When                                                                                          |
|----------|-----------------------------------------------------------------------------------------------|
| follows  | The model is not rejected, and the yardstick explains the residuals.                          |
| scatter  | The model is not rejected, but only because its dispersion explains them.                     |
| small    | The model is rejected, but the departure, without any such scatter, is less than `SMALL`.     |
| misfit   | The model is rejected, by `SMALL` or more.                                                    |
| untested | There are no more conditions than fitted directions, or no yardstick and nothing stands out.  |
"""

from dataclasses import dataclass, field, replace

import numpy as np

from infer.checks.goodness_patterns import (
    Columns,
    Search,
    among,
    pattern_shapes,
    search_conditions,
    search_groups,
    search_patterns,
    tail_chance,
)
from infer.checks.goodness_squares import (
    Regression,
    Replicates,
    condition_means,
    excess_spread,
    hold_at_floors,
    replicate_scatter,
)
from infer.checks.goodness_units import (
    LEAST_SIZE,
    NO_GROUP,
    Evidence,
    Groups,
    group_rows,
    reported_deviance,
    scale_of,
    sum_into_units,
)
from infer.checks.record import Scale, Verdict

# Every threshold here is a judgement.
ALARM = 0.01  # The significance of all the tests together. It is strict because every fit is tested.
SMALL = 0.05  # A departure below this is not called a misfit, however significant it is.
# Scatter puts single conditions up to this many standard deviations from the curve. So one further out is worth pointing
# out, and a lone outlier counts as small up to this many times SMALL.
_NOTABLE_ERRORS = 3
# In a dozen rows, no test can tell a tall peak from very wide scatter. So scatter may explain only this much, on the log
# scale. Counts that scatter by more than a third are rare, but a measured fraction can be out by a factor of two.
_MOST_SCATTER_OF_COUNTS = 1 / 3
_MOST_SCATTER_OF_MEASUREMENTS = 0.75


@dataclass(frozen=True)
class Places:
    """Where the residuals show a misfit. It means something only if the model is rejected."""

    axis: str | None = None  # the column along which they form the clearest pattern
    interaction: Columns | None = None  # the pair of columns whose interaction is clearest
    groups: list[str] = field(default_factory=list)  # the pooled groups that do not fit, the worst first
    local_departure: float | None = None  # of the worst of those groups, or else of an outlier
    worst: list[np.ndarray] = field(default_factory=list)  # the rows of the conditions furthest from the curve


@dataclass(frozen=True)
class Judgement:
    """The result of the tests by the usual approximations. `p` is None if there was nothing to test."""

    deviance: float
    dof: int
    scale: Scale
    replicates: Replicates
    p: float | None = None
    p_by_yardstick: float | None = None  # None if there is no yardstick
    may_scatter: bool = False  # whether a fitted dispersion was allowed to explain the departure
    is_too_wide: bool = False  # whether the departure is more than any dispersion may explain
    departure: float | None = None
    # The part of the departure that counts against the model, or that of one group or outlier if greater.
    systematic_departure: float = 0.0
    is_irregular: bool = False  # whether some counts are small, or a parameter is held at zero
    places: Places = field(default_factory=Places)

    def verdict(self, is_rejected: bool) -> Verdict:
        """Return the verdict, by the table in the module's docstring, once it is known whether the model is rejected."""
        if is_rejected:
            return "misfit" if self.systematic_departure >= SMALL else "small"
        if self.p_by_yardstick is None:
            return "untested"
        return "scatter" if self.may_scatter and self.p_by_yardstick <= ALARM else "follows"


@dataclass(frozen=True)
class Searches:
    """The three searches of one regression, each with the p-values of its places."""

    patterns: Search[Columns]
    groups: Search[str]
    conditions: Search[int]
    p_patterns: np.ndarray
    p_groups: np.ndarray
    p_conditions: np.ndarray

    def p(self, *further: float) -> float:
        """Return the p-value of these searches and any further tests together."""
        least = [p.min() for p in (self.p_patterns, self.p_groups, self.p_conditions) if p.size] + list(further)
        return float(among(min(least), len(least))) if least else 1.0


def judge(evidence: Evidence) -> Judgement:
    """Test whether the expected values fit the observed ones. The module's docstring describes the numbered steps."""
    # 1. Units.
    row_condition, row_unit = group_rows(evidence)
    as_fitted = sum_into_units(evidence, row_condition, row_unit)
    groupings = [_of_conditions(groups, row_condition) for groups in evidence.groupings]

    # 2. The yardstick. Measurements may have no errors, so they get a nominal one in deciding what the fit could do.
    least_error = 0.0 if evidence.counting.errors is None else SMALL
    replicates = replicate_scatter(as_fitted, least_error)
    units = hold_at_floors(as_fitted, evidence.floors, max(least_error, replicates.scatter))
    means = condition_means(units, replicates.scatter, least_error, groupings)
    has_yardstick = bool(means.variance.all())
    by_yardstick = Regression(means)
    total = by_yardstick.squares
    fitted = len(units.residual) - replicates.dof - total.dof if replicates.dof else len(means.residual) - total.dof
    untested = Judgement(*reported_deviance(evidence, row_unit, fitted), scale_of(evidence, units), replicates)
    if total.dof < 1:
        return untested

    # 3. The departure.
    departure = excess_spread(means, total.dof)
    as_scatter = Regression(means, departure) if departure else by_yardstick

    # 4. The tests against the yardstick.
    shapes = pattern_shapes(evidence.conditions, row_condition)
    finest = (str(evidence.conditions.columns[0]), groupings[0].name) if groupings else ()
    # Replicates scatter more in some conditions than in others, and heavy tails are meant to allow outliers.
    seeks_outliers = not (replicates.dof or evidence.expects_outliers)

    def search(regression: Regression) -> tuple[Search[Columns], Search[str], Search[int]]:
        conditions = search_conditions(regression) if seeks_outliers else Search[int]([], *np.empty((5, 0)))
        return search_patterns(regression, shapes, finest), search_groups(regression, groupings), conditions

    parts = search(by_yardstick)
    against_errors = Searches(*parts, *(part.p_against_errors(replicates.dof) for part in parts))
    p_by_yardstick = against_errors.p(float(tail_chance(total.total, total.dof, replicates.dof)))

    # 5. The tests against the rest.
    parts = search(as_scatter) if departure else parts
    against_rest = Searches(*parts, *(part.p_against_rest() for part in parts))
    may_scatter = not has_yardstick or (evidence.fits_scatter and not replicates.dof)
    most_scatter = _MOST_SCATTER_OF_COUNTS if evidence.counting.errors is None else _MOST_SCATTER_OF_MEASUREMENTS
    p_of_width = 1.0
    if departure > most_scatter:
        p_of_width = float(tail_chance(Regression(means, most_scatter).squares.total, total.dof, replicates.dof))
    is_too_wide = p_of_width <= ALARM
    p_if_scatter = min(against_rest.p(), p_of_width) if is_too_wide else against_rest.p()
    if not has_yardstick:
        p = p_if_scatter
    else:
        p = max(p_by_yardstick, p_if_scatter) if may_scatter else p_by_yardstick

    # Among many conditions, a pattern can be clear although it adds too little to the total to show there.
    pattern_sizes = against_errors.patterns.sizes[against_errors.p_patterns <= ALARM]
    departure = max(departure, float(pattern_sizes.max(initial=0.0)))
    level = max(ALARM, p)  # Simulation may reject a model whose approximate p-value is above the alarm.
    places = _places(against_errors, against_rest, level, may_scatter, bool(replicates.dof))
    worst = [np.flatnonzero(row_condition == condition) for condition in worst_conditions(as_scatter)]
    systematic = departure
    if may_scatter and not is_too_wide:
        # Random scatter is then part of the model, so only the patterns count against it.
        systematic = max(_significant(against_rest.patterns, against_rest.p_patterns, level).values(), default=0.0)
    local = (places.local_departure or 0.0) / (1 if places.groups else _NOTABLE_ERRORS)
    return replace(
        untested,
        p=p,
        p_by_yardstick=p_by_yardstick if has_yardstick else None,
        may_scatter=may_scatter,
        is_too_wide=is_too_wide,
        departure=departure,
        systematic_departure=max(systematic, local),
        is_irregular=bool(evidence.sizes.min() < LEAST_SIZE) or units is not as_fitted,
        places=replace(places, worst=worst),
    )


def _of_conditions(groups: Groups, row_condition: np.ndarray) -> Groups:
    """Return the grouping with a member for each condition. One that was merged from several groups belongs to none."""
    member = np.empty(row_condition.max() + 1, int)
    member[row_condition] = groups.member
    member[row_condition[member[row_condition] != groups.member]] = NO_GROUP
    return replace(groups, member=member)


def _places(
    against_errors: Searches, against_rest: Searches, level: float, may_scatter: bool, has_replicates: bool
) -> Places:
    """Say where the misfit lies, by the tests that are significant at this `level`.

    A gross misfit in one place is significant against the errors in many others too. So a place is named if it stands out
    from the rest. The errors decide only for patterns that replicates confirm, and for groups when nothing stands out.
    """
    patterns = _significant(against_rest.patterns, against_rest.p_patterns, level)
    if has_replicates and not patterns:
        patterns = _significant(against_errors.patterns, against_errors.p_patterns, level)
    groups = _significant(against_rest.groups, against_rest.p_groups, level)
    outliers = _significant(against_rest.conditions, against_rest.p_conditions, level)
    if not (groups or patterns or may_scatter):
        groups = _significant(against_errors.groups, against_errors.p_groups, level)

    local_departure = None
    if groups:
        local_departure = _size_of(next(iter(groups)), against_errors.groups) or next(iter(groups.values()))
    elif outliers and against_rest.p_conditions.min() < against_rest.p_patterns.min(initial=1.0):
        local_departure = next(iter(outliers.values()))
    axis = next((columns[0] for columns in patterns if len(columns) == 1), None)
    interaction = next((columns for columns in patterns if len(columns) == 2), None)
    return Places(axis, interaction, list(groups), local_departure)


def _significant[Place](search: Search[Place], p: np.ndarray, level: float) -> dict[Place, float]:
    """Return the size of each significant place, the most significant first."""
    order = np.lexsort([-search.squares, p])
    sizes = search.sizes
    significant: dict[Place, float] = {}
    for index in order[p[order] <= level]:
        significant.setdefault(search.places[index], float(sizes[index]))
    return significant


def _size_of[Place](place: Place, search: Search[Place]) -> float:
    """Return the size of one place, or zero if it was not tested."""
    return float(search.sizes[search.places.index(place)]) if place in search.places else 0.0


def worst_conditions(as_scatter: Regression) -> list[int]:
    """Return the condition that lies furthest from the fitted curve, and then the opposite extreme if that is notable too.

    Distances are in standard deviations that include the departure. So a precise condition that is slightly off does not
    outrank one that is far off.
    """
    means = as_scatter.means
    standardised = means.residual * np.sqrt(as_scatter.weights)
    extremes = {int(standardised.argmax()), int(standardised.argmin())}
    worst, *opposite = sorted(extremes, key=lambda condition: -abs(standardised[condition]))
    notable = means.residual**2 > _NOTABLE_ERRORS**2 * means.variance
    return [worst, *(condition for condition in opposite if notable[condition])]
