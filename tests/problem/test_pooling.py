"""Partial pooling, on simulated registries and against plain PyMC."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats
from support import compare, fit, shared

import infer
import likelihoods as lk

POOLED = {"stages": "(1 | registry)", "rate": "(1|registry)"}


def registries(count, seed=0):
    """Simulated from the definition, with 5 to 50,000 cases each."""
    rng, ages = np.random.default_rng(seed), np.arange(40, 80, 5)
    stages, levels = 6 * np.exp(rng.normal(0, 0.08, count)), rng.normal(-8, 0.4, count)
    rates = np.exp(levels)[:, None] * 12 / stages[:, None] * np.diff((np.append(ages, 80) / 60) ** stages[:, None])
    years = np.geomspace(5, 5e4, count) / rates.sum(axis=1)
    frame = {"registry": np.repeat([f"r{n}" for n in range(count)], 8), "age_from": np.tile(ages, count)}
    frame |= {"cases": rng.poisson(rates * years[:, None]).ravel(), "person_years": np.repeat(years, 8)}
    return infer.Incidence(pd.DataFrame(frame).assign(age_to=lambda each: each.age_from + 5)), stages


@pytest.fixture(scope="module")
def study():
    data, stages = registries(40)
    return fit(lk.ArmitageDoll(), data, noise="poisson", vary=POOLED), stages


def test_groups_of_every_size_converge_and_are_recovered(study):
    result, stages = study
    groups, spread = result.groups(), result.summary().loc["stages_sd"]
    assert result.diagnostics["ok"] and not result.to_dict()["misfit"] and spread.lower < stages.std() < spread.upper
    assert np.mean((groups.stages_lower < stages) & (stages < groups.stages_upper)) > 0.85
    assert result.to_dict()["groups"][-1]["stages"]["estimate"] == pytest.approx(stages[-1], abs=0.1)


def test_it_saves_predicts_and_reports(study, tmp_path, cli):
    study[0].save(tmp_path / "a.nc")
    loaded = infer.load(tmp_path / "a.nc")
    assert loaded.groups().equals(study[0].groups()) and "Each registry" in loaded.report()
    found = loaded.predict(60, registry=["r39", "typical", "new"])
    widths = np.log(found.incidence_upper / found.incidence_lower)
    assert widths[0] < widths[1] < 0.5 and widths[2] == pytest.approx(2 * 1.96 * 0.4, rel=0.3)
    assert len(json.loads(cli("predict", tmp_path / "a.nc", "--ages", 60, "--at", "registry=new", "--json")[1])) == 1
    with pytest.raises(infer.InputError, match="r39"):
        loaded.predict(60, registry="r399")


def test_the_pymc_model_has_the_same_density(study):
    result = study[0]
    draws = result.idata.isel(chain=[0], draw=[0, 1], missing_dims="ignore")
    theirs = pm.compute_log_likelihood(draws, model=result.pymc_model, extend_inferencedata=False, progressbar=False)
    np.testing.assert_allclose(theirs["cases"], draws["log_likelihood"]["cases"], rtol=1e-8)


@pytest.fixture(scope="module")
def litters():
    rng = np.random.default_rng(1)
    times = rng.exponential(np.repeat(np.exp(rng.normal(0, 0.7, 8)), 5))
    data = infer.EventTimes(times, litter=np.repeat(np.arange(8), 5))
    return fit(lk.Exponential(lk.Prior("LogNormal", mu=0, sigma=1)), data, vary={"rate": "(1 | litter)"})


def integrated(data, log_rate, spread):
    """Each litter's likelihood, by quadrature."""
    totals, z = data["time"].reshape(8, 5).sum(axis=1), np.linspace(-6, 6, 241)
    logs = (np.asarray(log_rate)[..., None] + np.asarray(spread)[..., None] * z)[..., None, :]
    return integrate.trapezoid(np.exp(5 * logs - np.exp(logs) * totals[:, None]) * stats.norm.pdf(z), z)


def test_the_posterior_and_the_score_of_whole_groups_match_quadrature(litters):
    log_rate, spread = np.meshgrid(np.linspace(-2, 2, 61), np.linspace(0.02, 3, 76))
    each = integrated(litters.data, log_rate, spread)
    weights = each.prod(axis=-1) * stats.norm.pdf(log_rate) * stats.norm.pdf(spread)
    found = litters.idata["posterior"]
    assert litters.diagnostics["ok"]
    assert float(found["rate_spread"].mean()) == pytest.approx(np.average(spread, weights=weights), abs=0.04)
    assert float(np.log(found["rate"]).mean()) == pytest.approx(np.average(log_rate, weights=weights), abs=0.04)
    wanted = np.log(weights.sum() / (weights[..., None] / each).sum(axis=(0, 1))).sum()
    ranking = compare({"pooled": litters, "one": lk.Exponential()}, leave_out="litter").ranking
    assert ranking.elpd["pooled"] == pytest.approx(wanted, abs=0.4) and np.isfinite(ranking.elpd["one"])


def test_a_pooled_column_can_be_contrasted(litters):
    found = litters.contrast("litter", 3)
    assert 0 < found.p < 0.5 and found.reference == "3" and found.table.level.nunique() == 7


@pytest.mark.parametrize(
    "vary, options, message",
    [
        ({"scale": "(1 | litter)"}, {"method": "mle"}, "cannot pool"),
        ({"scale": "(1 | liter)"}, {}, "litter"),
    ],
)
def test_refusals(vary, options, message):
    with pytest.raises(infer.InputError, match=message):
        fit(lk.Weibull(), "rats", vary=vary, **options)


@pytest.mark.slow
def test_pymc_s_sampler_agrees(litters):
    theirs = fit(
        litters.model, litters.data, vary={"rate": "(1 | litter)"}, sampler="pymc", chains=2, target_accept=0.95
    )
    np.testing.assert_allclose(np.log(theirs.groups()), np.log(litters.groups()), atol=0.15)


@pytest.mark.slow
def test_the_pancreas_in_588_populations():
    result = fit(lk.ArmitageDoll(), shared("data/incidence/ci5_pancreas_men.csv"), noise="poisson", vary=POOLED)
    rows, groups = result.summary().estimate, result.groups()
    assert result.diagnostics["ok"] and rows[["stages", "stages_sd"]].tolist() == pytest.approx(
        [6.445, 0.503], abs=0.03
    )
    assert groups.loc["UK, England"].iloc[:3].tolist() == pytest.approx([6.86, 6.74, 6.99], abs=0.02)
