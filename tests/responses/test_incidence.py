"""Fitting and comparing on incidence: known answers, simulated truths, and the results' own consistency."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import PYTHON_MODE, compare, covers, fit, shared

import infer
import likelihoods as lk


def colorectal(**options):
    return infer.read(shared("data/incidence/wonder_colorectal.csv"), where={"Year": 2019}, **options)


def simulated(stages, cells=1e8, seed=0, person_years=2e6):
    """Poisson counts from equal slow stages, by SciPy's gamma distribution."""
    rate = (0.03 * special.factorial(stages) / cells) ** (1 / stages) / 80
    edges = np.arange(20.0, 90, 5)
    cumulative = -cells * np.log1p(-stats.gamma.cdf(edges * rate, stages))
    cases = np.random.default_rng(seed).poisson(person_years * np.diff(cumulative) / 5)
    return pd.DataFrame(
        {"age_from": edges[:-1], "age_to": edges[1:], "cases": cases, "person_years": person_years}
    ), rate


@pytest.fixture(scope="module")
def lung():
    return fit(lk.Moolgavkar(stages=6, cells=1e8), "danish-lung", adjust="cohort")


@pytest.mark.parametrize("adjust, stages", [(None, 5.082), ("cohort", 5.922), ("period", 4.921)])
def test_danish_lung_known_answers(adjust, stages):
    result = fit(lk.ArmitageDoll(), "danish-lung", method="mle", noise="poisson", adjust=adjust)
    assert (len(result.data), result.data["cases"].sum()) == (110, 76178)
    assert result.summary().estimate["stages"] == pytest.approx(stages, abs=6e-4)
    assert adjust or result.summary().sd["stages"] == pytest.approx(0.020, abs=5e-4)


@pytest.mark.parametrize("noise, stages", [("poisson", 4.360), ("negbin", 4.655)])
def test_colorectal_known_answers(noise, stages):
    result = fit(lk.ArmitageDoll(), colorectal(ages="30-84"), method="mle", noise=noise)
    assert result.data["cases"].sum() == 133388
    assert result.summary().estimate["stages"] == pytest.approx(stages, abs=5e-4)
    assert noise == "negbin" or result.summary().sd["stages"] == pytest.approx(0.013, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [1, 1e8])
@pytest.mark.parametrize("stages", range(2, 11))
@pytest.mark.parametrize(
    "data",
    [lambda: "danish-lung", colorectal, lambda: colorectal(ages="30-84")],
    ids=["lung", "colon", "adult"],
)
def test_moolgavkar_converges_unattended(data, stages, cells):
    result = fit(lk.Moolgavkar(stages=stages, cells=cells), data())
    summary = az.summary(result.idata, round_to="none")
    assert result.diagnostics == {"ok": True, "divergences": 0}
    assert summary.r_hat.max() < 1.01 and summary.ess_bulk.min() > 400


@pytest.mark.parametrize("truth", [4, 6])
def test_the_true_count_and_rate_are_found(truth):
    data, rate = simulated(truth, cells=1e16)  # so many cells that the stages are truly slow
    counts = range(truth - 1, truth + 2)
    result = compare([lk.ArmitageDoll(stages=k, cells=1e16) for k in counts], data)
    assert result.ranking.stages.iloc[0] == truth and f"favour {truth} stages" in result.verdict
    assert covers(result.best, "rate", rate) and result.best.summary().identified["rate"]
    assert (
        f"{truth} is the fewest stages that suffice"
        in compare([lk.Moolgavkar(stages=k, cells=1e16) for k in counts], data).verdict
    )


def test_posterior_and_refitted_rows_match_quadrature():
    data = pd.DataFrame({"age_from": [30, 40, 70], "age_to": [40, 50, 80], "cases": [2, 9, 150], "person_years": 1e5})
    prior = lk.Prior("LogNormal", mu=-5, sigma=1)
    result = compare({"4": lk.ArmitageDoll(4, prior), "5": lk.ArmitageDoll(5, prior)}, data, noise="poisson")
    u = np.linspace(-7, -3, 8001)[:, None]
    means = 1e4 * np.exp(4 * u) * (data.age_to.values**4 - data.age_from.values**4) / 24
    rows = stats.poisson.logpmf(data.cases.values, means)
    joint = rows.sum(axis=1, keepdims=True) + stats.norm.logpdf(u, -5, 1)
    assert result.ranking.refitted["4"] >= 1
    assert result.ranking.elpd["4"] == pytest.approx(
        (special.logsumexp(joint) - special.logsumexp(joint - rows, axis=0)).sum(), abs=0.3
    )
    wanted = np.exp(np.interp([0.025, 0.5, 0.975], np.cumsum(special.softmax(joint)), u.ravel()))
    np.testing.assert_allclose(
        result.fits["4"].summary().loc["rate", ["lower", "estimate", "upper"]].astype(float),
        wanted,
        rtol=4e-3,
    )


def test_a_suppressed_count_is_an_interval():
    data = pd.DataFrame(
        {
            "age_from": [0, 50],
            "age_to": [50, 60],
            "cases": [1, 40],
            "cases_max": [15, None],
            "person_years": 1e4,
        }
    )
    result = fit(lk.ArmitageDoll(3), data, method="mle", noise="poisson")
    means = 1e4 * result.summary().estimate["rate"] ** 3 * np.array([50**3 / 50, (60**3 - 50**3) / 10]) / 6
    assert result.log_likelihood == pytest.approx(
        np.log(stats.poisson.pmf(range(1, 16), means[0]).sum() * stats.poisson.pmf(40, means[1]))
    )


def test_arviz_and_pymc_work_on_the_result(lung):
    assert lung.diagnostics["ok"]
    assert az.summary(lung.idata, round_to="none").loc["rates[0]", "ess_bulk"] == pytest.approx(
        lung.summary().ess["rates[0]"]
    )
    az.plot_trace(lung.idata, var_names=["rates"])
    az.plot_ppc_dist(lung.idata, num_samples=5)
    assert az.bfmi(lung.idata).energy.min() > 0.3
    assert (np.diff(lung.idata.posterior["rates"]) > 0).all()
    few = lung.idata.isel(draw=[0, 1], missing_dims="ignore")
    again = pm.compute_log_likelihood(
        few,
        model=lung.pymc_model,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs={"mode": PYTHON_MODE},
    )
    np.testing.assert_allclose(again["cases"], few.log_likelihood["cases"], rtol=1e-9)


def test_predictions_are_the_model_at_the_draws(lung):
    found = lung.predict([0, 60, 120]).set_index("age")
    risks = [
        np.exp(lk.Moolgavkar(rates, 1e8).logcdf(60))
        for rates in lung.idata.posterior["rates"].values.reshape(-1, 6)[::4]
    ]
    assert found.loc[60, ["cumulative_risk_lower", "cumulative_risk"]].values == pytest.approx(
        np.quantile(risks, [0.025, 0.5]), rel=0.03
    )
    assert (found.filter(regex="incidence|risk").loc[0] == 0).all()
    low, high = np.quantile(lung.posterior_predictive()["cases"], [0.025, 0.975], axis=0)
    assert np.mean((low <= lung.data["cases"]) & (lung.data["cases"] <= high)) > 0.9
    ax = lung.plot()
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_likelihood_intervals_hold_on_a_ridge():
    data, _ = simulated(4)
    ridge, plain = (
        fit(model, data, method="mle", noise="poisson")
        for model in (lk.ArmitageDoll(4, cells=lk.Prior()), lk.ArmitageDoll(4))
    )
    assert ridge.summary().identified.to_dict() == {"rate": False, "cells": False, "cells × rate^4": True}
    assert ridge.summary().sd[["rate", "cells"]].isna().all()
    pd.testing.assert_frame_equal(ridge.predict(), plain.predict(), rtol=1e-4)


def test_the_seed_decides_the_draws():
    a, b, c = (
        fit(lk.Moolgavkar(stages=3), "italian-bladder", seed=seed, draws=100, tune=100).summary() for seed in (5, 5, 6)
    )
    assert a.equals(b) and not a.equals(c)


def test_failed_diagnostics_warn_and_advise():
    with pytest.warns(infer.FitWarning, match="Take more draws"):
        assert not infer.fit(lk.ArmitageDoll(), "danish-lung", draws=30, progress=False).diagnostics["ok"]


def test_fits_of_different_data_are_refused():
    a, b = (fit(lk.ArmitageDoll(), simulated(4, seed=seed)[0], method="mle") for seed in (0, 1))
    with pytest.raises(infer.InputError, match="different data"):
        infer.compare([a, b])
