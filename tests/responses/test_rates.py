"""Fitting rates that have no counts: against least squares, SciPy's densities and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import case, compare, fit, quiet, recovers

import infer
import likelihoods as lk
from infer.responses import likelihood_for
from infer.responses.options import Options
from infer.tables.incidence import RATE

PRINTED = case("incidence/rates_only.csv")


def power_law(stages=5, drift=0.0, periods=(2000,), scatter=0.05):
    """Rates whose cumulative hazard is (age / 200) ** stages, with a drift by period and log-normal noise."""
    rows = pd.MultiIndex.from_product([periods, np.arange(30.0, 80, 5)], names=["period", "age_from"])
    rows = rows.to_frame(index=False)
    rows["age_to"] = rows.age_from + 5
    hazard = ((rows.age_to / 200) ** stages - (rows.age_from / 200) ** stages) / 5
    noise = np.random.default_rng(0).normal(0, scatter, len(rows))
    return rows.assign(**{RATE: 1e5 * hazard * np.exp(drift * (rows.period - 2000) + noise)})


def test_maximum_likelihood_is_least_squares_on_the_log_scale():
    ages = np.arange(30.0, 80, 5)
    rates = ages**4 * 1e-6 * np.exp(np.random.default_rng(1).normal(0, 0.1, len(ages)))
    narrow_bands = {"age_from": ages - 0.01, "age_to": ages + 0.01, RATE: rates}
    line = stats.linregress(np.log(ages), np.log(rates))
    fitted = np.exp(line.intercept) * ages**line.slope
    sd = np.std(np.log(rates / fitted))
    result = fit(lk.Weibull(), narrow_bands, method="mle")
    estimates = result.summary().estimate
    assert estimates["shape"] == pytest.approx(line.slope + 1, rel=1e-4)
    assert estimates["dispersion"] == pytest.approx(sd, rel=1e-3)
    assert result.to_dict()["log_likelihood"] == pytest.approx(stats.lognorm(sd, scale=fitted).logpdf(rates).sum())


def test_a_fit_warns_claims_no_counts_and_survives_saving(tmp_path):
    result = fit(lk.ArmitageDoll(), PRINTED)
    assert any("errors are unknown" in warning for warning in result.warnings)
    assert result.to_dict()["goodness"]["verdict"] == "untested"
    result.save(tmp_path / "fit.nc")
    loaded = quiet(infer.load, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(ages=[52.5]), result.predict(ages=[52.5]))
    assert 1e5 * loaded.predict(ages=[52.5]).incidence[0] == pytest.approx(4.1, rel=0.1)
    assert list(infer.simulate(loaded).frame) == ["age_from", "age_to", RATE]
    loaded.report(tmp_path / "fit.html")
    report = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "rates without counts" in report and "counting error" not in report


def test_a_drift_and_the_stages_are_recovered():
    rows = power_law(drift=0.02, periods=range(1980, 2010, 5))
    result = fit(lk.ArmitageDoll(), rows, adjust="both", drift="period", method="mle")
    assert recovers(result, "stages", 5) and recovers(result, "drift", 0.02)


def test_the_wrong_curve_is_found_and_loses_a_comparison():
    rows = power_law(periods=(2000, 2005), scatter=0.02)
    assert fit(lk.Exponential(), rows, method="mle").to_dict()["goodness"]["verdict"] == "misfit"
    comparison = compare([lk.Exponential(), lk.Weibull()], rows, method="mle")
    assert "shape" in comparison.best.summary().index


def test_the_noise_of_counts_is_refused():
    with pytest.raises(infer.InputError, match="--population"):
        fit(lk.ArmitageDoll(), PRINTED, noise="poisson")


def test_a_free_rate_for_every_row_needs_a_stated_error():
    def warnings(**parameters):
        return " ".join(likelihood_for(infer.read(PRINTED), lk.FreeHazard(), Options(parameters=parameters)).warnings)

    assert "--set dispersion=0.1" in warnings()
    assert "--set dispersion=0.1" not in warnings(dispersion=0.1)
