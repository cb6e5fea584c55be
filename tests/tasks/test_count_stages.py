"""`infer.count_stages` and `multihit stages`, on simulated curves with a known count and on real ones."""

import json

import numpy as np
import pandas as pd
import pytest
from support import quiet, shared

import infer
import likelihoods as lk

ONLY_FRAILTY = {"lag": 0, "background": 0, "drift": 0, "missed": 0}


def table(hazard, first=0):
    starts = np.arange(first, 85, 5)
    cases = np.random.default_rng(0).poisson(hazard(starts + 2.5) * 4e6)
    return pd.DataFrame({"age": [f"{a}-{a + 4}" for a in starts], "cases": cases, "population": 4e6})


def levelling(age):
    """Six stages, with frailty that cuts the oldest rate to a third, and a peak in infancy."""
    return 3e-3 * (age / 80) ** 5 / (1 + 2 * (age / 82) ** 6) + 2e-5 * (age < 5)


def count(data, **options):
    return quiet(infer.count_stages, data, progress=False, **options)


@pytest.fixture(scope="module")
def result():
    return count(table(levelling))


def test_the_count_survives_frailty_where_the_power_law_does_not(result):
    found = result.to_dict()
    assert found["diagnostics"]["ok"] and found["finding"] and len(result.data) == 11
    assert found["stages"]["lower"] < 6 < found["stages"]["upper"] and found["power_law"]["upper"] < 5.8
    assert sum(found["probabilities"].values()) == pytest.approx(1) and result.probabilities[6] > 0.25
    elpd = result.assumptions.elpd
    assert elpd["frailty"] > elpd["plain power law"] + 4 and "two-stage clonal expansion" in elpd
    assert "not a driver mutation" in result.verdict


def test_it_saves_loads_and_reports(result, tmp_path):
    result.save(tmp_path / "count.nc")
    loaded = infer.load(tmp_path / "count.nc")
    assert isinstance(loaded, infer.StageCount) and loaded.to_dict() == result.to_dict()
    assert "The count under each assumption" in loaded.report()


def test_a_peak_in_young_adults_gives_no_count():
    found = count(table(lambda age: 1e-4 * np.exp(-(((age - 38) / 14) ** 2)) + 5e-6, 30), **ONLY_FRAILTY)
    assert found.to_dict()["misfit"] and "do not report a count" in found.verdict


def test_event_times():
    data = infer.simulate(lk.Weibull(4, 10), {"time": np.full(400, 11.0)}, kind="event-times")
    found = count(data, lag=0, background=0).to_dict()
    assert found["diagnostics"]["ok"] and found["stages"]["lower"] < 4 < found["stages"]["upper"]


def test_by_group(cli, tmp_path):
    curves = {"five": lambda age: 1e-3 * (age / 80) ** 4, "seven": lambda age: 1e-3 * (age / 80) ** 6}
    pd.concat(table(each, 30).assign(site=name) for name, each in curves.items()).to_csv(
        tmp_path / "a.csv", index=False
    )
    off = [word for name in (*ONLY_FRAILTY, "frailty") for word in ("--set", f"{name}=0")]
    assert cli("stages", tmp_path / "a.csv", "--by", "site", "--out", tmp_path / "out", "--workers", 1, *off)[0] == 0
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert summary.stages.tolist() == pytest.approx([5, 7], abs=0.15) and (summary.dispersion < 0.05).all()
    by_count = summary[[f"growth_{count}" for count in range(2, 6)]]
    assert by_count.sum(axis=1).tolist() == pytest.approx(summary.growth_probability.tolist())


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["survival"], "counted from incidence or event times"),
        (["danish-lung", "--ages", "40-54"], "needs 4"),
        (["danish-lung", "--set", "stages=5"], "what is counted"),
        (["danish-lung", "--set", "frailti=0"], "frailty"),
        (["danish-lung", "--by", "period"], "--out DIR"),
    ],
)
def test_refusals(cli, arguments, message):
    status, _, said = cli("stages", *arguments)
    assert status == 2 and message in said


@pytest.mark.slow
def test_the_slope_of_colorectal_cancer_differs_between_young_and_old(cli):
    found = json.loads(
        cli("stages", shared("data/incidence/wonder_colorectal.csv"), "--where", "Year=2019", "--json")[1]
    )
    assert [each["stages"]["estimate"] for each in found["by_age"]] == pytest.approx([5.7, 4.2], abs=0.1)
    assert "differs between young and old" in found["verdict"]
