"""Predictions for a period or a birth cohort: against the observed rates, a known truth and SciPy's quadrature."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from support import case, fit

import infer
import likelihoods as lk
from infer.problem.conditions import grid_for
from infer.responses.calendar_curves import CalendarCurves
from infer.terms.base import Values
from infer.terms.calendar import Calendar

pytestmark = pytest.mark.filterwarnings("ignore::infer.FitWarning")

MLE = {"method": "mle", "noise": "poisson"}
PERSON_YEARS = 1e10  # so many that counting error plays no part


def true_rate(age, born):
    return 1e-3 * (age / 60) ** 5 * np.exp(0.01 * (born - 1930) + 0.3 * np.sin((born - 1930) / 12))


def simulated(period_length, band_width):
    """Rows without noise, whose periods are named by their first year."""
    rows = []
    for start in range(1980, 2000, period_length):
        middle = start + period_length / 2
        for age in range(40, 80, band_width):
            rate = quad(lambda a, middle=middle: true_rate(a, middle - a), age, age + band_width)[0] / band_width
            rows.append([age, age + band_width, start, round(rate * PERSON_YEARS), PERSON_YEARS])
    return pd.DataFrame(rows, columns=["age_from", "age_to", "period", "cases", "person_years"])


@cache
def bladder(adjust, drift=None):
    return fit(lk.ArmitageDoll(), "italian-bladder", adjust=adjust, drift=drift, **MLE)


@pytest.fixture(scope="module")
def one_period():
    return fit(lk.ArmitageDoll(), case("incidence/one_period.csv"), adjust="drift", drift=0.03, missed=0.2, **MLE)


def estimates(result, **conditions):
    """The predictions of a maximum-likelihood fit, without the cost of their intervals."""
    estimate = result.analysis.estimate
    evaluate, backs = estimate.curves(grid_for(estimate.problem, None, conditions))
    return [back(values[0]) for back, values in zip(backs.values(), evaluate(estimate.all_draws), strict=True)]


def fitted_at_middles(result):
    """The fitted rate of each row of a power law, moved from the mean over its band to the middle of the band."""
    rows = result.data.frame
    stages = result.summary().estimate["stages"]
    mean = (rows.age_to**stages - rows.age_from**stages) / (rows.age_to - rows.age_from)
    middle = stages * ((rows.age_from + rows.age_to) / 2) ** (stages - 1)
    return (result.residuals().expected.to_numpy() / rows.person_years * middle / mean).to_numpy()


def points(ax, label):
    (dots,) = [collection for collection in ax.collections if collection.get_label() == label]
    return np.asarray(dots.get_offsets())[:, 1]


@pytest.mark.slow
def test_a_count_of_stages_predicts_the_period_that_was_observed():
    result = infer.count_stages(case("incidence/one_period.csv"))
    assert result.predict(ages=[32.5, 57.5]).incidence.tolist() == pytest.approx([181 / 4e7, 6191 / 4e7], rel=0.1)


def test_one_period_gives_its_own_curve_and_says_so(one_period, caplog):
    predicted = one_period.predict(ages=[52.5, 62.5])
    np.testing.assert_allclose(predicted.incidence, fitted_at_middles(one_period)[[4, 6]])
    assert set(predicted.curve_of) == {"period"}
    assert "shown for the period of the data" in caplog.text and "complete registration" in caplog.text


def test_naming_the_one_period_changes_no_number(one_period):
    rows = one_period.data.frame.assign(period=2010)
    named = fit(lk.ArmitageDoll(), rows, adjust="drift", drift=0.03, missed=0.2, **MLE)
    predicted = named.predict()
    assert set(predicted.period) == {2010} and "extrapolated" not in predicted
    np.testing.assert_allclose(predicted.incidence, one_period.predict().incidence, rtol=1e-4)
    np.testing.assert_allclose(estimates(named, ages=60, cohort=1950.5)[0], estimates(named, ages=60)[0])


def test_points_that_are_called_data_are_the_data(one_period):
    ax = one_period.plot()
    np.testing.assert_allclose(points(ax, "data"), one_period.data["cases"] / 400)
    ages, heights = ax.lines[0].get_data()
    np.testing.assert_allclose(heights, 1e5 * estimates(one_period, ages=ages)[0])
    assert "period of the data" in ax.get_legend().get_title().get_text()


def test_adjusted_points_are_not_called_data():
    ax = bladder("cohort").plot()
    assert len(points(ax, "adjusted rates")) == 55
    assert not any("data" in label for label in ax.get_legend_handles_labels()[1])


@pytest.mark.parametrize("period_length, band_width", [(5, 5), (1, 5), (5, 1)])
def test_a_cohort_is_a_year_of_birth(period_length, band_width):
    result = fit(lk.ArmitageDoll(), simulated(period_length, band_width), adjust="cohort", **MLE)
    ages = np.array([55.0, 60, 65])
    np.testing.assert_allclose(estimates(result, ages=ages, cohort=1930)[0], true_rate(ages, 1930), rtol=0.015)
    born = 1990 + period_length / 2 - ages
    np.testing.assert_allclose(estimates(result, ages=ages, period=1990)[0], true_rate(ages, born), rtol=0.015)


@pytest.mark.parametrize("adjust", ["period", "cohort", "drift", "both"])
def test_the_curves_of_the_periods_pass_through_the_fitted_rates(adjust):
    result = fit(lk.FreeHazard(), "italian-bladder", adjust=adjust, **MLE)
    rows = result.data.frame
    rates = estimates(result, ages=np.arange(27.5, 80, 5), period=rows.period.unique())[0]
    fitted = rows.assign(rate=result.residuals().expected.to_numpy() / rows.person_years)
    np.testing.assert_allclose(rates, fitted.sort_values(["period", "age_from"]).rate, rtol=1e-6)


@pytest.mark.parametrize("time", [{"period": 1965}, {"cohort": 1903}])
@pytest.mark.parametrize(
    "model, options",
    [
        (lk.ArmitageDoll(), {"adjust": "both"}),
        (lk.ArmitageDoll(), {"adjust": "drift", "drift": "period"}),
        (lk.FreeHazard(), {"adjust": "both"}),
        (lk.ArmitageDoll(stages=1.5), {"adjust": "cohort"}),
    ],
)
def test_the_cumulative_risk_is_the_integral_along_the_same_curve(model, options, time):
    result = fit(model, "italian-bladder", **options, **MLE)
    problem = result.analysis.estimate.problem
    life, values = problem.bind(list(result.analysis.estimate.all_draws[0]))
    ((scale, year),) = time.items()
    curve = CalendarCurves(problem.likelihood.calendar, scale, np.array([year]))

    def rate(age):
        return np.exp(curve.log_rate(life, values, np.array([age])))[0]

    ages = [0, 31, 74]
    band_edges = np.arange(25, 80, 5)
    pieces = [quad(rate, *ends, epsabs=0, epsrel=1e-6, points=band_edges)[0] for ends in [(0, 31), (31, 74)]]
    rates, risks = estimates(result, ages=ages, **time)
    np.testing.assert_allclose(rates[1:], [rate(age) for age in ages[1:]])
    np.testing.assert_allclose(risks, -np.expm1(-np.cumsum([0, *pieces])), rtol=1e-4)


@pytest.mark.parametrize("adjust, scale", [("cohort", "cohort"), ("period", "period"), ("drift", "cohort")])
def test_the_default_curve_is_that_of_the_time_it_names(adjust, scale):
    default = bladder(adjust).predict(ages=[40, 70])
    rates, risks = estimates(bladder(adjust), ages=[40, 70], **{scale: default[scale][0]})
    np.testing.assert_allclose([rates, risks], [default.incidence, default.cumulative_risk])


def test_a_curve_that_nobody_follows_is_called_a_reference(caplog):
    predicted = bladder("both").predict(ages=60)
    assert predicted.curve_of[0] == "reference"
    assert f"born around {predicted.cohort[0]:g}, at the rates of {predicted.period[0]:g}." in caplog.text


def test_times_beyond_the_data_are_flagged():
    with pytest.warns(infer.FitWarning, match="the years 1955 to 1980"):
        assert bladder("drift").predict(ages=60, period=[1975, 1980]).extrapolated.tolist() == [False, True]
    assert bladder("drift").predict(ages=[30, 60], cohort=1900).extrapolated.tolist() == [True, False]


def test_a_period_that_is_a_covariate_also_places_the_curve():
    result = fit(lk.ArmitageDoll(), "italian-bladder", adjust="cohort", vary={"cells": "C(period)"}, **MLE)
    row = result.data.frame.eval("age_from == 60 and period == 1970").to_numpy()
    np.testing.assert_allclose(estimates(result, ages=62.5, period=1970)[0], fitted_at_middles(result)[row])
    with pytest.raises(infer.InputError, match="vary by period"):
        result.predict(cohort=1900)


def test_each_group_has_its_own_drift():
    rows = simulated(5, 5)
    rising = rows.assign(cases=(rows.cases * np.exp(0.02 * (rows.period - rows.age_from - 1930))).round())
    both = pd.concat([rows.assign(cohort="a"), rising.assign(cohort="b")], ignore_index=True)
    result = fit(lk.ArmitageDoll(), both, adjust="drift", vary={"drift": "cohort", "rate": "cohort"}, **MLE)
    rates = estimates(result, ages=42.5, period=1995, cohort=["a", "b"])[0]
    assert np.log(rates[1] / rates[0]) == pytest.approx(0.5, abs=0.05)


def test_effects_by_class_change_half_way_between_the_periods():
    table = infer.Incidence(simulated(5, 5))
    calendar = Calendar(table, "period", "cohort", smooth=False)
    values = Values(lists={"period": [1.0, 2.0, 3.0]})
    years = np.array([1900, 1980.1, 1984.9, 1985.1, 1989.9])
    at_rows = calendar.log_ratio(values)
    first, second = (at_rows[table["period"] == period][0] for period in (1980, 1985))
    assert calendar.log_ratio_at(values, years, years - 50).tolist() == [first, first, first, second, second]


def test_a_time_that_means_nothing_is_refused(one_period):
    for result, times, message in [
        (bladder("drift"), {"period": 1960, "cohort": 1900}, "not both"),
        (bladder("drift"), {"period": "recent"}, "as numbers"),
        (bladder("drift"), {"cohort": np.inf}, "Give a year"),
        (bladder(None), {"period": 1960}, "no effects of calendar time"),
        (one_period, {"cohort": 1900}, "does not say which years"),
    ]:
        with pytest.raises(infer.InputError, match=message):
            result.predict(**times)


def test_the_command_line_gives_a_curve_for_each_cohort(cli, tmp_path):
    bladder("drift").save(tmp_path / "fit.nc")
    _, out, err = cli("predict", tmp_path / "fit.nc", "--ages", "60,65", "--at", "cohort=1900,1910", "--json")
    assert [(row["cohort"], row["age"]) for row in json.loads(out)] == [(1900, 60), (1900, 65), (1910, 60), (1910, 65)]
    assert "people born in 1900 and 1910" in err
