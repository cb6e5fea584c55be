"""Identifiability, evidence, checks, simulation and the report."""

import json
import re

import arviz as az
import numpy as np
import pytest
from kinds import AGES, DESIGNS, TRUTH, simulated
from scipy import special, stats
from support import compare, fit

import infer
import likelihoods as lk


@pytest.fixture(scope="module")
def counts():
    return infer.simulate(TRUTH, AGES, kind="incidence", noise="poisson")


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_confounded_parameters_are_named_with_their_combination(counts, method):
    result = fit(lk.ArmitageDoll(6, cells=lk.Prior()), counts, method=method)
    summary = result.summary()
    assert not summary.identified[["cells", "rate"]].any() and summary.identified["cells × rate^6"]
    assert summary.estimate["cells × rate^6"] == pytest.approx(1e8 * 8e-4**6, rel=0.05)
    assert "do determine cells × rate^6" in " ".join(result.warnings)
    fixed = fit(lk.ArmitageDoll(6, cells=1e8), counts, method=method)
    assert fixed.summary().identified["rate"] and not fixed.warnings


@pytest.mark.parametrize("sigma", [0.003, 0.05])
def test_a_prior_in_conflict_gets_a_warning(counts, sigma):
    prior = lk.Prior("LogNormal", mu=np.log(8e-4) + 8 * sigma, sigma=sigma)
    result = fit(lk.ArmitageDoll(6, prior, 1e8), counts, noise="poisson")
    assert any("prior of rate" in warning and "conflict" in warning for warning in result.warnings)


def test_sensitivity_is_arviz_s():
    result = fit(lk.LogNormal(lk.Prior("Normal", mu=0, sigma=0.5), 1), infer.EventTimes([2.0, 3, 9]))
    assert result.to_dict()["parameters"]["mu"]["prior_sensitivity"] == pytest.approx(
        float(az.psense(result.idata)["mu"]), rel=0.02
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [lambda a, b: lk.Moolgavkar([a, b]), lambda a, b: lk.AnyOf(lk.Weibull(2, a), lk.Weibull(0.5, b))],
    ids=["sorted", "plain"],
)
def test_evidence_matches_quadrature(make, seed):
    times = make(0.3, 1.0).rvs(25, seed)
    u, step = np.linspace(-6, 6, 161, retstep=True)
    a, b = (each.ravel() for each in np.meshgrid(u, u))
    grid = make(1.0, 1.0)
    grid = grid.with_values(
        dict(
            zip(
                [leaf.path for leaf in grid.walk_leaves() if leaf.path[-1] not in ("shape", "cells")],
                np.exp([a, b]),
                strict=True,
            )
        )
    )
    wanted = special.logsumexp(
        grid.logpdf(times[:, None]).sum(axis=0) + stats.norm.logpdf(a) + stats.norm.logpdf(b)
    ) + 2 * np.log(step)
    value, error = fit(
        make(*(lk.Prior("LogNormal", mu=0, sigma=1) for _ in range(2))), infer.EventTimes(times), seed=seed
    ).log_evidence()
    assert abs(value - wanted) < min(0.05, 4 * error + 0.002)


@pytest.mark.slow
def test_evidence_counts_every_labelling():
    """Priors a hair apart turn off the relabelling, and must give the same answer."""
    times = infer.EventTimes([0.5, 1, 1.5, 4])
    models = [
        lk.AnyOf(lk.Weibull(), lk.Weibull(lk.Prior("LogNormal", mu=0.41, sigma=sigma))) for sigma in (0.8, 0.80001)
    ]
    a, b = (fit(model, times) for model in models)
    assert a.analysis.estimate.coordinates.relabelled and not b.analysis.estimate.coordinates.relabelled
    assert a.log_evidence()[0] == pytest.approx(b.log_evidence()[0], abs=0.08)


def test_probabilities_and_averaged_predictions():
    sparse = infer.simulate(TRUTH, AGES | {"person_years": 3e3}, kind="incidence", noise="poisson")
    result = compare([lk.ArmitageDoll(k, cells=1e8) for k in (5, 6, 7)], sparse, noise="poisson")
    chances = result.ranking.probability
    assert chances.sum() == pytest.approx(1) and chances.max() < 0.95 and result.ranking.probability_error.max() < 0.01
    averaged, alone = result.predict(20, weights="probability").iloc[0], result.best.predict(20).iloc[0]
    assert averaged.incidence_upper / averaged.incidence_lower > 2 * alone.incidence_upper / alone.incidence_lower


@pytest.mark.parametrize("by_age", [False, True])
def test_a_power_law_misses_the_downturn_despite_its_dispersion(by_age):
    frame = infer.load_dataset("danish-lung").frame
    result = fit(
        lk.ArmitageDoll(), frame.groupby(["age_from", "age_to"])[["cases", "person_years"]].sum() if by_age else frame
    )
    assert result.summary().estimate["dispersion"] > 0.3
    assert result.warnings[0].startswith("Systematic misfit") and "negbin" not in result.warnings[0]


def test_other_misfits():
    times = infer.EventTimes(lk.Weibull(2.5, 3).rvs(300, 0))
    assert "wrong shape" in " ".join(fit(lk.Exponential(), times).warnings)
    right = fit(lk.Weibull(), times)
    assert not right.warnings and stats.kstest(right.loo_pit(), "uniform").pvalue > 0.05


def test_elpd_is_arviz_s():
    fits = [fit(lk.ArmitageDoll(stages=stages), "danish-lung") for stages in (5, 6)]
    ranking = compare(fits).ranking
    assert not ranking.refitted.any()
    assert sorted(ranking.elpd) == pytest.approx(sorted(az.loo(each.idata).elpd for each in fits), abs=0.01)


def test_loo_pit_is_arviz_s():
    result = fit(lk.LinearQuadratic(), "survival")
    np.testing.assert_allclose(result.loo_pit(), az.loo_pit(result.idata)["fraction"], atol=0.02)


@pytest.mark.parametrize("kind", DESIGNS)
def test_every_table_simulates_and_reports(kind):
    model, data = DESIGNS[kind][1], simulated(kind)
    data.frame["<script>"] = "<img src=x>$"
    result = fit(model, data, draws=300)
    page = result.report()
    assert "simulated" in data.source and "&lt;script&gt;" in page and "<script" not in page + result._repr_html_()
    assert {link[:10] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image"} and "url(" not in page
    headings = ["Fitted curves", "Parameters", "Checks", "Diagnostics", "Priors", "Data", "Methods", "To reproduce"]
    assert re.findall("<h2>(.*?)</h2>", page) == headings


def test_simulation_draws_free_parameters_from_their_priors():
    tables = [infer.simulate(lk.ArmitageDoll(6), AGES, kind="incidence", seed=seed) for seed in (1, 1, 2)]
    assert set(tables[0].truth) == {"rate", "dispersion"} and tables[0].truth == tables[1].truth != tables[2].truth


def test_reports_on_the_command_line(cli, tmp_path):
    for stages in (5, 6):
        command = f"fit italian-bladder --model armitage-doll --stages {stages} --out {tmp_path}/{stages}.nc"
        command += f" --report {tmp_path}/r.html --json"
        assert json.loads(cli(*command.split())[1])["diagnostics"]["ok"]
    assert f"multihit {command}" in (tmp_path / "r.html").read_text()
    status, page, _ = cli("report", tmp_path / "5.nc", tmp_path / "6.nc")
    assert status == 0 and "<h2>Ranking" in page and "bridge sampling" in page
