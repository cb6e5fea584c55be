"""Misfit is claimed where the model is wrong in the ordinary ways, and not where it is right."""

import numpy as np
import pandas as pd
import pytest
from kinds import AGES, DESIGNS, simulated
from scipy import special
from support import case, fit, shared

import infer
import likelihoods as lk


def mle(model, data, **options):
    return fit(model, data, method="mle", **options)


def said(result):
    return " ".join(result.warnings)


def curve(factor=1.0, person_years=1e6, seed=0):
    """Poisson counts from six stages, times a factor."""
    table = pd.DataFrame(AGES).assign(person_years=person_years)
    mean = person_years * 0.03 * ((table.age_to / 85) ** 6 - (table.age_from / 85) ** 6) / 5
    return table.assign(cases=np.random.default_rng(seed).poisson(mean * factor))


@pytest.mark.parametrize("method, noise", [("nuts", None), ("mle", None), ("mle", "poisson")])
def test_a_dispersion_does_not_hide_a_bend(method, noise):
    result = fit(lk.ArmitageDoll(), case("incidence/bend.csv"), method=method, noise=noise)
    assert result.to_dict()["misfit"] and result.to_dict()["goodness"]["departure"] > 0.5
    assert "isfit: the data lie" in result.warnings[0] and "per 100,000 where" in result.warnings[0]
    assert noise or "where 342 are observed" in said(result)
    assert "negbin" not in said(result) and "determine" not in repr(result)
    assert "None of its parameters is a finding" in result._repr_html_()


def test_childhood_rows_are_named():
    assert "childhood rows" in said(mle(lk.ArmitageDoll(), case("incidence/infant_rows.csv")))
    assert "childhood" not in said(mle(lk.ArmitageDoll(), case("incidence/bend.csv")))
    adults = mle(lk.ArmitageDoll(), infer.read(case("incidence/infant_rows.csv"), ages="30-84"))
    whole = mle(lk.AnyOf(lk.ArmitageDoll(), lk.Exponential()), case("incidence/infant_rows.csv"))
    for result in (adults, whole):
        assert result.summary().estimate["stages"] == pytest.approx(7, abs=0.02) and not result.to_dict()["misfit"]


def test_the_deviance_is_poisson_s():
    result = mle(lk.ArmitageDoll(), data := curve(), noise="poisson")
    stages, rate = result.summary().estimate
    mean = 1e6 * ((rate * data.age_to) ** stages - (rate * data.age_from) ** stages) / special.gamma(stages + 1) / 5
    goodness = result.to_dict()["goodness"]
    assert goodness["dof"] == 9 and goodness["deviance"] == pytest.approx(2 * special.kl_div(data.cases, mean).sum())


def test_two_percent_in_a_million_cases_is_significant_but_small():
    bend = 0.028 * np.cos(np.linspace(0, 2 * np.pi, 11))
    result = mle(lk.ArmitageDoll(), curve(np.exp(bend), 2e8), noise="poisson")
    assert "significant but small" in said(result) and not result.to_dict()["misfit"]
    assert result.to_dict()["goodness"]["departure"] == pytest.approx(0.022, abs=0.006)


@pytest.mark.parametrize("size", [0.07, 0.3])
def test_scatter_with_no_pattern_is_left_to_the_dispersion(size):
    data = curve(np.exp(size * (-1) ** np.arange(11)), 1e7)
    result = mle(lk.ArmitageDoll(), data)
    assert result.to_dict()["goodness"]["verdict"] == "scatter"
    assert ("may be scatter or misfit" in said(result)) == (size > 0.15)
    assert "use negbin noise" in said(mle(lk.ArmitageDoll(), data, noise="poisson"))


def test_a_tall_peak_in_few_rows_is_too_wide_to_be_scatter():
    peak = 1 + 3 * np.exp(-(((AGES["age_from"] - 57.5) / 7) ** 2))
    assert mle(lk.ArmitageDoll(), curve(peak)).to_dict()["misfit"]


def test_groups_that_share_a_curve_are_no_replicates():
    both = pd.concat([curve().assign(sex="f"), curve(1.5, seed=1).assign(sex="m")])
    assert "vary by sex" in said(mle(lk.ArmitageDoll(), both))
    assert not mle(lk.ArmitageDoll(), both, vary={"cells": "sex"}).to_dict()["misfit"]


def colonies(log_survival, scatter, seed):
    rng, dose = np.random.default_rng(seed), np.repeat([0, 1, 2, 4, 6, 8.0], 6)
    mean = 300 * np.exp(rng.normal(0, scatter, len(dose)))
    return infer.Colonies({"dose": dose, "cells": 1000 * np.exp(-log_survival(dose)), "colonies": rng.poisson(mean)})


@pytest.mark.parametrize("seed", range(3))
def test_scatter_between_dishes_is_not_misfit_but_a_resistant_tail_is(seed):
    honest = colonies(lambda dose: -0.3 * dose - 0.03 * dose**2, 0.25, seed)
    assert not mle(lk.LinearQuadratic(), honest).warnings
    poisson = mle(lk.LinearQuadratic(), honest, noise="poisson")
    assert "Use negbin" in said(poisson) and not poisson.to_dict()["misfit"] and "determine" not in repr(poisson)
    tail = colonies(lambda dose: np.log(0.97 * np.exp(-dose) + 0.03 * np.exp(-0.2 * dose)), 0.1, seed)
    for options in ({"method": "mle", "noise": "poisson"}, {}):  # beta cannot go below zero to follow it
        result = fit(lk.LinearQuadratic(), tail, **options)
        assert result.to_dict()["misfit"] and "negbin" not in said(result)


def wrong(kind):
    """A table of this kind that its usual model cannot follow."""
    rng, dose = np.random.default_rng(0), np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8])
    if kind == "event-times":
        return infer.EventTimes(np.where(rng.random(300) < 0.3, rng.weibull(0.7, 300), 8 * rng.weibull(5, 300)))
    if kind == "repair-log":
        truth = lk.RepairableUnit(0.1, lk.Mixture(lk.Gamma(9, 90), lk.Gamma(9, 3), weights=[0.5, 0.5]))
        return infer.simulate(truth, {"unit": range(30)}, kind=kind, window=(0, 90))
    if kind == "aberrations":  # the yield saturates
        return infer.Aberrations(
            {"dose": dose, "cells": 500, "aberrations": rng.poisson(700 * -np.expm1(-0.06 * dose**2))}
        )
    if kind == "tumour-control":  # a third are never controlled
        dose = np.linspace(30, 110, 900)
        controlled = rng.random(900) < 0.65 * special.expit((dose - 50) / 2)
        return infer.TumourControl({"dose": dose, "fractions": 30, "controlled": 1 * controlled})
    dose = np.repeat(dose, 3)
    return infer.SurvivingFraction({"dose": dose, "fraction": (0.9 * np.exp(-dose) + 0.05) * rng.lognormal(0, 0.1, 24)})


@pytest.mark.parametrize("kind", ["event-times", "repair-log", "aberrations", "tumour-control", "surviving-fraction"])
def test_every_kind_of_table_shows_its_misfit(kind):
    result = mle(DESIGNS[kind][1], wrong(kind))
    assert result.to_dict()["misfit"] and "the model gives" in said(result)


@pytest.mark.parametrize("kind", DESIGNS)
def test_the_right_model_is_left_alone(kind):
    assert not any(mle(DESIGNS[kind][1], simulated(kind, seed)).to_dict()["misfit"] for seed in range(4))


def test_hazards_that_cross_are_misfit():
    rng, arm = np.random.default_rng(0), np.arange(600) % 2
    times = pd.DataFrame({"time": rng.weibull(np.where(arm, 0.8, 2.5)) * (1 + arm), "event": 1, "arm": arm})
    assert mle(lk.Weibull(), times, vary={"scale": "arm"}).to_dict()["misfit"]
    assert not mle(lk.Weibull(), times, vary={"scale": "arm", "shape": "arm"}).to_dict()["misfit"]


def test_too_few_rows_are_not_called_a_good_fit():
    result = mle(lk.ArmitageDoll(), curve().tail(2), noise="poisson")
    assert result.to_dict()["goodness"]["verdict"] == "untested" and "too few" in repr(result)


def test_england_s_curves():
    table = pd.read_csv(shared("data/incidence/ci5_england.csv")).query("30 <= age_from < 85")
    results = [mle(lk.ArmitageDoll(), rows) for _, rows in table.groupby(["site", "sex"])]
    far = [each for each in results if each.summary().estimate["dispersion"] > 0.15]
    assert len(far) > 15 and sum(each.to_dict()["misfit"] for each in far) > 0.8 * len(far)
    assert all(each.to_dict()["misfit"] or "may be scatter or misfit" in said(each) for each in far)
