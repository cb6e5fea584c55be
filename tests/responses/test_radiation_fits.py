"""Fitting radiation tables: published answers, simulated truths, and what the data cannot say."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, compare, covers, fit, recovers, shared

import infer
import likelihoods as lk

CELL = lk.TwoCompartment(0.1, 0.5, 0.15, 2.0)


def colonies(model, conditions, seed=0, expected=3000):
    frame = pd.DataFrame(conditions)
    survival = np.exp(model.log_survival(lk.Exposure(**frame)))
    cells = np.round(expected / 0.5 / survival)
    return frame.assign(cells=cells, colonies=np.random.default_rng(seed).poisson(cells * 0.5 * survival))


def crossed(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(index=False)


@pytest.mark.parametrize("line, alpha, beta", [("okf6TERT1", 0.51938, 0.021026), ("cal33", 0.26832, 0.048924)])
def test_cfassay_values(line, alpha, beta):
    data = infer.read(shared("data/radiation/colonies_cfassay.txt"), where={"cline": line})
    found = fit(lk.LinearQuadratic(), data, method="mle", noise="poisson").summary().estimate
    assert [found["alpha"], found["beta"], found["alpha_over_beta"]] == pytest.approx(
        [alpha, beta, alpha / beta], rel=5e-5
    )
    assert found["SF2"] == pytest.approx(np.exp(-2 * alpha - 4 * beta), rel=1e-4)
    assert alpha * found["D10"] + beta * found["D10"] ** 2 == pytest.approx(np.log(10), rel=5e-4)


def test_biodosetools_values():
    found = (
        fit(lk.LinearQuadratic(), shared("data/radiation/lymphocyte_dicentrics.csv"), method="mle").summary().estimate
    )
    assert [float(f"{value:.6f}") for value in found[["background", "alpha", "beta"]]] == [0.001280, 0.021039, 0.063033]


@pytest.mark.parametrize("sites, hours", [(10, 7.50), (1e4, 7.40), (1, 7.69)])
def test_dose_rate_maximum_likelihood(sites, hours):
    lam, theta = lk.Prior(), lk.Prior()
    model = lk.Irradiated(lk.TwoCompartment(lam, lam, theta, theta), sites, lk.Prior())
    result = fit(model, shared("data/radiation/lymphocyte_dose_rate.csv"), method="mle", background=0)
    assert 1 / result.summary().estimate["theta1"] == pytest.approx(hours, abs=0.006)


def test_dose_rate_on_the_command_line(cli):
    command = ["fit", shared("data/radiation/lymphocyte_dose_rate.csv"), "--model", "two-compartment", "--json"]
    status, out, _ = cli(*command, "--set", "mu=lam", "--set", "theta2=theta1")
    assert status == 0 and 5.9 < 1 / json.loads(out)["parameters"]["theta1"]["estimate"] < 9.4
    status, out, _ = cli(*command)
    found = json.loads(out)["parameters"]
    assert status == 0 and all(found["theta1"][end] < found["theta2"][end] for end in ("lower", "estimate", "upper"))


def test_two_compartment_rates_are_recovered():
    data = colonies(
        lk.Irradiated(CELL), crossed(dose=[0, 2, 5, 10, 20, 40], dose_rate=[0.05, 0.2, 0.7, 2, 8, 60]), expected=30000
    )
    result = fit(lk.Irradiated(lk.TwoCompartment()), data, noise="poisson")
    assert result.diagnostics["ok"] and any("lam and mu swapped" in warning for warning in result.warnings)
    for name in ("lam", "mu", "theta1", "theta2"):
        assert covers(result, name, getattr(CELL, name)) and result.summary().identified[name]


def test_the_undamaged_fraction_pairs_damage_with_repair():
    truth, t = lk.TwoCompartment(0.5, 0.1, 0.15, 2.0), np.geomspace(0.05, 40, 60)
    data = {"time": t, "fraction": np.exp(truth.log_undamaged(t) + np.random.default_rng(0).normal(0, 0.002, 60))}
    result = fit(lk.TwoCompartment(), data, measure="undamaged", noise="normal")
    assert result.diagnostics["ok"] and not any("swapped" in warning for warning in result.warnings)
    assert all(recovers(result, name, getattr(truth, name)) for name in ("lam", "mu", "theta1", "theta2"))


def test_hit_and_repair_and_the_number_of_targets_are_recovered():
    steps = np.arange(1, 13)
    data = colonies(lk.HitChain(3, 0.6, 0.3), {"dose": [0, *(2 * steps)], "fractions": [1, *steps]}, expected=2e4)
    result = compare([lk.HitChain(targets) for targets in (2, 3)], data, noise="poisson", plating=0.5)
    assert result.ranking.stages.iloc[0] == 3 and "targets" in result.verdict
    assert covers(result.best, "hit", 0.6) and covers(result.best, "repair", 0.3)


def test_gamma_repair_is_fitted_not_only_evaluated():
    truth, t = lk.Compartments([0.6, 0.4], [lk.Gamma(2.5, 3), lk.Fixed(0.5)]), np.linspace(0.2, 12, 25)
    data = {"time": t, "fraction": np.exp(truth.logsf(t) + np.random.default_rng(0).normal(0, 0.002, len(t)))}
    result = fit(lk.Compartments([0.6, 0.4], [lk.Gamma(), lk.Fixed(0.5)]), data, noise="normal", draws=500)
    assert covers(result, "shape", 2.5) and covers(result, "rate", 3) and result.summary().r_hat.max() < 1.02


@pytest.mark.parametrize(
    "model, said, names",
    [
        (lk.Irradiated(lk.TwoCompartment()), "Repair is not determined", ["theta1", "theta2"]),
        (lk.MultiTarget(3), "number of targets are not", ["repair"]),
    ],
)
def test_single_acute_doses_leave_repair_open(model, said, names):
    result = fit(model, colonies(lk.Irradiated(CELL), {"dose": [0, 1, 2, 4, 6, 8]}), draws=500)
    assert any(said in warning for warning in result.warnings) and not result.summary().identified[names].any()


@pytest.mark.slow
def test_larynx_control_by_stage(tmp_path):
    result = fit(lk.MultiTarget(2), shared("data/radiation/larynx_control.csv"), vary={"clonogens": "C(stage) + days"})
    simulated, stage = result.posterior_predictive()["controlled"].values, result.data["stage"]
    assert result.diagnostics["ok"] and "line 127 and 256" in " ".join(result.data.notices)
    for level, observed in {1: 0.767, 2: 0.619, 3: 0.563}.items():
        low, high = np.quantile(simulated[:, stage == level].mean(axis=1), [0.025, 0.975])
        assert low < observed < high
    twenty, thirty = result.predict(dose=60, fractions=[20, 30], stage=2, days=40).control
    assert abs(twenty - thirty) > 0.01
    planned = infer.plan(result, lk.Exposure(60, fractions=20), control=0.8, stage=2, days=40)
    assert planned.estimate["control"] == pytest.approx(twenty) and (planned.lower <= planned.upper).all()
    assert result.predict(dose=planned.estimate["dose_needed"], fractions=20, stage=2, days=40).control[
        0
    ] == pytest.approx(0.8, abs=0.01)


TABLES = {
    "colonies": (
        lk.LinearQuadratic(),
        colonies(lk.LinearQuadratic(0.3, 0.03), {"dose": [0, 2, 4, 6] * 2}).assign(experiment=list("aaaabbbb")),
    ),
    "aberrations": (lk.LinearQuadratic(), {"dose": [0, 1, 2, 4], "cells": 500, "aberrations": [1, 40, 150, 540]}),
    "control": (
        lk.LinearQuadratic(beta=0.02),
        {"dose": [40, 50, 60, 70], "fractions": 25, "controlled": [1, 7, 15, 19], "tumours": 20},
    ),
    "by dose": (lk.LinearQuadratic(), "survival"),
    "by time": (lk.Weibull(), {"time": [1, 2, 4, 8], "fraction": [0.9, 0.7, 0.45, 0.1], "sd": 0.02}),
}


@pytest.mark.parametrize("method", ["nuts", "mle"])
@pytest.mark.parametrize("name", TABLES)
def test_every_table_fits_saves_predicts_and_plots(name, method, tmp_path, cli):
    result = fit(*TABLES[name], method=method, draws=200)
    result.save(tmp_path / "fit.nc")
    loaded = infer.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(), result.predict())
    assert np.isfinite(loaded.predict().to_numpy()).all() and loaded.plot().lines and loaded.pymc_model.observed_RVs
    assert len(cli("predict", tmp_path / "fit.nc", "--at", f"{loaded.predict().columns[0]}=1,3")[1].splitlines()) == 3


@pytest.mark.parametrize(
    "name",
    [
        "compartments --stages 3",
        "compartments --set repair=gamma",
        pytest.param("semi-markov-cell", marks=pytest.mark.slow),
        "hit-chain --stages 2",
    ],
)
def test_every_cell_model_fits_from_the_command_line(name, cli):
    status, out, _ = cli("fit", "survival", "--model", *name.split(), "--method", "mle", "--json")
    assert status in (0, 3) and json.loads(out)["log_likelihood"] > -100


def test_likelihoods_match_scipy():
    data = TABLES["colonies"][1].drop(columns="experiment")
    result = fit(lk.LinearQuadratic(0.3, 0.03), data, noise="binomial", method="mle")
    chance = result.summary().estimate["plating"] * np.exp(-0.3 * data.dose - 0.03 * data.dose**2)
    assert result.log_likelihood == pytest.approx(stats.binom.logpmf(data.colonies, data.cells, chance).sum())
    result = fit(lk.LinearQuadratic(beta=0), "survival", method="mle")
    (alpha, scatter), logs = result.summary().estimate[:2], np.log(result.data["fraction"])
    assert result.log_likelihood == pytest.approx(
        (stats.t.logpdf(logs, 4, -alpha * result.data["dose"], scatter) - logs).sum()
    )


def test_tcd50_and_plans_after_maximum_likelihood():
    result = fit(*TABLES["control"], method="mle")
    row = result.summary().loc["TCD50"]
    planned = infer.plan(result, lk.Exposure(50, fractions=25), control=0.5)
    assert planned.loc["dose_needed"].values == pytest.approx(
        row[["estimate", "lower", "upper"]].values.astype(float), rel=5e-3
    )  # Wald's limits against the profile's
    assert planned.lower["fractions_needed"] < planned.upper["fractions_needed"]
    assert "complication" in infer.plan(result, lk.Exposure(50, fractions=25), cells=100, units=50, reserve=0.3).index


def test_the_simulated_time_course_is_what_its_script_writes():
    assert (
        runpy.run_path(str(ROOT / "scripts/simulate_lymphocytes.py"))["simulate"]()
        == (ROOT / "datasets/simulated-lymphocytes.csv").read_text()
    )


@pytest.mark.parametrize(
    "columns, options, wanted",
    [
        ({"Dose (cGy)": [200], "SF (%)": [50]}, {}, {"dose": 2, "fraction": 0.5}),
        ({"dose": ["200 cGy"], "survival": ["50%"], "sd": [5]}, {}, {"dose": 2, "fraction": 0.5, "sd": 0.05}),
        (
            {"dose": [200], "fraction": [50]},
            {"units": {"dose": "rad", "fraction": "percent"}},
            {"dose": 2, "fraction": 0.5},
        ),
        ({"dose_Gy": [2], "Dose rate (cGy/min)": [100], "sf": [0.5]}, {}, {"dose_rate": 60}),
        (
            {"dose": [2], "dose_rate_Gy_per_min": [2], "fractions": [2], "gap [min]": [30], "sf": [0.5]},
            {},
            {"dose_rate": 120, "gap": 0.5},
        ),
        ({"Dose per fraction (Gy)": [2], "fractions": [30], "control": ["yes"]}, {}, {"dose": 60, "controlled": 1}),
        ({"D": [1], "C0": [90], "C1": [8], "C2": [2]}, {}, {"cells": 100, "aberrations": 12}),
    ],
)
def test_units(columns, options, wanted):
    assert infer.read(columns, **options).frame.iloc[0][list(wanted)].to_dict() == pytest.approx(wanted)


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"dose": [0, 400], "fraction": [1, 0.5]}, "row 1: .* looks like cGy"),
        ({"dose": [4], "fraction": [50]}, "Is it a percentage"),
        ({"dose (R)": [4], "fraction": [0.5]}, "unit in 'dose \\(R\\)'"),
        ({"dose": [2, 2.2], "fractions": 30, "controlled": 1}, "dose of one fraction"),
        ({"dose": [4], "fraction": [0]}, "colony counts instead"),
        ({"dose": [4], "cells": [50], "colonies": [900]}, "not swapped"),
        ({"dose": [60], "fractions": 30, "controlled": 4}, "more than there were"),
        ({"dose": [4], "dose_rate": [None], "fraction": [0.5]}, "dose_rate is missing"),
        ({"a": [1], "b": [2]}, "Cannot tell what"),
    ],
)
def test_doubtful_tables_get_a_question(columns, message):
    with pytest.raises(infer.InputError, match=message):
        infer.read(columns)


def test_nearly_certain_outcomes_are_not_refitted():
    design = {"dose": np.linspace(14, 54, 600), "fractions": [5, 15, 25] * 200}
    trial = infer.simulate(lk.LinearQuadratic(0.2, 0.03), design, kind="tumour-control", clonogens=1e3)
    assert compare([lk.LinearQuadratic(), lk.LinearQuadratic(beta=0.03)], trial).ranking.refitted.sum() == 0
