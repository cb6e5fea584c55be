"""Each step of the test of fit, on plain arrays: against textbook formulas, SciPy, and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from infer.checks.goodness import ALARM, judge, worst_conditions
from infer.checks.goodness_patterns import among, pattern_shapes, search_conditions, search_patterns, tail_chance
from infer.checks.goodness_squares import (
    Means,
    Regression,
    condition_means,
    excess_spread,
    fitted_directions,
    hold_at_floors,
    replicate_scatter,
    squares_within_conditions,
)
from infer.checks.goodness_units import Evidence, Groups, Units, group_rows, reported_deviance, sum_into_units
from infer.responses.likelihood import Counting


def evidence_for(observed, expected, dose, trials=np.inf, fits_scatter=False, **counting):
    """Evidence from a curve whose log is a straight line in dose, with vague priors."""
    observed, expected, dose = (np.asarray(values, float) for values in (observed, expected, dose))
    slopes = 100 * expected[:, None] * np.vander(dose, 2)
    counting = Counting(np.full(len(dose), trials), **counting)
    return Evidence(
        observed, expected, slopes, np.full(2, -np.inf), counting, pd.DataFrame({"dose": dose}), fits_scatter
    )


def units_of(evidence):
    return sum_into_units(evidence, *group_rows(evidence))


def means_of(residual, variance, directions=None):
    count = len(residual)
    nothing = np.empty((count, 0))
    directions = nothing if directions is None else directions
    return Means(np.asarray(residual), np.broadcast_to(variance, count), directions, np.full(count, -1), nothing)


def verdict_of(evidence):
    result = judge(evidence)
    return result.verdict(result.p <= ALARM)


def replicated_units(variance=0.0):
    """Six conditions of four replicates, which scatter by 0.2. The fit is a straight line."""
    condition = np.repeat(np.arange(6), 4)
    residual = np.random.default_rng(0).normal(0, 0.2, 24)
    return Units(residual, np.full(24, variance), 100.0 * np.vander(condition, 2), condition)


def polynomial_squares(x, y, degree, weights=None):
    return np.polyfit(x, y, degree, w=None if weights is None else np.sqrt(weights), full=True)[1][0]


def test_large_counts_are_units_of_their_own():
    condition, unit = group_rows(evidence_for([50] * 4, [50] * 4, dose=[0, 0, 1, 1]))
    assert condition.tolist() == [0, 0, 1, 1] and unit.tolist() == [0, 1, 2, 3]


def test_experiments_are_the_replicates_unless_there_is_only_one():
    def unit_numbers(batches):
        return group_rows(evidence_for([50] * 4, [50] * 4, [0] * 4, batches=np.array(list(batches))))[1].tolist()

    assert unit_numbers("aabb") == [0, 0, 1, 1]
    assert unit_numbers("aaaa") == [0, 1, 2, 3]


def test_small_replicates_are_added_up():
    assert group_rows(evidence_for([1] * 8, [1] * 8, dose=[0] * 8))[1].tolist() == [0] * 8


def test_sparse_conditions_are_merged_by_rate_unless_glaringly_wrong():
    expected = [1, 3, 1, 3, 1, 1, 1, 50, 1]
    observed = [1, 3, 1, 3, 1, 1, 1, 50, 30]
    condition, _ = group_rows(evidence_for(observed, expected, dose=range(9)))
    assert condition.tolist() == [0, 1, 0, 1, 0, 0, 0, 2, 3]


@pytest.mark.parametrize("trials", [np.inf, 60])
def test_the_deviance_is_the_likelihood_ratio_statistic(trials):
    observed = np.array([0.0, 9, 31, 52])
    expected = np.array([8.0, 12, 25, 45])

    def log_likelihood(mean):
        if np.isinf(trials):
            return stats.poisson.logpmf(observed, mean)
        return stats.binom.logpmf(observed, trials, mean / trials)

    deviances = 2 * (log_likelihood(observed) - log_likelihood(expected))
    evidence = evidence_for(observed, expected, range(4), trials)
    assert reported_deviance(evidence, np.arange(4), fitted=2) == pytest.approx((deviances.sum(), 2))


@pytest.mark.parametrize("trials", [np.inf, 40])
def test_standardised_residuals_of_small_counts_have_mean_zero_and_variance_one(trials):
    counts = np.arange(40)
    chances = stats.poisson.pmf(counts, 6) if np.isinf(trials) else stats.binom.pmf(counts, trials, 6 / trials)
    evidence = evidence_for(counts, np.full(40, 6), counts, trials)
    units = sum_into_units(evidence, counts, counts)
    scores = units.residual / np.sqrt(units.variance)
    assert chances @ scores == pytest.approx(0, abs=0.012) and chances @ scores**2 == pytest.approx(1, abs=0.025)


def test_one_stated_error_of_zero_does_not_discard_the_others():
    units = units_of(evidence_for([1] * 4, [1] * 4, range(4), errors=np.array([0, 0.1, 0.2, 0.4])))
    assert np.sqrt(units.variance) == pytest.approx([0.2, 0.1, 0.2, 0.4])


def test_the_regression_is_weighted_least_squares():
    x = np.arange(24.0)
    residual = replicated_units().residual
    weights = np.linspace(1, 9, 24)
    with_a_copy = np.column_stack([np.vander(x, 2), x + 1])
    squares = Regression(means_of(residual, 1 / weights, with_a_copy)).squares
    assert (squares.total, squares.dof) == pytest.approx((polynomial_squares(x, residual, 1, weights), 22))


def test_compact_group_directions_are_the_same_as_a_column_for_each_group():
    rng = np.random.default_rng(0)
    group = np.arange(30) % 5
    effects = rng.normal(size=(30, 2))
    plain = means_of(rng.normal(size=30), rng.uniform(1, 2, 30), rng.normal(size=(30, 1)))
    columns = [np.eye(5)[group] * effect[:, None] for effect in effects.T]
    dense = Regression(replace(plain, directions=np.hstack([plain.directions, *columns])))
    compact = Regression(replace(plain, group=group, group_directions=effects))
    assert compact.residual == pytest.approx(dense.residual) and compact.freedom == pytest.approx(dense.freedom)


def test_with_no_counting_error_the_test_is_the_classical_f_test_of_lack_of_fit():
    units = replicated_units()
    pure_error = 3 * units.residual.reshape(6, 4).var(axis=1, ddof=1).sum()
    lack = polynomial_squares(units.condition, units.residual, 1) - pure_error
    within = squares_within_conditions(units, units.slopes, np.ones(24))
    assert (within.total, within.dof) == pytest.approx((pure_error, 18))

    replicates = replicate_scatter(units, 0.05)
    squares = Regression(condition_means(units, replicates.scatter, 0.05, [])).squares
    p = tail_chance(squares.total, squares.dof, replicates.dof)
    assert p == pytest.approx(stats.f.sf(lack / 4 / (pure_error / 18), 4, 18), rel=1e-3)


@pytest.mark.parametrize("variance", [0.0, 0.01, 0.5])
def test_replicate_scatter_is_the_pooled_variance_less_counting_error(variance):
    units = replicated_units(variance)
    pooled = units.residual.reshape(6, 4).var(axis=1, ddof=1).mean()
    replicates = replicate_scatter(units, 0.05)
    assert replicates.scatter == pytest.approx(np.sqrt(max(pooled - variance, 0)), rel=1e-3)
    assert replicates.p == pytest.approx(stats.chi2.sf(18 * pooled / variance, 18) if variance else 0)


def test_copies_of_a_row_are_not_replicates():
    units = replicated_units()
    copies = Units(0.1 * np.sin(units.condition), units.variance, units.slopes, units.condition)
    assert replicate_scatter(copies, 0.05).dof == 0


def test_a_slot_that_its_prior_holds_gives_no_direction():
    slopes = np.array([[1, 0.01], [1, -0.01], [1, 0.01], [1, -0.01]])
    directions = fitted_directions(slopes, slopes / 0.1)
    assert np.abs(directions) == pytest.approx(np.full((4, 1), 0.05))


@pytest.mark.parametrize("wanted_change, is_held", [(-3.0, True), (-0.5, False), (3.0, False)])
def test_a_parameter_is_held_only_if_the_data_would_take_it_below_zero(wanted_change, is_held):
    slopes = np.vander(np.arange(5.0), 2)
    units = Units(wanted_change * slopes[:, 0], np.full(5, 1e-4), slopes, np.arange(5))
    held = hold_at_floors(units, floors=np.array([-1.0, -np.inf]), scatter=0.0)
    assert held.residual == pytest.approx((wanted_change + is_held) * slopes[:, 0])
    assert held.slopes.any(axis=0).tolist() == [not is_held, True]


def test_condition_means_are_weighted_by_inverse_variance():
    units = Units(np.array([1.0, 2, 5]), np.array([1.0, 0.25, 2]), np.ones((3, 1)), np.array([0, 0, 1]))
    means = condition_means(units, 0.0, 0.0, [])
    assert means.residual == pytest.approx([1.8, 5]) and means.variance == pytest.approx([0.2, 2])


def test_the_excess_spread_has_a_closed_form_for_equal_errors():
    residual = np.array([0.3, -0.2, 0.1, -0.4, 0.2])
    assert excess_spread(means_of(residual, 0.01), 4) == pytest.approx(np.sqrt(0.34 / 4 - 0.01), rel=1e-3)
    assert excess_spread(means_of(residual, 1.0), 4) == 0


def test_shapes_are_polynomials_in_ranks_or_indicators_of_levels():
    table = pd.DataFrame({"dose": [0, 1, 100] * 2, "sex": list("fffmmm"), "period": 1990})
    shapes = dict(pattern_shapes(table, np.arange(6)))
    assert list(shapes) == [("dose",), ("sex",), ("dose", "sex")]
    assert shapes["dose",][:3] == pytest.approx(np.array([[1, -1, 1], [1, 0, -0.5], [1, 1, 1]]))
    assert shapes["sex",].tolist() == [[1, 0]] * 3 + [[0, 1]] * 3


def test_patterns_and_outliers_are_tested_as_nested_regressions_are():
    x = np.arange(12.0)
    residual = 0.1 * np.cos(x / 2) + np.random.default_rng(0).normal(0, 0.05, 12)
    weights = np.full(12, 0.05**-2)
    regression = Regression(means_of(residual, 1 / weights, np.vander(x, 2)))
    patterns = search_patterns(regression, pattern_shapes(pd.DataFrame({"age": x}), np.arange(12))[:1], ())
    line, cubic = (polynomial_squares(x, residual, degree, weights) for degree in (1, 3))
    assert patterns.p_against_errors(0) == pytest.approx([stats.chi2.sf(line - cubic, 2)])
    assert patterns.p_against_rest() == pytest.approx([stats.f.sf((line - cubic) / 2 / (cubic / 8), 2, 8)])

    others = polynomial_squares(x[1:], residual[1:], 1, weights[1:])
    p = stats.f.sf((line - others) / (others / 9), 1, 9)
    assert search_conditions(regression).p_against_rest()[0] == pytest.approx(1 - (1 - p) ** 12)
    assert among(1e-30, 12) / 1e-30 == pytest.approx(12)


def test_the_opposite_extreme_is_pointed_out_only_beyond_three_errors():
    assert worst_conditions(Regression(means_of([0.4, 0, -0.9], 0.01), 0.5)) == [2, 0]
    assert worst_conditions(Regression(means_of([0.2, 0, -0.9], 0.01), 0.5)) == [2]


def test_p_values_hold_when_the_model_is_right_even_if_the_estimate_is_off():
    rng = np.random.default_rng(0)
    dose = np.arange(10.0)
    truth = 2000 * np.exp(-0.3 * dose)
    estimate = truth * np.exp(0.05 - 0.01 * dose)
    p = np.array([judge(evidence_for(rng.poisson(truth), estimate, dose)).p for _ in range(300)])
    assert np.mean(p <= ALARM) <= 0.03 and 0.05 < np.mean(p <= 0.1) < 0.14


def test_a_bend_is_found_with_its_size_and_its_column_wherever_the_estimate_lies():
    dose = np.linspace(-1, 1, 30)
    bend = 0.3 * (dose**2 - np.mean(dose**2))
    observed = np.random.default_rng(0).poisson(1e4 * np.exp(bend))
    for estimate in (np.full(30, 1e4), 1.2e4 * np.exp(0.1 * dose)):
        evidence = evidence_for(observed, estimate, dose)
        assert (verdict_of(evidence), judge(evidence).places.axis) == ("misfit", "dose")
        assert judge(evidence).departure == pytest.approx(bend.std(), rel=0.1)


def test_wide_random_scatter_is_no_misfit_but_one_gross_outlier_is():
    rng = np.random.default_rng(0)
    expected = np.full(20, 1e3)

    def scattered(dispersion, factor=1.0):
        means = factor * expected * rng.gamma(dispersion**-2, dispersion**2, 20)
        return evidence_for(rng.poisson(means), expected, np.arange(20), fits_scatter=True)

    assert sum(verdict_of(scattered(0.3)) != "scatter" for _ in range(200)) <= 6
    outlier = scattered(0.1, np.where(np.arange(20) == 7, 4, 1))
    assert verdict_of(outlier) == "misfit" and judge(outlier).places.worst[0].tolist() == [7]


def pooled(rng, count, cases, odd=1.0, dispersion=0.0, slope_spread=0.0):
    """Groups of eight ages, nested in regions of five. The first group's fourth age is multiplied by `odd`."""
    group, age = np.divmod(np.arange(8 * count), 8)
    expected = cases * np.exp(0.4 * (age - 4) + rng.normal(0, 0.3, count)[group])
    means = expected * np.where((group == 0) & (age == 3), odd, 1)
    means = means * np.exp(rng.normal(0, slope_spread, count)[group] * (age - 4))
    if dispersion:
        means = means * rng.gamma(dispersion**-2, dispersion**2, len(age))
    groupings = tuple(
        Groups(name, [str(label) for label in np.unique(member)], member, expected[:, None])
        for name, member in (("registry", group), ("region", group // 5))
    )
    conditions = pd.DataFrame({"age": age, "registry": group.astype(str), "region": (group // 5).astype(str)})
    evidence = evidence_for(rng.poisson(means), expected, age, fits_scatter=dispersion > 0)
    return replace(evidence, conditions=conditions, groupings=groupings)


@pytest.mark.parametrize("count, cases, runs", [(5, 100, 100), (200, 8, 20)])
def test_pooled_groups_that_fit_are_left_alone(count, cases, runs):
    rng = np.random.default_rng(0)
    assert sum(verdict_of(pooled(rng, count, cases)) != "follows" for _ in range(runs)) <= max(0.03 * runs, 1)


@pytest.mark.parametrize("dispersion", [0.0, 0.05])
def test_one_odd_group_is_named_among_588(dispersion):
    evidence = pooled(np.random.default_rng(0), 588, 300, odd=3, dispersion=dispersion)
    assert verdict_of(evidence) == "misfit" and judge(evidence).places.groups[0] == "registry 0"


def test_groups_whose_slopes_differ_are_not_taken_for_scatter():
    evidence = pooled(np.random.default_rng(0), 60, 300, dispersion=0.05, slope_spread=0.05)
    assert verdict_of(evidence) == "misfit" and judge(evidence).places.interaction == ("age", "registry")
