"""Tables of period and cohort effects, drifts and open age bands, against simulated truth and direct calculation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from support import case, fit, quiet

import infer
import likelihoods as lk
from infer.problem.building import build_problem
from infer.responses.options import Options
from infer.results import storage
from likelihoods.observations import incidence

MLE = {"method": "mle", "noise": "poisson"}


@pytest.fixture(scope="module")
def trend():
    return fit(lk.ArmitageDoll(), case("incidence/cohort_trend.csv"), adjust="both", **MLE)


def test_the_table_of_results_includes_the_drift_and_every_level(trend):
    summary = trend.summary()
    assert summary.estimate["cohort[1960]"] == pytest.approx(1.2, abs=0.1)  # its standard error is 0.04
    assert summary.loc["cohort[1920]", ["estimate", "lower", "upper"]].tolist() == [0, 0, 0]
    effects = trend.calendar_effects()
    assert effects.year.tolist() == [*range(1970, 2005, 5), *range(1890, 1975, 5)]
    rows = summary.loc[effects.scale + effects.year.map("[{:g}]".format), ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(np.exp(rows), effects[["rate_ratio", "lower", "upper"]], rtol=1e-3)


def test_the_effects_are_those_plotted_printed_and_saved(trend, tmp_path):
    effects = trend.calendar_effects()
    cohorts = effects[effects.scale == "cohort"]
    np.testing.assert_allclose(trend.plot().figure.axes[2].lines[1].get_xydata(), cohorts[["year", "rate_ratio"]])
    plain = json.loads(json.dumps(trend.to_dict(), allow_nan=False))
    pd.testing.assert_frame_equal(pd.DataFrame(plain["calendar_effects"]), effects)
    assert plain["drifts"][0]["percent_per_year"] == pytest.approx(100 * np.expm1(0.03), abs=0.15)
    for text in (repr(trend), trend.report()):
        assert "cohort 1960" in text and "net drift" in text
    trend.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(infer.load(tmp_path / "fit.nc").drifts(), trend.drifts())


def test_cohorts_are_named_by_year_of_birth():
    result = fit(lk.ArmitageDoll(), case("incidence/annual_peak_born_1945.csv"), adjust="cohort", **MLE)
    peak = result.summary().estimate.filter(like="cohort[").idxmax()
    assert peak in ("cohort[1945]", "cohort[1946]")


def test_an_earlier_format_keeps_its_labels():
    table = infer.read(case("incidence/annual_peak_born_1945.csv"))
    options = Options({"adjust": "cohort"})
    assert "cohort[1908]" in build_problem(lk.ArmitageDoll(), table, options).slot_names
    assert "cohort[1910]" in build_problem(lk.ArmitageDoll(), table, storage._from_format_2(options, table)).slot_names


@pytest.mark.parametrize("assigned_to", ["cohort", "period"])
def test_drifts_are_those_of_the_design_of_the_nci_tool(assigned_to):
    """The tool's net drift is the coefficient of the cohort, beside deviations that have no trend over the cells."""
    result = fit(lk.FreeHazard(), "italian-bladder", adjust="both", drift=assigned_to, **MLE)
    cells = result.data.frame.assign(cohort=lambda rows: rows.period - rows.age_from)
    columns = [np.ones(len(cells)), cells.age_from - 50, cells.cohort - 1915]
    for scale in ("age_from", "period", "cohort"):
        levels = pd.get_dummies(cells[scale]).to_numpy(float)[:, 1:-1]
        line = np.vander(cells[scale], 2)
        columns.append(levels - line @ np.linalg.lstsq(line, levels)[0])
    design = np.column_stack(columns)
    cases, years = cells.cases.to_numpy(), cells.person_years.to_numpy()
    expected = cases + 0.5
    for _ in range(20):  # Poisson regression, by iteratively reweighted least squares
        information = design.T @ (expected[:, None] * design)
        beta = np.linalg.solve(information, design.T @ (expected * np.log(expected / years) + cases - expected))
        expected = years * np.exp(design @ beta)
    net = beta[2] + 1.96 * np.sqrt(np.linalg.inv(information)[2, 2]) * np.array([0, -1, 1])
    by_age = cells.assign(log_rate=design @ beta).groupby("age_from")
    local = [np.polyfit(rows.period, rows.log_rate, 1)[0] for _, rows in by_age]
    drifts = result.drifts()
    assert drifts.loc[0, ["percent_per_year", "lower", "upper"]].tolist() == pytest.approx(
        100 * np.expm1(net), abs=0.03
    )
    assert drifts.percent_per_year[1:].tolist() == pytest.approx(100 * np.expm1(local), abs=1e-3)


def open_band(end):
    return quiet(infer.read, case("incidence/open_band.csv"), open_end=end)


@pytest.mark.parametrize("end", [100, 120])
def test_an_open_band_is_weighted_by_survival(end, tmp_path):
    result = fit(lk.ArmitageDoll(), open_band(end), **MLE)
    assert result.summary().estimate["stages"] == pytest.approx(6, abs=0.05)
    result.save(tmp_path / "fit.nc")
    loaded = infer.load(tmp_path / "fit.nc")
    assert loaded.data["age_to"][-1] == end and loaded.data.fingerprint() == result.data.fingerprint()
    pd.testing.assert_frame_equal(loaded.residuals(), result.residuals())
    for ask in (result.calendar_effects, result.drifts):
        with pytest.raises(infer.InputError, match="--adjust"):
            ask()


def test_a_table_remembers_its_open_band():
    table = open_band(100)
    for smaller in (table.without(table["age_from"] < 75, "a test"), infer.read(table, ages="75-99")):
        assert smaller.is_open.tolist() == [False, False, True]
    assert infer.read(table, ages="40-84").settings == {}


def test_the_end_of_an_open_band_does_not_move_its_cohorts():
    rows = pd.read_csv(case("incidence/cohort_trend.csv")).replace("80-84", "80+")
    tables = [quiet(infer.read, rows, open_end=end) for end in (105, 130)]
    near, far = (
        build_problem(lk.ArmitageDoll(), table, Options({"adjust": "both"})).likelihood.calendar for table in tables
    )
    assert near.years("cohort").tolist() == far.years("cohort").tolist()
    assert near.reference_times["cohort"] in near.years("cohort")


def test_a_free_hazard_takes_an_open_band_as_it_is():
    table = open_band(100)
    rates = fit(lk.FreeHazard(), table, **MLE).summary().estimate
    np.testing.assert_allclose(rates, table["cases"] / table["person_years"], rtol=1e-5)


@pytest.mark.parametrize("start, end", [(85, 90), (85, 100), (65, 110), (100, 999)])
def test_the_weighted_rate_against_quadrature(start, end):
    def survival(age):
        return np.exp(-0.9 * np.exp(0.1 * (age - 85)))

    life = lk.Weibull(shape=5.5, scale=150)
    cases = quad(lambda age: life.hazard(age) * survival(age), start, min(end, 140))[0]
    log_rate = incidence.log_rate(life, np.array([start]), np.array([end]), np.array([True]))
    assert np.exp(log_rate[0]) == pytest.approx(cases / quad(survival, start, min(end, 140))[0], rel=3e-3)
