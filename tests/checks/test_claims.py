"""What is called determined, what a verdict says, and what is flagged as beyond the data."""

import json

import numpy as np
import pandas as pd
import pytest
from kinds import simulated
from support import case, compare, fit, shared

import infer
import likelihoods as lk
from infer.checks.verdict import indistinguishable
from likelihoods.interface import exported_models, title


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_a_small_alpha_is_a_limit(method):
    result = fit(lk.LinearQuadratic(), case("radiation/small_alpha.csv"), method=method)
    rows = result.summary()
    assert rows.bounded["alpha"] == "above" and rows.identified[["beta", "SF2"]].all() and result.diagnostics["ok"]
    assert "alpha is below 0.097 per Gy" in result.warnings[0] and not any("×" in name for name in rows.index)


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_a_flat_profile_is_not_determined_whatever_the_prior(method):
    result = fit(lk.LinearQuadratic(), shared("data/radiation/larynx_control.csv"), method=method)
    assert result.summary().bounded["alpha_over_beta"] == "neither"


def test_an_interval_that_is_the_prior_s_is_called_so():
    result = fit(lk.Weibull(shape=lk.Prior("LogNormal", mu=0.7, sigma=0.02)), simulated("event-times"))
    assert "priors say more than the data about shape" in " ".join(result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"adjust": "cohort", "vary": {"cells": "C(period)"}},
        {"adjust": "period", "vary": {"cells": "born"}},
        {"vary": {"cells": "period + born"}},
    ],
)
def test_period_and_cohort_together_leave_the_drift_to_the_shape(options):
    table = pd.read_csv(case("incidence/apc_levelling.csv")).eval("born = period - age_from")
    result = fit(lk.ArmitageDoll(), table, method="mle", **options)
    assert "drift rests on the curve's shape alone" in " ".join(result.warnings)
    assert not result.summary().identified["stages"]


@pytest.mark.parametrize("options", [{"adjust": "cohort"}, {"vary": {"cells": "period"}}, {"vary": {"cells": "born"}}])
def test_one_of_them_alone_does_not(options):
    table = pd.read_csv(case("incidence/annual.csv"))
    table["born"] = table.period - table.age.str[:2].astype(int)
    assert fit(lk.ArmitageDoll(), table, method="mle", **options).summary().identified["stages"]


def test_the_rule_for_telling_models_apart():
    rows = [(0, 0, 0.6), (-3, 0.5, 0.2), (-3.5, 0.5, 0.001), (-5.6, 1.9, 0.1), (-9, 6, 0.099), (-9, 6, np.nan)]
    ranking = pd.DataFrame(rows, columns=["elpd_diff", "diff_se", "probability"])
    assert indistinguishable(ranking).tolist() == [True, True, False, False, True, True]


def test_a_verdict_leads_with_misfit_and_names_the_edge():
    bent = compare([lk.ArmitageDoll(k) for k in (5, 6, 7)], case("incidence/bend.csv"), method="mle")
    assert bent.verdict.startswith("None of these models follows the data") and "favour" not in bent.verdict
    short = compare([lk.ArmitageDoll(k) for k in (4, 5, 6)], simulated("incidence"), method="mle")
    assert "Armitage-Doll, 6 stages predicts best" in short.verdict and "6, is at the edge" in short.verdict
    assert "ArmitageDoll(" not in repr(short) and short.ranking.index[0] == "ArmitageDoll(stages=6)"


def test_titles_are_words():
    assert title(lk.InOrder(lk.Moolgavkar(stages=1), lk.Gamma())) == "Moolgavkar, 1 stage, then gamma"
    assert title(lk.RepairableUnit(repair=lk.Weibull())) == "Repairable units, Weibull repair"
    for name, kind in exported_models().items():
        assert kind._words or "_title" in vars(kind) or name in ("Weibull", "Moolgavkar")


def test_units_follow_the_data():
    assert fit(lk.ArmitageDoll(), simulated("incidence"), method="mle").summary().unit["rate"] == "per year"
    table = infer.read({"Time (weeks)": [3, 5, 8, 9], "event": 1})
    assert fit(lk.Weibull(), infer.read(table, where={"event": 1}), method="mle").summary().unit["scale"] == "weeks"


def test_predictions_beyond_the_data_are_flagged_and_shaded():
    result = fit(lk.ArmitageDoll(), simulated("incidence"), method="mle")
    with pytest.warns(infer.FitWarning, match="cover only age 30 to 85: 2 rows of 3"):
        assert result.predict([20, 85, 100]).extrapolated.tolist() == [True, False, True]
    assert "extrapolated" not in result.predict()
    assert "beyond the data" not in result.plot().get_legend_handles_labels()[1]
    assert "beyond the data" in result.plot(at=100).get_legend_handles_labels()[1]
    with pytest.warns(infer.FitWarning, match="fractions 1"):
        fit(lk.LinearQuadratic(), simulated("colonies"), method="mle").predict(dose=4, fractions=2)


def test_plots_show_what_varied():
    annual = fit(lk.ArmitageDoll(), case("incidence/annual.csv"), vary={"cells": "C(period)"}, method="mle")
    assert len(annual.plot().lines) == annual.predict(60).period.nunique() == 14
    split = fit(lk.LinearQuadratic(), case("radiation/split.csv"), method="mle")
    assert [ax.get_xlabel() for ax in split.plot().figure.axes] == ["gap between fractions (h)", "dose (Gy)"]
    assert split.summary().lower["repair_half_time"] < 1 < split.summary().upper["repair_half_time"]
    rats = fit(lk.Weibull(), "rats", vary={"scale": "rx"}, method="mle")
    assert {"rx 0", "rx 1"} <= set(rats.plot().get_legend_handles_labels()[1])


@pytest.mark.parametrize(
    "flags", ["--noise poisson --noise negbin", "--seed 1 --seed 2", "--column event=rx --column event=status"]
)
def test_a_repeated_flag_is_refused(cli, flags):
    status, _, err = cli("fit", "rats", "--model", "weibull", *flags.split())
    assert status == 2 and "given twice" in err


def test_repeated_formulas_are_combined(cli):
    out = cli(
        *["fit", "rats", "--model", "weibull", "--method", "mle", "--vary", "scale=rx", "--vary", "scale=sex", "--json"]
    )[1]
    assert {"scale_effect[rx]", "scale_effect[sex=m]"} <= set(json.loads(out)["parameters"])
