"""Estimates of zero, limiting models, second peaks and equal rates, against likelihoods that are written here."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import case, fit, quiet

import infer
import likelihoods as lk
from infer.report.wording import fit_verdict, parameter_table

CHI2 = stats.chi2.ppf(0.95, 1)
NOT_TWO_RATES = "The data do not show two different repair rates"


def mle(model, data, **options):
    return fit(model, data, method="mle", **options)


def said(result, words):
    return any(words in warning for warning in result.warnings)


def both_by(column):
    return {"alpha": column, "beta": column}


# A group at zero


def upper_limit_on_a_grid(rows, name):
    """The greatest α or β of one group that its own Poisson likelihood allows, with each plating at its best."""
    alpha, beta = (each.ravel() for each in np.meshgrid(np.linspace(0, 0.6, 1201), np.linspace(0, 0.07, 351)))
    log_likelihood = 0
    for _, dishes in rows.groupby("experiment"):
        dose, cells, colonies = dishes[["dose", "cells", "colonies"]].to_numpy(float).T
        shape = cells * np.exp(-np.outer(alpha, dose) - np.outer(beta, dose**2))
        log_likelihood += np.log(shape / shape.sum(axis=1, keepdims=True)) @ colonies
    is_inside = 2 * (log_likelihood.max() - log_likelihood) < CHI2
    return {"alpha": alpha, "beta": beta}[name][is_inside].max()


@pytest.mark.parametrize("order", [1, -1])
def test_an_alpha_of_zero_has_an_upper_limit_whichever_group_is_first(order):
    data = pd.read_csv(case("conclusions/alpha_zero.csv"))[::order]
    result = mle(lk.LinearQuadratic(), data, vary=both_by("line"), noise="poisson")
    row = result.summary().loc["alpha[line=control]"]
    assert result.diagnostics["ok"] and row.bounded == "above"
    assert row.upper == pytest.approx(upper_limit_on_a_grid(data[data.line == "control"], "alpha"), abs=6e-4)
    assert said(result, "alpha[line=control] goes to zero. That is an ordinary result")
    assert said(result, f"alpha[line=control] is below {row.upper:.3g} per Gy")
    assert result.summary().identified[["alpha[line=drugA]", "alpha[line=drugB]"]].all()


def test_a_beta_of_zero_can_be_saved_predicted_and_contrasted(cli, tmp_path):
    path = case("conclusions/rbe_beta_zero.csv")
    options = ["--model", "linear-quadratic", "--vary", "alpha=beam", "--vary", "beta=beam", "--method", "mle"]
    status, out, _ = cli("fit", path, *options, "--json", "--out", tmp_path / "fit.nc")
    row = json.loads(out)["parameters"]["beta[beam=carbon]"]
    assert status == 0 and row["lower"] is None
    first = infer.load(tmp_path / "fit.nc")
    second = mle(lk.LinearQuadratic(), pd.read_csv(path)[::-1], vary=both_by("beam"))
    assert second.summary().upper["beta[beam=carbon]"] == pytest.approx(row["upper"], rel=1e-3)
    curves = [quiet(result.predict, dose=[2, 4], beam="carbon").filter(like="survival") for result in (first, second)]
    assert curves[0].to_numpy() == pytest.approx(curves[1].to_numpy(), rel=0.01)
    assert (curves[0].survival_lower < curves[0].survival).all()
    assert quiet(first.contrast, "beam").p < 0.05


def test_several_groups_may_be_at_zero():
    dose = np.array([0.0, 1, 2, 3, 4, 6])
    truths = {"a": (0.5, -0.004), "b": (0.2, 0.03), "c": (0.4, -0.003), "d": (-0.02, 0.05)}
    data = pd.concat(
        pd.DataFrame({"line": line, "dose": dose, "colonies": np.round(400 * np.exp(-alpha * dose - beta * dose**2))})
        for line, (alpha, beta) in truths.items()
    ).assign(cells=1000, experiment="x")
    result = mle(lk.LinearQuadratic(), data, vary=both_by("line"), noise="poisson")
    assert result.diagnostics["ok"]
    for name, line in [("beta", "a"), ("beta", "c"), ("alpha", "d")]:
        limit = upper_limit_on_a_grid(data[data.line == line], name)
        assert result.summary().upper[f"{name}[line={line}]"] == pytest.approx(
            limit, abs=6e-4 if name == "alpha" else 2e-4
        )
        assert said(result, f"{name}[line={line}] goes to zero")


def test_a_background_of_zero_in_one_laboratory_is_not_separation():
    counts = {"a": [0, 40, 140, 300, 520], "b": [6, 46, 146, 306, 526]}
    data = {
        "lab": np.repeat([*counts], 5),
        "dose": [0, 1, 2, 3, 4] * 2,
        "cells": 500,
        "aberrations": np.ravel([*counts.values()]),
    }
    result = mle(lk.LinearQuadratic(), data, vary={"background": "lab"})
    assert result.diagnostics["ok"]
    assert result.summary().upper["background[lab=a]"] == pytest.approx(CHI2 / 2 / 500, rel=0.1)  # that of a zero count


@pytest.mark.parametrize("order", [1, -1])
def test_an_arm_with_no_tumour_controlled_is_separation(order):
    data = {
        "dose": [40, 50, 60] * 2,
        "fractions": 20,
        "tumours": 10,
        "controlled": [2, 5, 8, 0, 0, 0],
        "arm": list("aaabbb"),
    }
    result = mle(lk.LinearQuadratic(beta=0), pd.DataFrame(data)[::order], vary={"clonogens": "arm"})
    assert not result.diagnostics["ok"] and "clonogens[arm=b] goes to infinity" in result.warnings[0]


# Two compartments


def test_the_many_site_limit_is_a_result():
    data = pd.read_csv(case("conclusions/dose_rate.csv"))
    result = mle(lk.TwoCompartment(), data)
    rows = result.summary()
    assert result.diagnostics["ok"] and said(result, "The data are at the many-site limit")
    assert rows.bounded["sites"] == "below" and said(result, f"sites is above {rows.lower['sites']:.3g}")

    # In that limit, with one repair rate, the model is linear-quadratic and the product is β.
    dose, rate, cells, seen = data.to_numpy(float).T

    def minus_log_likelihood(logs):
        background, alpha, beta, repair = np.exp(logs)
        x = repair * dose / rate
        mean = cells * (background + alpha * dose + beta * dose**2 * 2 * (x + np.expm1(-x)) / x**2)
        return -stats.poisson.logpmf(seen, mean).sum()

    best = optimize.minimize(minus_log_likelihood, np.log([0.004, 0.01, 0.08, 0.5]), method="Nelder-Mead")
    assert 2 * (result.log_likelihood + best.fun) < CHI2 and said(result, NOT_TWO_RATES)
    for name, value in [("sites × lam × mu", np.exp(best.x[2])), ("theta2", np.exp(best.x[3]))]:
        assert rows.lower[name] < value and not value > rows.upper[name]


@pytest.mark.parametrize("method", ["mle", pytest.param("nuts", marks=pytest.mark.slow)])
def test_one_half_time_is_not_reported_as_two(method):
    result = fit(lk.TwoCompartment(), case("conclusions/split_dose.csv"), method=method)
    names = ["theta1", "theta2", "repair_half_time1", "repair_half_time2"]
    assert result.diagnostics["ok"] and said(result, NOT_TWO_RATES)
    assert not result.summary().identified[names].any() and result.summary().identified["SF2"]
    record = result.analysis.record
    assert (parameter_table(record).determined[names] == "not separately").all() and "theta" not in fit_verdict(record)


@pytest.mark.parametrize("rates", [(1.0, 1.0), (0.3, 3.0)])
def test_two_steps_differ_only_if_the_likelihood_rejects_one_rate(rates):
    times = np.random.default_rng(1).exponential(1 / np.array(rates), (300, 2)).sum(axis=1)
    result = mle(lk.InOrder(lk.Exponential(), lk.Exponential()), infer.EventTimes(times))
    with_one_rate = stats.gamma.logpdf(times, 2, scale=times.mean() / 2).sum()
    is_rejected = 2 * (result.log_likelihood - with_one_rate) > CHI2
    assert is_rejected == (rates[0] != rates[1])
    assert said(result, "The data do not show two different") != is_rejected


def test_the_interval_spans_a_second_peak():
    """The table was simulated with lam = 0.21 and mu = 0.2, and its likelihood has peaks near lam = 0.18, 0.26 and 0.41.

    With this seed, none of the first climbs reaches the highest of them.
    """
    vary = {"lam": "C(dose)", "mu": "C(dose)"}
    result = mle(lk.TwoCompartment(), "simulated-lymphocytes", measure="undamaged", vary=vary, seed=1)
    row = result.summary().loc["lam"]
    assert row.lower < 0.18 and row.upper > 0.406 and said(result, "more than one peak")
    assert result.diagnostics["ok"] and result.log_likelihood == pytest.approx(371.14, abs=0.01)


# Searches that do not finish


def test_an_unfinished_profile_is_not_called_unbounded(monkeypatch):
    monkeypatch.setattr("infer.estimation.profile_spring._MOST_ROUNDS", 1)
    result = mle(lk.LinearQuadratic(), case("radiation/small_alpha.csv"), noise="poisson")
    assert result.to_dict()["parameters"]["alpha"]["bounded"] is None and said(result, "did not finish")
    assert not said(result, "alpha is below")


def test_running_out_of_restarts_fails_the_diagnostics(monkeypatch):
    monkeypatch.setattr("infer.estimation.exploration._HIGHER", -1.0)  # Every round then seems to meet a higher point.
    result = mle(lk.Weibull(), infer.EventTimes([0.5, 1, 1.5, 4, 2, 3]))
    assert not result.diagnostics["ok"] and "it met a higher likelihood" in result.warnings[0]
