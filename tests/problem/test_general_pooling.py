"""Crossed and nested groups and pooled slopes, on data simulated from their definitions and against plain PyMC."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import case, compare, fit, quiet

import infer
import likelihoods as lk

RATE = lk.Prior("LogNormal", mu=0, sigma=1)


def lifetimes(frame, log_rate, rng):
    return infer.EventTimes(frame.assign(time=rng.exponential(np.exp(-np.asarray(log_rate))), event=1))


def crossed():
    """Unbalanced: each of 12 labs has used a random share of 20 batches."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"lab": rng.integers(12, size=600), "batch": rng.integers(20, size=600)})
    labs, batches = rng.normal(0, 0.6, 12), rng.normal(0, 0.4, 20)
    truth = {"rate_spread[lab]": 0.6, "rate_spread[batch]": 0.4, "rate": 1.0}
    return lifetimes(frame, labs[frame.lab] + batches[frame.batch], rng), "(1 | lab) + (1 | batch)", truth


def nested():
    """The days have the same names in every lab."""
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"lab": np.repeat(np.arange(10), 48), "day": np.tile(np.arange(4), 120)})
    labs, days = rng.normal(0, 0.7, 10), rng.normal(0, 0.5, (10, 4))
    truth = {"rate_spread[lab]": 0.7, "rate_spread[lab:day]": 0.5, "rate": 1.0}
    return lifetimes(frame, labs[frame.lab] + days[frame.lab, frame.day], rng), "(1 | lab/day)", truth


def slopes():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"lab": np.repeat(np.arange(20), 30), "heat": np.tile([280.0, 300, 320], 200)})
    labs, per_degree = rng.normal(0, 0.5, 20), rng.normal(0.02, 0.025, 20)
    truth = {"rate_spread[lab]": 0.5, "rate_spread[heat|lab]": 0.025, "rate_effect[heat]": 0.02, "rate": 1.0}
    return (
        lifetimes(frame, labs[frame.lab] + per_degree[frame.lab] * (frame.heat - 300), rng),
        "heat + (heat | lab)",
        truth,
    )


@pytest.fixture(scope="module", params=[crossed, nested, slopes])
def study(request):
    data, formula, truth = request.param()
    return fit(lk.Exponential(RATE), data, vary={"rate": formula}), truth, request.param


def test_the_truth_is_recovered(study):
    result, truth, _ = study
    rows = result.summary().loc[list(truth)]
    assert result.diagnostics["ok"] and not result.to_dict()["misfit"]
    assert (abs(rows.estimate - pd.Series(truth)) < 3 * rows.sd).all() and rows.identified.all()


def test_it_saves_predicts_and_reports(study, tmp_path):
    result = study[0]
    result.save(tmp_path / "a.nc")
    loaded = infer.load(tmp_path / "a.nc")
    assert loaded.groups().equals(result.groups()) and "Each lab" in loaded.report()
    given = {"heat": 300} if study[2] is slopes else {}
    predicted = loaded.predict(1, lab=[3, "typical", "new"], **given)
    widths = np.log(predicted.hazard_upper / predicted.hazard_lower)
    assert len(predicted) == 3 and widths[2] > 2 * max(widths[:2])
    assert predicted.hazard[0] == pytest.approx(loaded.groups().rate["3"], rel=0.01)
    assert predicted.hazard[1] == pytest.approx(loaded.summary().estimate["rate"], rel=0.01)


def test_its_pymc_model_has_the_same_likelihood(study):
    draws = study[0].idata.isel(chain=[0], draw=[0, 1], missing_dims="ignore")
    options = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    theirs = pm.compute_log_likelihood(draws, model=study[0].pymc_model, extend_inferencedata=False, **options)
    np.testing.assert_allclose(theirs["time"], draws["log_likelihood"]["time"], rtol=1e-8)


def in_plain_pymc(frame, design):
    """The same model and default priors, with nothing of multihit's."""

    def standard(name, column):
        codes = pd.factorize(column)[0]
        return pm.Normal(name, shape=int(codes.max()) + 1)[codes]

    with pm.Model():
        log_rate = pm.math.log(pm.LogNormal("rate", 0, 1))
        log_rate += pm.HalfNormal("rate_spread[lab]", 1) * (of_lab := standard("lab", frame.lab))
        if design is crossed:
            log_rate += pm.HalfNormal("rate_spread[batch]", 1) * standard("batch", frame.batch)
        elif design is nested:
            log_rate += pm.HalfNormal("rate_spread[lab:day]", 1) * standard("day", 4 * frame.lab + frame.day)
        else:
            change = 2 * frame.heat.to_numpy().std()
            correlation = pm.Uniform("correlation[rate,rate:heat]", -1, 1)
            score = correlation * of_lab + pm.math.sqrt(1 - correlation**2) * standard("slope", frame.lab)
            slope = (
                pm.Normal("rate_effect[heat]", 0, 2 / change)
                + pm.HalfNormal("rate_spread[heat|lab]", 1 / change) * score
            )
            log_rate += slope * (frame.heat.to_numpy() - 300)
        pm.Exponential("time", pm.math.exp(log_rate), observed=frame.time)
        return pm.sample(3000, chains=2, target_accept=0.95, nuts_sampler="nutpie", random_seed=0, progressbar=False)


@pytest.mark.slow
def test_plain_pymc_agrees(study):
    result, _, design = study
    theirs = in_plain_pymc(result.data.frame, design)["posterior"]
    compared = [name for name in result.summary().index if name in theirs]
    assert len(compared) >= 3
    for name in compared:
        row = result.summary().loc[name]
        wanted = np.quantile(theirs[name], [0.025, 0.5, 0.975])
        assert row.estimate == pytest.approx(wanted[1], abs=0.15 * row.sd), name
        assert [row.lower, row.upper] == pytest.approx(wanted[[0, 2]], abs=0.45 * row.sd), name


def test_groups_of_each_grouping_and_their_slopes():
    data, formula, _ = nested()
    result = fit(lk.Exponential(RATE), data, vary={"rate": formula}, chains=2, draws=300)
    days, crude = result.groups("lab:day"), 1 / data.frame.groupby(["lab", "day"]).time.mean()
    assert list(days.index[:2]) == ["0:0", "0:1"] and np.corrcoef(np.log(days.rate), np.log(crude))[0, 1] > 0.98
    assert len(result.predict(1, day=2)) == 10  # a day means nothing without its lab
    assert np.isfinite(compare({"nested": result, "one": lk.Exponential()}, leave_out="lab").ranking.elpd).all()
    data, formula, _ = slopes()
    result = fit(lk.Exponential(RATE), data, vary={"rate": formula}, chains=2, draws=300)
    cool, hot = result.predict(1, lab=7, heat=[290, 310]).hazard
    assert result.groups().loc["7", "rate_effect[heat]"] == pytest.approx(np.log(hot / cool) / 20, abs=0.002)


def test_three_groupings_with_correlated_parameters():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({name: rng.integers(count, size=900) for name, count in (("a", 8), ("b", 3), ("c", 10))})

    def effects(sd, *shape):
        """With so few groups, their own sd is set to the true one."""
        return sd * stats.zscore(rng.normal(size=shape), axis=None)

    scale = np.exp(effects(0.5, 8)[frame.a] + effects(0.3, 8, 3)[frame.a, frame.b] + effects(0.4, 10)[frame.c])
    shape = 2 * np.exp(effects(0.25, 10))[frame.c]
    data = infer.EventTimes(frame.assign(time=scale * rng.weibull(shape), event=1))
    result = fit(lk.Weibull(), data, vary={"scale": "(1 | a/b) + (1 | c)", "shape": "(1 | c)"})
    truth = pd.Series({"scale_spread[a]": 0.5, "scale_spread[a:b]": 0.3, "shape_spread": 0.25, "shape": 2})
    rows = result.summary().loc[truth.index]
    assert result.diagnostics["ok"] and (abs(rows.estimate - truth) < 3 * rows.sd).all()


def test_a_factor_with_three_levels_gets_an_effect_for_each_in_each_group():
    data = nested()[0]
    result = fit(lk.Exponential(RATE), data, vary={"rate": "(C(day) | lab)"}, chains=2, draws=100)
    assert "rate_spread[lab:day]" in result.summary().index and any("(1 | lab:day)" in text for text in result.notices)


def test_real_groups_may_be_called_new_and_typical(cli, tmp_path):
    result = fit(lk.ArmitageDoll(), case("conclusions/group_named_new.csv"), vary={"rate": "(1|batch)"})
    predicted = quiet(result.predict, 60, batch=["new", "(new)", "typical", "(typical)"]).set_index("batch")
    widths = np.log(predicted.incidence_upper / predicted.incidence_lower)
    assert widths["(new)"] > widths["(typical)"] > 2 * max(widths["new"], widths["typical"])
    result.save(tmp_path / "a.nc")
    assert "(new)" in cli("predict", tmp_path / "a.nc", "--ages", 60, "--at", "batch=(new)")[1]


@pytest.mark.parametrize(
    "formula, message",
    [
        ("(1 || lab)", "in brackets"),
        ("1 | lab", "in brackets"),
        ("heat * (1 | lab)", "in brackets"),
        ("(1 | log(lab))", "only columns"),
        ("(lab | lab)", "constant within"),
        ("(0 | lab)", "an intercept"),
        ("(1 | lab) + (1 | lab:event)", "same groups"),
        ("(1 | event)", "one group"),
        ("(I(print(1)) | lab)", "only columns"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(infer.InputError, match=message):
        fit(lk.Exponential(), slopes()[0], vary={"rate": formula})


def test_too_many_pairs_of_effects_are_refused():
    data = infer.EventTimes(np.ones(4000), a=np.arange(4000) % 1500, b=np.arange(4000) % 1499)
    with pytest.raises(infer.InputError, match="limit is 1,000,000"):
        fit(lk.Exponential(), data, vary={"rate": "(1 | a) + (1 | b)"})


def test_a_nested_group_is_predicted_only_where_it_belongs():
    frame = nested()[0].frame
    data = infer.EventTimes(frame.assign(day=frame.day + 4 * frame.lab))
    result = fit(lk.Exponential(RATE), data, vary={"rate": "(1 | lab/day)"}, chains=2, draws=50)
    assert result.predict(1, day=9).lab.tolist() == [2]


def test_plating_can_be_pooled_over_experiments():
    rng, dose = np.random.default_rng(0), np.tile([0.0, 2, 4, 6], 8)
    platings = 0.4 * np.exp(0.3 * stats.zscore(rng.normal(size=8)))
    colonies = rng.poisson(5000 * np.repeat(platings, 4) * np.exp(-0.3 * dose - 0.03 * dose**2))
    data = infer.Colonies({"dose": dose, "cells": 5000, "colonies": colonies, "experiment": np.repeat(range(8), 4)})
    result = fit(lk.LinearQuadratic(), data, vary={"plating": "(1 | experiment)"}, noise="poisson")
    assert result.summary().estimate["plating_spread"] == pytest.approx(0.33, abs=0.05)
    assert result.groups().plating.tolist() == pytest.approx(platings, rel=0.08)
