"""Misfit cannot hide in discrete times, in one group or in an interaction, and hidden counts do not invent it."""

import numpy as np
import pandas as pd
import pytest
from kinds import AGES
from scipy import stats
from support import case, fit, quiet

import infer
import likelihoods as lk
from infer.checks.misfit import assess
from infer.checks.stage_words import _why_no_count
from infer.estimation.settings import split_keywords
from infer.problem.distortions import Distortions
from infer.report.wording import fit_verdict
from infer.tasks.count_stages import fit_whole

BRIEF = {"chains": 2, "draws": 100}  # The test of fit needs only the mode.


def read(name, **options):
    return quiet(infer.read, case(f"conclusions/{name}.csv"), **options)


def goodness_of(result):
    return result.analysis.record.goodness


def said(result):
    return " ".join(result.warnings)


def test_discrete_lifetimes_can_misfit():
    model = lk.HitChain(targets=1, repair=0)
    goodness = goodness_of(fit(model, read("steps"), method="mle"))
    assert goodness.verdict == "misfit" and goodness.deviance > 100 * goodness.dof
    geometric = infer.EventTimes(np.random.default_rng(0).geometric(0.3, 300))
    goodness = goodness_of(fit(model, geometric, method="mle"))
    assert goodness.verdict == "follows" and goodness.deviance > 0


def test_the_odd_registry_is_named():
    result = fit(lk.ArmitageDoll(), read("one_odd_registry"), noise="poisson", vary={"rate": "(1|registry)"}, **BRIEF)
    assert goodness_of(result).verdict == "misfit" and goodness_of(result).groups == ["registry R00"]
    assert "does not fit registry R00" in said(result)


def test_an_odd_group_of_event_times_is_named_in_crossed_groupings():
    rng = np.random.default_rng(0)
    centre, batch = np.arange(900) % 9, np.arange(900) // 300
    times = rng.weibull(np.where(centre == 4, 6, 1.5)) * np.exp(rng.normal(0, 0.2, 9))[centre]
    data = pd.DataFrame({"time": times, "event": 1, "centre": [f"C{each}" for each in centre], "batch": batch})
    result = fit(lk.Weibull(), data, vary={"scale": "(1|centre) + (1|batch)"}, **BRIEF)
    assert goodness_of(result).verdict == "misfit" and goodness_of(result).groups[0] == "centre C4"


def test_hidden_counts_are_no_misfit_and_take_their_expected_value_in_the_range():
    result = fit(lk.ArmitageDoll(), read("suppressed_years", suppressed="1-15"), method="mle", dispersion=0.2)
    problem = result.analysis.estimate.problem
    (tally,) = problem.likelihood.tallies(problem, result.analysis.estimate.all_draws, np.random.default_rng(0))
    is_hidden = ~np.isnan(problem.likelihood.highest)
    counts = np.arange(1, 16)
    chances = stats.nbinom.pmf(counts, 25, 25 / (25 + tally.expected[0, is_hidden, None]))
    assert tally.observed[is_hidden] == pytest.approx(chances @ counts / chances.sum(axis=1))
    result = fit(lk.ArmitageDoll(), read("suppressed_years", suppressed="1-15"), method="mle")
    assert goodness_of(result).verdict == "follows"


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_a_doubtful_p_value_of_sparse_counts_is_simulated(method):
    data = pd.DataFrame(AGES).assign(cases=[0, 1, 0, 2, 3, 5, 20, 9, 14, 36, 30])
    result = fit(lk.ArmitageDoll(), data, method=method, noise="poisson", **(BRIEF if method == "nuts" else {}))
    assert goodness_of(result).simulated_tables > 0 and 0.005 <= goodness_of(result).p < 0.15


def test_large_counts_are_not_simulated():
    data = pd.DataFrame(AGES).assign(cases=[20, 41, 75, 130, 215, 385, 480, 790, 1130, 1570, 2150])
    estimate = fit(lk.ArmitageDoll(), data, method="mle", noise="poisson").analysis.estimate
    goodness = assess(estimate, np.random.default_rng(0)).goodness
    assert goodness.simulated_tables == 0 and goodness.p is not None


@pytest.mark.parametrize("source", [case("conclusions/age_by_period_pattern.csv"), "danish-lung"])
def test_a_count_of_stages_says_that_the_age_curve_changes_over_time(source):
    settings, options = split_keywords({"progress": False} | BRIEF)
    result = fit_whole(Distortions(quiet(infer.read, source), options), settings)
    record = result.analysis.record
    assert record.goodness.verdict in ("small", "misfit")
    assert "The shape of the age curve changes over time" in said(result)
    assert "The shape of the age curve changes over time" in _why_no_count(record)


def test_the_failure_law_is_blamed_for_its_own_fault():
    log = read("fault_log_blame", fleet=120, window=(0, 300))
    for failure in (lk.Weibull(), None):
        result = fit(lk.RepairableUnit(failure, lk.Weibull()), log, method="mle")
        assert "failure law" in said(result) and "repair law" not in said(result)


def test_a_high_deviance_is_explained_when_replicates_account_for_it():
    rng = np.random.default_rng(0)
    dose = np.repeat([0, 1, 2, 4, 6, 8.0], 6)
    colonies = rng.poisson(300 * np.exp(rng.normal(0, 0.25, len(dose))))
    data = infer.Colonies({"dose": dose, "cells": 1000 * np.exp(0.3 * dose + 0.03 * dose**2), "colonies": colonies})
    words = fit_verdict(fit(lk.LinearQuadratic(), data, method="mle").analysis.record)
    assert "No misfit was found" not in words and "because replicates scatter by" in words


@pytest.mark.parametrize("count", [60, 100_000])
def test_counts_of_failures_between_inspections_are_spread_over_their_intervals(count):
    edges = np.array([0, 3, 6, 9, 12, 15, np.inf])
    rng = np.random.default_rng(0)
    times = 10 * rng.weibull(1.5, count)
    columns = {"time": edges[:-1], "time_max": edges[1:], "weight": np.histogram(times, edges)[0]}
    assert fit(lk.Weibull(), infer.EventTimes(columns), method="mle").to_dict()["goodness"]["verdict"] == "follows"
    bathtub = np.array([0.4, 0.03, 0.03, 0.04, 0.3, 0.2]) * 5 * count
    assert fit(lk.Weibull(), infer.EventTimes(columns | {"weight": bathtub.round()}), method="mle").to_dict()["misfit"]


def test_tumours_that_differ_in_a_column_that_was_left_out_give_no_estimates():
    frame = pd.DataFrame({"stage": np.repeat(["early", "late"], 6), "dose": np.tile(np.linspace(40, 75, 6), 2)})
    survivors = np.where(frame.stage == "late", 2e6, 1e5) * np.exp(-0.2 * frame.dose - 0.02 * frame.dose**2 / 30)
    frame = frame.assign(fractions=30, tumours=25, controlled=np.random.default_rng(0).binomial(25, np.exp(-survivors)))
    result = fit(lk.LinearQuadratic(beta=0.02), infer.TumourControl(frame), method="mle")
    assert "differ by stage" in result.warnings[0] and "the data determine" not in repr(result)
