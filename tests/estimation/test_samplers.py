"""`pm.sample` is a route of its own, and the fallback."""

import json

import numpy as np
import pytensor.tensor as pt
import pytest
from kinds import simulated
from scipy import optimize, special
from support import compare, fit

import infer
import likelihoods as lk
from infer.engine import nuts
from likelihoods.interface import exported_models


def near(median, sigma=0.3):
    return lk.Prior("LogNormal", mu=np.log(median), sigma=sigma)


def times(model, last=None):
    last = last or 2 * float(np.median(infer.simulate(model, {"time": np.full(20, 1e6)}, kind="event-times")["time"]))
    return model, {"time": np.full(40, last)}, "event-times", {}


def bands(model):
    design = {"age_from": np.arange(8), "age_to": np.arange(1, 9), "person_years": 300}
    return model, design, "incidence", {"noise": "poisson"}


def doses(model):
    design = {"dose": np.tile([0, 1, 2, 4, 6], 2), "dose_rate": np.repeat([0.5, 50], 5), "cells": 2000}
    return model, design, "colonies", {"plating": near(0.4), "noise": "poisson"}


def log(model, units=1):
    return model, {"unit": range(1, units + 1)}, "repair-log", {"window": (0, 200)}


CELLS = {"time": [1, 2, 4, 6, 9, 12]}, "surviving-fraction", {"scatter": 0.05}
STUDIES = {
    "Exponential": lambda: times(lk.Exponential(near(0.3))),
    "Gamma": lambda: times(lk.Gamma(near(2), near(1))),
    "Weibull": lambda: times(lk.Weibull(near(2), near(3))),
    "LogNormal": lambda: times(lk.LogNormal(lk.Prior("Normal", mu=0, sigma=1), near(1))),
    "Fixed": lambda: (
        lk.InOrder(lk.Weibull(4, 150), lk.Fixed(near(8))),
        simulated("incidence"),
        None,
        {"dispersion": 0.1},
    ),
    "AnyCell": lambda: times(lk.AnyCell(lk.Gamma(near(3), 1), near(10))),
    "AllOf": lambda: times(lk.AllOf(lk.Exponential(near(1)), lk.Weibull(2, near(1)))),
    "AnyOf": lambda: times(lk.AnyOf(lk.Exponential(near(0.3)), lk.Weibull(4, near(2)))),
    "InOrder": lambda: times(lk.InOrder(lk.Weibull(2, near(3)), lk.Exponential(near(1)))),
    "Mixture": lambda: times(lk.Mixture(lk.Exponential(near(3)), lk.Weibull(3, near(4))), 9),
    "ArmitageDoll": lambda: (
        lk.ArmitageDoll(near(6, 0.1), near(0.015, 0.1)),
        simulated("incidence"),
        None,
        {"dispersion": near(0.1)},
    ),
    "Moolgavkar": lambda: times(lk.Moolgavkar(near(1, 0.5), stages=3)),
    "ClonalExpansion": lambda: times(lk.ClonalExpansion([near(0.05)], 1, near(0.8, 0.1), near(0.01), cells=5), 40),
    "Cascade": lambda: times(lk.Cascade([near(0.3), 0.2], [[1, near(3)], [2, 1]])),
    "DriftingStages": lambda: bands(lk.DriftingStages([near(0.2), 0.5], [near(0.03), 0.01])),
    "Exposed": lambda: bands(
        lk.Exposed(lk.Moolgavkar([near(0.2), 0.5]), [near(0.5), 0.1], dose=[4], start=[1], end=[5])
    ),
    "LogisticClone": lambda: times(lk.LogisticClone(near(0.4), near(1.5), 1e5)),
    "PowerLawSteps": lambda: times(lk.PowerLawSteps([near(0.1), 0.02], [near(0.5), 1.5])),
    "Frailty": lambda: bands(lk.Frailty(lk.Weibull(near(3), near(5)), near(1))),
    "Susceptible": lambda: bands(lk.Susceptible(lk.Weibull(near(3), near(4)), lk.Prior("Beta", alpha=8, beta=8))),
    "Senescence": lambda: bands(lk.Senescence(lk.Weibull(near(3), near(6)), near(12, 0.1))),
    "FreeHazard": lambda: bands(lk.FreeHazard(near(0.1), [3, 5])),
    "SemiMarkov": lambda: times(lk.SemiMarkov({"a -> b": lk.Gamma(2, near(1)), "b -> a": 1, "b -> c": near(2)})),
    "UnorderedHits": lambda: times(lk.UnorderedHits(5, 3e-6, near(90, 0.1), 1e8)),
    "Compartments": lambda: (lk.Compartments([near(0.5), 0.4], [lk.Exponential(near(1)), lk.Exponential(0.4)]), *CELLS),
    "TwoCompartment": lambda: (lk.TwoCompartment(near(0.5), 0.3, near(1), 0.4), *CELLS),
    "SemiMarkovCell": lambda: (
        lk.SemiMarkovCell([near(0.3), 0.1], [lk.Gamma(2, 3), lk.Exponential(0.4)], [near(0.4)], [0.05, 0.6]),
        *CELLS,
    ),
    "Irradiated": lambda: doses(lk.Irradiated(lk.TwoCompartment(near(0.2), 0.1, 0.5, 2), sites=3, direct=near(0.1))),
    "LinearQuadratic": lambda: doses(lk.LinearQuadratic(near(0.3), near(0.03), near(0.5))),
    "MultiTarget": lambda: (
        lk.MultiTarget(3, near(0.3), near(0.03), 0.6),
        simulated("colonies"),
        None,
        {"plating": near(0.4), "noise": "poisson"},
    ),
    "HitChain": lambda: (
        lk.HitChain(3, lk.Prior("Beta", alpha=12, beta=8), 0.3),
        {"dose": [2, 4, 8, 12], "fractions": [1, 2, 4, 6]},
        "surviving-fraction",
        {"scatter": 0.05},
    ),
    "RepairableUnit": lambda: log(lk.RepairableUnit(near(0.1), lk.Weibull(near(2), near(1)))),
    **{
        name: lambda name=name, units=units: log(getattr(lk, name)(near(0.1), lk.Exponential(near(1))), units)
        for name, units in (("SeriesPair", 2), ("IndependentPair", 2), ("ParallelPair", 2), ("ThreeUnits", 3))
    },
}
QUICK = ("Weibull", "Moolgavkar")


def assert_same_posterior(ours, theirs):
    a, b = ours.summary(), theirs.summary()
    assert ours.diagnostics["ok"] and theirs.diagnostics["ok"]
    names = [name for name in a.index if name in b.index and np.isfinite(a.sd[name])]
    error = 1.25 * np.hypot(a.sd / np.sqrt(a.ess), b.sd / np.sqrt(b.ess))  # of a median
    assert ((a.estimate - b.estimate).abs() < 4.5 * error)[names].all()
    np.testing.assert_allclose((a.upper - a.lower)[names], (b.upper - b.lower)[names], rtol=0.2)


def test_every_exported_model_has_a_study():
    assert set(STUDIES) == set(exported_models())


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in STUDIES]
)
def test_both_samplers_agree(name):
    model, design, kind, options = STUDIES[name]()
    data = infer.simulate(model, design, kind=kind, **options)
    options.pop("window", None)
    ours, theirs = (fit(model, data, sampler=sampler, chains=2, **options) for sampler in ("nutpie", "pymc"))
    assert [each.to_dict()["settings"]["sampler"] for each in (ours, theirs)] == ["nutpie", "pymc"]
    assert set(ours.idata["sample_stats"].data_vars) == set(theirs.idata["sample_stats"].data_vars)
    assert_same_posterior(ours, theirs)


class Doses(lk.Lifetime):
    """A hazard made of two gamma-shaped waves."""

    size = lk.Parameter(near(2, 1))
    shape = lk.Parameter(near(2, 0.5))

    def cumulative_hazard(self, t):
        heights = pt.cumsum(pt.stack([self.size, self.size]))
        return heights[0] * pt.gammainc(self.shape, t) + heights[1] * pt.gammainc(3.0, t / 4)


@pytest.mark.slow
def test_a_lifetime_that_the_engine_cannot_run(tmp_path):
    data = infer.simulate(lk.Weibull(1.5, 1.5), {"time": np.full(40, 3.0)}, kind="event-times")
    t, seen = data["time"], data["event"] == 1

    def minus_log_likelihood(logs):
        def cumulative(t):
            return np.exp(logs[0]) * (special.gammainc(np.exp(logs[1]), t) + 2 * special.gammainc(3, t / 4))

        return cumulative(t).sum() - np.log((cumulative(t + 1e-6) - cumulative(t - 1e-6)) / 2e-6)[seen].sum()

    wanted = np.exp(optimize.minimize(minus_log_likelihood, [0, 0], method="Nelder-Mead").x)
    np.testing.assert_allclose(fit(Doses(), data, method="mle").summary().estimate, wanted, rtol=2e-3)
    result = compare([Doses(), lk.Weibull()], data, chains=2, draws=400)
    own = result.fits["Doses()"]
    assert "pm.sample" in " ".join(own.notices) and np.isfinite(result.ranking[["elpd", "probability"]]).all(axis=None)
    assert ((own.summary().lower < wanted) & (wanted < own.summary().upper)).all()
    own.save(tmp_path / "own.nc")
    assert infer.load(tmp_path / "own.nc").predict(1.0).equals(own.predict(1.0))


def test_without_nutpie_rows_are_still_left_out_and_refitted(monkeypatch):
    data = infer.EventTimes([1.0, 1.2, 0.8, 0.9, 1.1, 60])
    models = [lk.Exponential(), lk.Exponential(near(1, 2))]
    ours = compare(models, data, chains=2).ranking
    monkeypatch.setattr(nuts, "obstacle", lambda: "this version of nutpie is not as expected")
    theirs = compare(models, data, chains=2)
    assert "nutpie is not as expected" in theirs.best.notices[0] and theirs.ranking.refitted.all()
    np.testing.assert_allclose(theirs.ranking.elpd[ours.index], ours.elpd, atol=0.5)


def test_on_the_command_line(cli):
    command = ["fit", "survival", "--model", "linear-quadratic", "--sampler", "pymc", "--chains", 2, "--json"]
    status, out, _ = cli(*command)
    assert status == 0 and json.loads(out)["settings"]["sampler"] == "pymc"
    assert cli(*command, "--method", "mle")[0] == 2
