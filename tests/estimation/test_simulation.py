"""Simulated tables are hidden and censored as the real one was, and give valid p-values."""

from itertools import count, islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import case, fit

import infer
import likelihoods as lk
from infer.estimation.simulation import for_simulation, simulated_outcomes, simulated_p


def tables(result, how_many=20):
    estimate = result.analysis.estimate
    problem = for_simulation(estimate.problem)
    outcomes = islice(simulated_outcomes(problem, estimate.all_draws[0], np.random.default_rng(0)), how_many)
    return pd.concat(problem.with_outcomes(each).frame for each in outcomes)


def test_small_counts_are_suppressed_in_every_row():
    data = infer.read(case("conclusions/suppressed_years.csv"), suppressed="1-15")
    drawn = tables(fit(lk.ArmitageDoll(), data, method="mle"))
    hidden = drawn.cases_max.notna()
    assert not drawn.cases[~hidden].between(1, 15).any() and (drawn.cases[hidden] == 1).all()
    assert hidden.mean() == pytest.approx(data.frame.cases_max.notna().mean(), abs=0.05)


def test_common_inspections_are_kept_and_counts_become_individuals():
    data = infer.EventTimes(time=[0, 10, 30, 40], time_max=[10, 20, 40, np.inf], weight=[10, 30, 20, 40])
    drawn = tables(fit(lk.Weibull(), data, method="mle"))
    failed = drawn[drawn.event == 1]
    assert len(drawn) == 20 * 100 and set(zip(failed.time, failed.time_max, strict=True)) == {
        (0, 10),
        (10, 20),
        (20, 30),
        (30, 40),
    }
    assert set(drawn.time[drawn.event == 0]) == {40} and drawn.event.mean() == pytest.approx(0.6, abs=0.05)


def test_units_that_are_inspected_once_stay_so():
    rng = np.random.default_rng(0)
    seen_at = rng.uniform(1, 20, 300)
    failed = 10 * rng.weibull(2, 300) < seen_at
    data = infer.EventTimes(time=np.where(failed, 0, seen_at), time_max=np.where(failed, seen_at, np.inf))
    drawn = tables(fit(lk.Weibull(), data, method="mle"))
    np.testing.assert_allclose(np.where(drawn.event == 1, drawn.time_max, drawn.time), np.tile(seen_at, 20))
    assert (drawn.time[drawn.event == 1] == 0).all() and drawn.event.mean() == pytest.approx(failed.mean(), abs=0.03)


def test_units_that_a_fault_log_leaves_out_can_fail():
    log = infer.RepairLog({"unit": list("abc"), "failed": [1, 5, 8], "repaired": [2, 7, 9]}, fleet=10, window=(0, 10))
    result = fit(lk.Exponential(), log, method="mle")
    problem = for_simulation(result.analysis.estimate.problem)
    assert (problem.likelihood.weights == 1).all()
    assert problem.pointwise(result.analysis.estimate.all_draws).sum() == pytest.approx(result.log_likelihood)


def test_the_sequential_p_value_is_valid_and_stops_early():
    rng = np.random.default_rng(0)
    found = [simulated_p(rng.normal(), (rng.normal() for _ in count()), 199, 10) for _ in range(3000)]
    for level in (0.01, 0.05, 0.25):
        assert stats.binomtest(sum(each.p <= level for each in found), 3000, level).pvalue > 0.01
    assert np.mean([each.tables for each in found]) < 50
    assert simulated_p(9.0, iter([0.0] * 99), 99, 10).is_bound and simulated_p(0.0, iter([np.nan] * 99), 99, 10) is None


def test_a_simulated_p_does_not_depend_on_the_order_of_rows_or_the_names_of_groups():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"arm": np.repeat(["a", "b"], 10), "age_from": np.tile(np.arange(30, 80, 5), 2)})
    frame = frame.assign(age_to=frame.age_from + 5, person_years=1e4, cases=rng.poisson((frame.age_from / 60) ** 4))
    other = frame.sample(frac=1, random_state=0).replace({"arm": {"a": "z"}})
    found = [
        fit(lk.ArmitageDoll(), infer.Incidence(each), vary={"rate": "arm"}, method="mle").contrast("arm")
        for each in (frame, other)
    ]
    assert "simulated" in found[0].verdict and found[0].p == found[1].p
