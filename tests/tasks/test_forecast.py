"""`infer.forecast` and `multihit forecast`, on simulated registries whose future is known."""

import json

import numpy as np
import pandas as pd
import pytest
from support import quiet, shared

import infer
import likelihoods as lk
from infer.checks.projection import about_last_period, observed_periods
from infer.reading.standards import standard_named
from infer.terms.fading import Walk

AGES = np.arange(40, 80, 10)


def registry(periods, trend=0.0, size=1e6, seed=0):
    """A simulated table with five stages and a steady trend. Its population grows and ages."""
    rows = pd.MultiIndex.from_product([periods, AGES], names=["period", "age_from"]).to_frame(index=False)
    rows["age_to"] = rows.age_from + 10
    years = rows.period - 2000
    rows["person_years"] = size * np.exp(years * (0.005 + 0.0005 * (rows.age_from - 50)))
    rates = 1e-3 * ((rows.age_to / 70) ** 5 - (rows.age_from / 70) ** 5) * np.exp(trend * years)
    return rows.assign(cases=np.random.default_rng(seed).poisson(rates * rows.person_years))


def split(rows, first_future):
    return rows[rows.period < first_future], rows[rows.period >= first_future]


def forecast(past, future, *model, **options):
    return quiet(infer.forecast, past, future.drop(columns="cases"), *model, progress=False, **options)


PAST, FUTURE = split(registry(np.arange(1970, 2040, 5), trend=0.02), 2005)


@pytest.fixture(scope="module")
def rising():
    return forecast(PAST, FUTURE)


def test_the_near_future_follows_the_trend_and_the_far_future_less(rising):
    periods = rising.periods
    truth = FUTURE.groupby("period").cases.sum().to_numpy()
    assert rising.diagnostics["ok"] and periods.cases[0] == pytest.approx(truth[0], rel=0.05)
    growth = np.diff(np.log(periods.standardised_rate))
    assert 0 < growth[-1] < 0.7 * growth[0] < 0.07
    assert (periods.cases_upper / periods.cases_lower).is_monotonic_increasing
    assert ((periods.cases_lower < truth) & (truth < periods.cases_upper)).all()


def test_the_parts_of_the_change_agree_with_sums_by_hand(rising):
    last, first = PAST[PAST.period == 2000], FUTURE[FUTURE.period == 2005]
    row = rising.periods.iloc[0]
    resized = last.cases.sum() * first.person_years.sum() / last.person_years.sum()
    aged = (last.cases / last.person_years).to_numpy() @ first.person_years.to_numpy()
    assert [row.from_population_size, row.from_ageing] == pytest.approx([resized - last.cases.sum(), aged - resized])
    assert row.from_population_size + row.from_ageing + row.from_risk == pytest.approx(row.cases - last.cases.sum())
    by_age = rising.by_age.query("period == 2005")
    segi = np.array([12, 9, 7, 3]) / 31
    assert by_age.cases.sum() == pytest.approx(row.cases, rel=0.01)
    assert by_age.rate.to_numpy() @ segi == pytest.approx(row.standardised_rate, rel=0.01)


def test_the_backtest_is_the_forecast_from_the_earlier_years(rising):
    earlier, held = split(PAST, 1995)
    backtest = rising.backtest
    again = forecast(earlier, held, backtest=False)
    assert backtest.observed.tolist() == held.groupby("period").cases.sum().tolist()
    assert backtest.forecast.to_numpy() == pytest.approx(again.periods.cases.to_numpy(), rel=0.02)
    assert (abs(backtest.forecast - backtest.observed) < abs(backtest.unchanged - backtest.observed)).all()
    assert "untested" in again.verdict and again.backtest.empty


def test_it_saves_plots_and_reports(rising, tmp_path):
    rising.save(tmp_path / "forecast.nc")
    loaded = infer.load(tmp_path / "forecast.nc")
    assert isinstance(loaded, infer.Forecast) and loaded.to_dict() == rising.to_dict() and repr(loaded) == repr(rising)
    page = loaded.report()
    assert "The backtest" in page and "The forecast by age" in page and "infer.forecast(" in page
    fitted = quiet(loaded.predict, ages=[65], period=2000).incidence[0]
    assert fitted == pytest.approx(1e-3 * (1 - (60 / 70) ** 5), rel=0.08)


def test_any_lifetime_can_be_the_age_curve_of_an_annual_table():
    past, future = split(registry(np.arange(1988, 2005)), 2000)
    result = forecast(past, future, lk.ArmitageDoll(), backtest=False)
    assert result.periods.cases.to_numpy() == pytest.approx(future.groupby("period").cases.sum(), rel=0.1)
    assert "stages" in result.summary().index


def test_a_sparse_registry_has_whole_limits_and_a_long_horizon_a_warning():
    past, future = split(registry(np.arange(1990, 2030, 5), size=2e3), 2000)
    result = forecast(past, future)
    assert result.diagnostics["ok"] and (result.periods.cases_lower % 1 == 0).all()
    assert any("30 years ahead, but the data span only 10" in warning for warning in result.warnings)


def test_the_prior_of_a_walk_is_that_of_its_definition():
    rng = np.random.default_rng(0)
    slopes = [rng.normal(0, 0.1 / np.sqrt(1 - 0.6**2), 200_000)]
    for _ in range(3):
        slopes.append(0.6 * slopes[-1] + rng.normal(0, 0.1, 200_000))
    levels = Walk(kept=0.6, change=0.1).levels(4)[1:]
    assert levels @ levels.T == pytest.approx(np.cov(np.cumsum(slopes, axis=0)), rel=0.02)


@pytest.mark.parametrize(
    "past, future, message",
    [
        (PAST, FUTURE.assign(age_from=FUTURE.age_from + 5, age_to=FUTURE.age_to + 5), "same age bands.*has 45-54"),
        (PAST, FUTURE.iloc[:-1], "in 2035 it lacks 70-79"),
        (PAST, FUTURE[FUTURE.period != 2015], "from 2010 to 2020"),
        (PAST, pd.concat([PAST.tail(4), FUTURE]), "already cover"),
        (PAST, FUTURE[FUTURE.period == 2005].drop(columns="period"), "which years"),
        (PAST, FUTURE.assign(period=FUTURE.period + 100), "the limit is 100"),
        (PAST[PAST.period == 2000], FUTURE, "two periods"),
        (pd.concat([PAST.assign(sex="f"), PAST.assign(sex="m")], ignore_index=True), FUTURE, "--by sex"),
    ],
)
def test_refusals(past, future, message):
    with pytest.raises(infer.InputError, match=message):
        forecast(past, future)


def test_by_group_and_for_one_group(cli, tmp_path):
    years = np.arange(1985, 2010, 5)
    rows = pd.concat([registry(years).assign(sex="f"), registry(years, size=3e6).assign(sex="m")])
    past, future = split(rows, 2005)
    past.to_csv(tmp_path / "past.csv", index=False)
    future.drop(columns="cases").to_csv(tmp_path / "future.csv", index=False)
    command = ["forecast", tmp_path / "past.csv", "--future", tmp_path / "future.csv", "--no-backtest"]
    assert cli(*command, "--by", "sex", "--out", tmp_path / "out", "--workers", 1)[0] == 0
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert summary.cases.to_numpy() == pytest.approx(future.groupby("sex").cases.sum(), rel=0.1)

    (period,) = json.loads(cli(*command, "--where", "sex=m", "--standard", "europe2013", "--json")[1])["periods"]
    assert period["period"] == 2005 and period["cases"]["estimate"] == pytest.approx(summary.cases[1], rel=0.02)
    assert period["standardised_rate"]["lower"] > summary.standardised_rate[1]  # Europe's standard is the older.


def test_the_open_band_counts_and_nordpreds_forecast_is_inside_the_interval():
    files = [shared(f"data/incidence/nordpred_{name}.csv") for name in ("colon", "forecast")]
    result = quiet(infer.forecast, *files, backtest=False, progress=False)
    published = np.array([5826.8, 6250.3, 6666.4, 7061.1, 7453.2])
    assert result.periods.cases[0] == pytest.approx(published[0], rel=0.03) and result.by_age.age_from.max() == 85
    assert ((result.periods.cases_lower < published) & (published < result.periods.cases_upper)).all()


@pytest.mark.parametrize("share_registered, warned", [(1.0, False), (0.8, True)])
def test_an_incomplete_last_year_gets_a_warning(share_registered, warned):
    rows = registry(np.arange(1990, 2005), trend=0.01)
    rows["cases"] = np.where(rows.period == 2004, (share_registered * rows.cases).round(), rows.cases)
    observed = observed_periods(infer.Incidence(rows), standard_named("segi"))
    assert bool(about_last_period(observed)) == warned
