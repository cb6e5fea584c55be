"""Each step of the test of fit, on plain arrays: against textbook formulas, SciPy, and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from infer.checks.goodness import (
    ConditionMeans,
    choose_verdict,
    clearest_pattern,
    condition_means,
    include_patterns,
    is_too_wide,
    judge,
    lack_of_fit,
    worst_conditions,
)
from infer.checks.goodness_patterns import Pattern, find_patterns, new_directions, pattern_shapes
from infer.checks.goodness_squares import (
    excess_spread,
    fitted_directions,
    hold_at_floors,
    p_value,
    replicate_scatter,
    residual_squares,
    squares_within_conditions,
)
from infer.checks.goodness_units import Evidence, Units, count_deviances, group_rows, reported_deviance, sum_into_units
from infer.responses.likelihood import Counting


def evidence_for(observed, expected, dose, trials=np.inf, allowed=0.0, **counting):
    """Evidence from a curve whose log is a straight line in dose, with vague priors."""
    observed, expected, dose = (np.asarray(values, float) for values in (observed, expected, dose))
    slopes = 100 * expected[:, None] * np.vander(dose, 2)
    counting = Counting(np.full(len(dose), trials), **counting)
    return Evidence(observed, expected, slopes, np.full(2, -np.inf), counting, pd.DataFrame({"dose": dose}), allowed)


def units_of(evidence):
    return sum_into_units(evidence, *group_rows(evidence))


def replicated_units(variance=0.0):
    """Six conditions of four replicates, which scatter by 0.2. The fit is a straight line."""
    condition = np.repeat(np.arange(6), 4)
    residual = np.random.default_rng(0).normal(0, 0.2, 24)
    return Units(residual, np.full(24, variance), np.vander(condition, 2).astype(float), condition)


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
def test_a_squared_standardised_residual_is_the_likelihood_ratio_statistic(trials):
    observed = np.array([0.0, 9, 31, 52])
    expected = np.array([8.0, 12, 25, 45])

    def log_likelihood(mean):
        if np.isinf(trials):
            return stats.poisson.logpmf(observed, mean)
        return stats.binom.logpmf(observed, trials, mean / trials)

    deviances = 2 * (log_likelihood(observed) - log_likelihood(expected))
    evidence = evidence_for(observed, expected, range(4), trials)
    units = units_of(evidence)
    assert count_deviances(observed, expected, evidence.counting.trials) == pytest.approx(deviances)
    assert units.residual**2 / units.variance == pytest.approx(deviances)
    assert reported_deviance(evidence, units, fitted=2) == pytest.approx((deviances.sum(), 2))


def test_a_binomial_residual_is_the_empirical_log_odds_ratio():
    units = units_of(evidence_for([30], [20], [0], trials=50))
    assert units.residual[0] == pytest.approx(np.log((30.5 / 20.5) / (20.5 / 30.5)))


def test_residual_squares_are_those_of_weighted_least_squares():
    units = replicated_units()
    weights = np.linspace(1, 9, 24)
    with_a_copy = np.column_stack([units.slopes, units.slopes.sum(axis=1)])
    squares = residual_squares(units, with_a_copy, weights)
    assert squares.total == pytest.approx(polynomial_squares(units.condition, units.residual, 1, weights))
    assert squares.dof == 22


def test_with_no_counting_error_the_test_is_the_classical_f_test_of_lack_of_fit():
    units = replicated_units()
    pure_error = 3 * units.residual.reshape(6, 4).var(axis=1, ddof=1).sum()
    lack = polynomial_squares(units.condition, units.residual, 1) - pure_error
    within = squares_within_conditions(units, units.slopes, np.ones(24))
    assert (within.total, within.dof) == pytest.approx((pure_error, 18))

    replicates = replicate_scatter(units, units.slopes)
    squares = lack_of_fit(units, units.slopes, np.full(24, replicates.scatter**-2))
    assert p_value(squares, replicates.dof) == pytest.approx(stats.f.sf(lack / 4 / (pure_error / 18), 4, 18), rel=1e-3)


@pytest.mark.parametrize("variance", [0.0, 0.01, 0.5])
def test_replicate_scatter_is_the_pooled_variance_less_counting_error(variance):
    units = replicated_units(variance)
    pooled = units.residual.reshape(6, 4).var(axis=1, ddof=1).mean()
    replicates = replicate_scatter(units, units.slopes)
    assert replicates.scatter == pytest.approx(np.sqrt(max(pooled - variance, 0)), rel=1e-3)
    assert replicates.p == pytest.approx(stats.chi2.sf(18 * pooled / variance, 18) if variance else 0)


def test_copies_of_a_row_are_not_replicates():
    units = replicated_units()
    copies = Units(0.1 * np.sin(units.condition), units.variance, units.slopes, units.condition)
    assert replicate_scatter(copies, units.slopes).dof == 0


def test_a_slot_that_its_prior_holds_gives_no_direction():
    slopes = np.array([[1, 0.01], [1, -0.01], [1, 0.01], [1, -0.01]])
    directions = fitted_directions(Units(np.zeros(4), np.full(4, 0.01), slopes, np.arange(4)), least_error=0.0)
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
    means = condition_means(units, 1 / units.variance, has_yardstick=True)
    assert means.residual == pytest.approx([1.8, 5]) and means.variance == pytest.approx([0.2, 2])


def test_the_excess_spread_has_a_closed_form_for_equal_errors():
    residual = np.array([0.3, -0.2, 0.1, -0.4, 0.2])
    assert excess_spread(residual, np.full(5, 0.01), 4) == pytest.approx(np.sqrt(0.34 / 4 - 0.01))
    assert excess_spread(residual, np.ones(5), 4) == 0


def test_shapes_are_polynomials_in_ranks_or_indicators_of_levels():
    table = pd.DataFrame({"dose": [0, 1, 100] * 2, "sex": list("fffmmm"), "period": 1990})
    shapes = pattern_shapes(table, np.arange(6))
    assert list(shapes) == ["dose", "sex"]
    assert shapes["dose"][:3] == pytest.approx(np.array([[1, -1, 1], [1, 0, -0.5], [1, 1, 1]]))
    assert shapes["sex"].tolist() == [[1, 0]] * 3 + [[0, 1]] * 3


def test_a_cubic_adds_two_directions_to_a_line():
    x = np.linspace(-1, 1, 9)
    weights = np.linspace(1, 3, 9)
    added = new_directions(np.vander(x, 4), np.vander(x, 2), weights)
    assert added.T * weights @ added == pytest.approx(np.eye(2))
    assert added.T * weights @ np.vander(x, 2) == pytest.approx(np.zeros((2, 2)))


def test_a_pattern_is_tested_as_nested_polynomial_regressions_are():
    x = np.arange(12.0)
    residual = 0.1 * np.cos(x / 2) + np.random.default_rng(0).normal(0, 0.05, 12)
    units = Units(residual, np.full(12, 0.05**2), np.vander(x, 2), np.arange(12))
    weights = 1 / units.variance
    shapes = pattern_shapes(pd.DataFrame({"age": x}), units.condition)
    (pattern,) = find_patterns(units, shapes, units.slopes, weights, weights, lack_of_fit_dof=10, replicate_dof=0)
    line, cubic = (polynomial_squares(x, residual, degree, weights) for degree in (1, 3))
    assert pattern.p_against_errors == pytest.approx(stats.chi2.sf(line - cubic, 2))
    assert pattern.p_against_rest == pytest.approx(stats.f.sf((line - cubic) / 2 / (cubic / 8), 2, 8))

    twice = find_patterns(units, shapes | {"copy": shapes["age"]}, units.slopes, weights, weights, 10, 0)
    assert twice[0].p_against_rest == pytest.approx(2 * pattern.p_against_rest)


def test_only_significant_patterns_count():
    weak = Pattern("age", p_against_errors=0.02, p_against_rest=0.02, size=0.5)
    strong = Pattern("period", p_against_errors=1e-4, p_against_rest=1e-3, size=0.2)
    assert clearest_pattern([weak]) is None and clearest_pattern([weak, strong]) is strong
    assert include_patterns(0.3, 0.1, [weak, strong]) == (1e-4, 0.2)


def test_a_large_departure_in_imprecise_conditions_is_not_surely_too_wide():
    residual = np.array([0.4, -0.4, 0.4, -0.4])
    assert is_too_wide(0.3, ConditionMeans(residual, np.full(4, 1e-4)), dof=3, allowed=0.15)
    assert not is_too_wide(0.3, ConditionMeans(residual, np.full(4, 0.12)), dof=3, allowed=0.15)
    assert is_too_wide(0.3, ConditionMeans(residual, np.full(4, 0.12)), dof=3, allowed=0.0)


@pytest.mark.parametrize(
    "p, departure, facts, verdict",
    [
        (0.2, 0.3, "has_yardstick has_pattern too_wide", "follows"),
        (1e-4, 0.1, "has_yardstick", "scatter"),
        (1e-4, 0.1, "has_yardstick has_pattern", "misfit"),
        (1e-4, 0.1, "has_yardstick has_replicates", "misfit"),
        (1e-4, 0.4, "has_yardstick too_wide", "misfit"),
        (1e-4, 0.02, "has_yardstick has_pattern", "small"),
        (1.0, 0.1, "", "untested"),
        (1.0, 0.9, "too_wide", "misfit"),
        (0.008, 0.1, "has_pattern", "misfit"),
    ],
)
def test_the_table_of_verdicts(p, departure, facts, verdict):
    flags = {name: name in facts.split() for name in ("has_yardstick", "has_pattern", "has_replicates", "too_wide")}
    assert choose_verdict(p, departure, **flags) == verdict


def test_the_opposite_extreme_is_pointed_out_only_beyond_three_errors():
    variance = np.full(3, 0.01)
    assert worst_conditions(ConditionMeans(np.array([0.4, 0, -0.9]), variance), departure=0.5) == [2, 0]
    assert worst_conditions(ConditionMeans(np.array([0.2, 0, -0.9]), variance), departure=0.5) == [2]


def test_p_values_are_uniform_when_the_model_is_right_even_if_the_estimate_is_off():
    rng = np.random.default_rng(0)
    dose = np.arange(10.0)
    truth = 2000 * np.exp(-0.3 * dose)
    estimate = truth * np.exp(0.05 - 0.01 * dose)
    results = [judge(evidence_for(rng.poisson(truth), estimate, dose)).goodness for _ in range(200)]
    assert stats.kstest([result.p for result in results], "uniform").pvalue > 0.01
    assert sum(result.verdict != "follows" for result in results) <= 6


def test_a_bend_is_found_with_its_size_and_its_column():
    dose = np.linspace(-1, 1, 30)
    bend = 0.3 * (dose**2 - np.mean(dose**2))
    result = judge(evidence_for(np.random.default_rng(0).poisson(1e4 * np.exp(bend)), np.full(30, 1e4), dose))
    assert (result.goodness.verdict, result.axis) == ("misfit", "dose")
    assert result.goodness.departure == pytest.approx(bend.std(), rel=0.1)
