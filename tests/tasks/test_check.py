"""`infer.check` measures rates that are known exactly, finds faults that are known to be there, and blames no sound method."""

import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from kinds import DESIGNS, simulated
from scipy import optimize, stats
from support import case, fit, quiet

import infer
import likelihoods as lk
from infer.checks.performance import performance_of, verdict
from infer.checks.record import Interval
from infer.checks.trials import Trial
from infer.support import processes


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setenv("MULTIHIT_THREADS", "1")


def check(*args, **kwargs):
    return quiet(infer.check, *args, progress=False, **kwargs)


def agrees(share, runs, exact):
    return stats.binomtest(round(share * runs), runs, exact).pvalue > 0.01


def exponential_times(count):
    """Times whose mean is exactly 1."""
    times = stats.expon.ppf((np.arange(count) + 0.5) / count)
    return times / times.mean()


@pytest.fixture(scope="module")
def two_groups():
    times = np.concatenate([exponential_times(25), 1.8 * exponential_times(25)])
    frame = pd.DataFrame({"time": times, "event": 1, "arm": np.repeat(["<b>$a", "b"], 25)})
    return fit(lk.Exponential(), frame, vary={"rate": "arm"}, method="mle")


def test_the_coverage_and_bias_of_an_exponential_rate_are_the_exact_ones():
    count, runs = 5, 150
    result = check(fit(lk.Exponential(), infer.EventTimes(time=exponential_times(count)), method="mle"), runs)
    row = result.parameters.loc["rate"]

    def beyond_limit(mean):  # the deviance of the true rate, which is 1, less its value at a limit
        return 2 * count * (mean - 1 - np.log(mean)) - stats.chi2.ppf(0.95, 1)

    means = stats.gamma(count, scale=1 / count)
    exact = means.cdf(optimize.brentq(beyond_limit, 1, 9)) - means.cdf(optimize.brentq(beyond_limit, 0.01, 1))
    estimates = stats.invgamma(count, scale=count)
    assert row.true == pytest.approx(1) and agrees(row.coverage, runs, exact)
    assert row.bias == pytest.approx(estimates.mean() - 1, abs=3 * estimates.std() / np.sqrt(runs))
    assert result.ok and result.verdict.startswith("No fault") and "method and not the model" in result.verdict


def test_a_scale_for_every_pair_is_found_to_spoil_the_shape():
    """This is Neyman and Scott's problem, in which maximum likelihood is not consistent."""
    frame = pd.DataFrame({"time": np.random.default_rng(0).weibull(2, 18), "event": 1, "pair": [*"abcdefghi"] * 2})
    result = check(fit(lk.Weibull(), frame, vary={"scale": "pair"}, method="mle"), 20)
    assert result.parameters.coverage["shape"] < 0.6 and result.parameters.bias_in_se["shape"] > 1
    assert not result.ok and "not reliable" in result.verdict
    assert "shape in only" in result.verdict and "shape too high" in result.verdict


def test_power_and_false_positives_are_those_of_the_exact_f_test(two_groups):
    runs = 80
    row = check(two_groups, runs).contrasts.loc["arm"]
    ratio = stats.f(50, 50)
    power = ratio.sf(ratio.ppf(0.975) / 1.8) + ratio.cdf(ratio.ppf(0.025) / 1.8)
    assert agrees(row.power, runs, power) and agrees(row.false_positive, runs, 0.05) and row.failed == 0


def test_refits_that_fail_are_counted():
    """With one event among 20, a simulated table often has none, and then the rate has no maximum."""
    data = infer.EventTimes(time=[5] + [10] * 19, event=[1] + [0] * 19)
    result = check(fit(lk.Exponential(), data, method="mle"), 60)
    assert agrees(result.failed / 60, 60, np.exp(-200 / 195))
    assert not result.ok and f"{result.failed} of the 60 refits failed" in result.verdict


def runs_with(misses, runs=200):
    """Runs in which each quantity's interval misses its true value of 0 so many times."""
    hit, miss = Interval(0.0, -1.0, None), Interval(2.0, 1.0, 3.0)
    trials = [Trial({name: miss if run < count else hit for name, count in misses.items()}) for run in range(runs)]
    return performance_of(trials, dict.fromkeys(misses, 0.0))


def test_the_verdict_allows_for_chance_and_for_the_number_of_quantities():
    rng = np.random.default_rng(0)
    sound = [runs_with(dict(enumerate(rng.binomial(200, 0.05, 20)))) for _ in range(100)]
    assert sum(bool(each.faults) for each in sound) <= 5
    assert runs_with({"a": 20}).undercovered == ["a"]
    assert not runs_with({"a": 20} | dict.fromkeys("bcdefghijk", 10)).undercovered
    assert not runs_with({"a": 600}, runs=10_000).undercovered  # 94% is surely under 95%, and is no fault
    assert "too few" in verdict(runs_with({"a": 0}, runs=10), uses_priors=False)


def test_tests_that_reject_too_often_are_named():
    hit = {"a": Interval(0.0, -1.0, 1.0)}
    trials = [Trial(hit, misfit=run < 40, p_values={"drug": (0.05 if run < 40 else 0.5, 0.01)}) for run in range(200)]
    text = verdict(performance_of(trials, {"a": 0.0}), uses_priors=False)
    assert "false differences too often and misfit is declared too often" in text and "20% of the runs" in text


def test_a_check_in_which_every_refit_failed_says_so():
    text = verdict(performance_of([Trial(failure="No maximum.")] * 5, {"a": 0.0}), uses_priors=False)
    assert "not reliable" in text and "Every refit failed" in text and "nan" not in text


@pytest.mark.parametrize("kind", DESIGNS)
def test_every_kind_of_table(kind):
    fitted = fit(DESIGNS[kind][1], simulated(kind), method="mle")
    result = check(fitted, 2)
    pd.testing.assert_series_equal(result.parameters.true, fitted.summary().estimate, check_names=False)
    assert result.failed == 0
    json.dumps(result.to_dict(), allow_nan=False)


def test_hidden_counts_give_no_bias():
    data = infer.read(case("conclusions/suppressed_years.csv"), suppressed="1-15")
    row = check(fit(lk.ArmitageDoll(), data, noise="poisson", method="mle"), 20).parameters.loc["stages"]
    assert row.coverage >= 0.8 and abs(row.bias_in_se) < 0.8


def test_a_real_misfit_is_not_explained_away():
    """A plain power law misses these rates in old age by a factor of over 2, which the dispersion absorbs."""
    fitted = fit(lk.ArmitageDoll(), infer.read("danish-lung", where={"period": 1993}), method="mle")
    text = check(fitted, 10).verdict
    assert text.startswith("The model does not fit the real data") and "weak evidence" not in text


def test_a_product_is_checked_where_its_factors_are_not_determined():
    model = lk.ArmitageDoll(6, cells=lk.Prior("LogNormal", mu=18, sigma=3))
    fitted = fit(model, simulated("incidence"), method="mle")
    rows = check(fitted, 5).parameters
    product = "cells × rate^6"
    assert rows.true[product] == pytest.approx(fitted.summary().estimate[product]) and rows.missing_limit[product] == 0
    assert rows.coverage["cells"] == rows.missing_limit["cells"] == 1


@pytest.mark.slow
def test_a_count_of_stages_is_refitted_with_its_distortions():
    counted = quiet(infer.count_stages, simulated("incidence"), lag=0, missed=0, drift=0, background=0, progress=False)
    result = check(counted, 2)
    assert list(result.parameters.index) == list(counted.summary().index) and result.failed == 0
    assert abs(result.parameters.bias_in_se["stages"]) < 3


def test_a_pooled_posterior_is_refitted_with_new_groups():
    rng = np.random.default_rng(0)
    labs = np.repeat(np.arange(30), 8)
    times = rng.exponential(np.exp(rng.normal(0, 0.8, 30))[labs])
    fitted = fit(lk.Exponential(), pd.DataFrame({"time": times, "event": 1, "lab": labs}), vary={"rate": "(1 | lab)"})
    result = check(fitted, 3)
    row = result.parameters.loc["rate_spread"]
    assert row.true == pytest.approx(fitted.summary().estimate["rate_spread"], rel=0.1) and abs(row.bias) < 0.3
    assert "2 chains of 500 draws" in str(result)


def test_the_command_and_the_reports(two_groups, cli, tmp_path):
    saved, page, picture = (tmp_path / name for name in ("fit.nc", "check.html", "check.png"))
    two_groups.save(saved)
    status, out, _ = cli("check", saved, "--runs", 3, "--json", "--report", page, "--plot", picture)
    printed = json.loads(out)
    result = check(two_groups, 3)
    assert status == 0 and printed["runs"] == 3 and printed["verdict"] == result.verdict and picture.exists()
    assert printed["parameters"]["rate"]["bias"] == pytest.approx(result.parameters.bias["rate"], rel=1e-3)
    assert "Bonferroni" in page.read_text() and "<b>$a" not in page.read_text()
    assert "method and not the model" in cli("report", saved, "--check", "--runs", 2)[1]
    assert json.loads(cli("check", saved, "--runs", 2, "--by", "none", "--json")[1])["contrasts"] == {}
    with pytest.raises(infer.InputError, match="another fit"):
        fit(lk.Exponential(), two_groups.data, method="mle").report(check=result)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"runs": runs}, "runs must be") for runs in (0, -1, 2.5, "200", True, 10**9)]
    + [({"by": "sex"}, "one curve for every sex"), ({"run": 5}, "run"), ({"seed": -1}, "seed must be")],
)
def test_mistakes_are_refused(two_groups, keywords, message):
    with pytest.raises(infer.InputError, match=message):
        check(two_groups, **keywords)


def test_silly_runs_are_refused_before_the_fit_is_opened(cli):
    status, _, err = cli("check", "absent.nc", "--runs", 0)
    assert status == 2 and "runs must be" in err


# Other processes

SCRIPT = """
import os, time
import infer, likelihoods as lk
from infer.checks.trials import Trials

class Rayleigh(lk.Lifetime):
    scale = lk.Parameter(lk.Prior("LogNormal", mu=0, sigma=2))

    def cumulative_hazard(self, t):
        return (t / self.scale) ** 2

fit = infer.fit(Rayleigh(), infer.EventTimes(time=[0.3, 0.6, 0.8, 1.1, 1.4, 2.0]), progress=False)
alone = infer.check(fit, 16).to_dict()

made_here, make = [], Trials.__call__

def slowly(self, number):  # so that the worker is sure to take part
    made_here.append(number)
    time.sleep(2 * (number > 0))
    return make(self, number)

Trials.__call__ = slowly
os.environ["MULTIHIT_THREADS"] = "2"
assert infer.check(fit, 16).to_dict() == alone
assert len(made_here) < 16
"""


@pytest.mark.slow
def test_a_script_with_its_own_model_and_no_guard_gets_the_same_result_from_two_cores(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr


@pytest.mark.parametrize("worker", ["works", "dies", "cannot be sent"])
def test_all_the_work_is_done_whatever_becomes_of_a_worker(worker, monkeypatch):
    monkeypatch.setenv("MULTIHIT_THREADS", "2")
    monkeypatch.setattr(processes, "_START_SECONDS", 0.0)
    lock = threading.Lock()
    rebuild, count = {
        "works": (lambda: lambda number: (number, "there"), 60),
        "dies": (lambda: os._exit(1), 10),
        "cannot be sent": (lambda: lock, 4),
    }[worker]

    def work(number):
        time.sleep(0.1)
        return number, "here"

    results = list(processes.shared_out(work, rebuild, count))
    assert sorted((number, echo) for number, (echo, _) in results) == [(number, number) for number in range(count)]
    assert any(place == "there" for _, (_, place) in results) == (worker == "works")
