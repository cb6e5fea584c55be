"""Effects of birth cohort, period and covariates on the quantities that data identify in a mechanism."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import infer
import likelihoods as lk
from infer.problem.building import build_problem
from infer.problem.scaling import scalable_in
from infer.responses.options import Options

TREND = 0.004  # in the log of net growth, for each year of birth
SOJOURN = 65.0
INITIATION_OVER_DIVISION = 0.03


def true_rate(age_from, age_to, born):
    """Return the mean hazard in a band, by integrating the backward equation of the two-stage model."""
    growth = 0.13 * np.exp(TREND * (born - 1930))
    division = 10.0
    transformation = growth**2 / np.expm1(growth * SOJOURN) / division

    def slopes(_, state):
        chance = state[0]
        return [growth * chance - division * chance**2 + transformation * (1 - chance), chance]

    integral = solve_ivp(slopes, (0, age_to), [0, 0], t_eval=[age_from, age_to], rtol=1e-8, atol=1e-16).y[1]
    return INITIATION_OVER_DIVISION * division * np.diff(integral)[0] / (age_to - age_from)


@pytest.fixture(scope="module")
def rows():
    cells = [(age, age + 5, period) for period in range(1970, 2000, 5) for age in range(30, 85, 5)]
    frame = pd.DataFrame(cells, columns=["age_from", "age_to", "period"]).assign(person_years=3e6)
    rates = [true_rate(start, end, period - start) for start, end, period in cells]
    return frame.assign(cases=np.random.default_rng(1).poisson(frame.person_years * rates))


@pytest.fixture(scope="module")
def fitted(rows):
    return infer.fit(
        lk.ClonalExpansion(division=10), rows, vary={"net_growth": "cohort"}, noise="poisson", method="mle"
    )


def problem_for(model, rows, **vary):
    return build_problem(model, infer.read(rows), Options.of({"vary": vary}))


def with_effects(problem, size):
    theta = problem.theta_of(problem.prior_middle)
    theta[problem.slots_with("effect")] = size
    return list(theta)


def test_a_cohort_trend_in_net_growth_is_recovered(fitted):
    summary = fitted.summary()
    effect = summary.loc["net_growth_effect[cohort]"]
    assert abs(effect.estimate - TREND) < 3 * effect.sd < 0.2 * TREND
    assert summary.estimate["sojourn_time"] == pytest.approx(SOJOURN, rel=0.02)


def test_a_period_is_a_cross_section_of_cohorts_also_after_loading(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    across = infer.load(tmp_path / "fit.nc").predict(ages=[50, 70], period=1990)
    assert across.cohort.tolist() == [1942.5, 1922.5]
    for row in across.itertuples():
        along = fitted.predict(ages=row.age, cohort=row.cohort)
        assert row.incidence == pytest.approx(along.incidence[0])
        assert row.incidence == pytest.approx(true_rate(row.age - 0.01, row.age + 0.01, row.cohort), rel=0.03)


@pytest.mark.parametrize("rates", [[1e-7], [1e-6, 1e-4]])
@pytest.mark.parametrize("name", ["net_growth", "sojourn_time", "initiation_over_division"])
def test_a_quantity_changes_alone(name, rates):
    def reported(model):
        return {key: float(each.back(each.value)) for key, each in model.fitting_hints.derived().items()}

    model = lk.ClonalExpansion(rates, division=0.2, death=0.05, transformation=1e-7, cells=1e7)
    changed = model.with_values(scalable_in(model)[name].parameters(model, 1.6))
    assert changed.death > 0
    for key in ("net_growth", "sojourn_time", "initiation_over_division"):
        assert reported(changed)[key] / reported(model)[key] == pytest.approx(1.6 if key == name else 1, rel=1e-4)


def test_a_wrapped_model_is_bound_to_future_periods_and_a_spline_keeps_its_last_value(rows):
    model = lk.AnyOf(lk.Frailty(lk.ClonalExpansion()), lk.Exponential())
    problem = problem_for(model, rows, initiation="bs(cohort, df=4)")
    future = pd.DataFrame(
        {"age_from": [30, 30, 60, 50], "age_to": [35, 35, 65, 55], "period": [1995, 2020, 2000, 1990]}
    )
    bound, _ = problem.bind(with_effects(problem, [0.1, -0.2, 0.3, 0.4]), future)
    rates = next(leaf.value for leaf in bound.walk_leaves() if leaf.path[-2:] == ("rates", 0))
    assert rates[0] == pytest.approx(rates[1]) and rates[2] == pytest.approx(rates[3])
    assert rates[0] != pytest.approx(rates[2])


def test_two_routes_are_named_as_they_are_reported(rows):
    problem = problem_for(
        lk.AnyOf(lk.ClonalExpansion(), lk.ClonalExpansion()), rows, **{"routes[1].net_growth": "cohort"}
    )
    bound, _ = problem.bind(with_effects(problem, 0.1))
    assert [route.differs_by_row for route in bound.routes] == [False, True]


def test_a_factor_of_cohorts_is_not_extrapolated(rows):
    problem = problem_for(lk.ArmitageDoll(), rows, rate="C(cohort)")
    with pytest.raises(infer.InputError, match="no effect for cohort = 1970, which the data lack"):
        problem.bind(with_effects(problem, 0.1), pd.DataFrame({"age_from": [30], "age_to": 35, "period": 2000}))


def test_what_cannot_be_varied_is_explained(rows):
    with pytest.raises(infer.InputError, match=r"cannot be varied by itself\. You can vary net_growth, sojourn_time"):
        problem_for(lk.ClonalExpansion(), rows, division_times_transformation="cohort")
    with pytest.raises(infer.InputError, match="at least two periods"):
        problem_for(lk.ClonalExpansion(), rows[rows.period == 1970], net_growth="cohort")
