"""Contrasts between groups, and plating that belongs to its own arm."""

import json

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from support import case, fit, quiet, shared

import infer
import likelihoods as lk


def by(column):
    return {"alpha": column, "beta": column}


def test_the_published_curves_of_two_cell_lines():
    data = shared("data/radiation/colonies_cfassay.txt")
    result = fit(lk.LinearQuadratic(), data, vary=by("cline"), noise="poisson", method="mle")
    found, rows = quiet(result.contrast, "cline", test="dishes"), result.summary().estimate
    assert rows[["alpha", "beta", "D10"]].tolist() == pytest.approx([0.26832, 0.048924, 4.646], rel=2e-4)
    wanted = [4.646 / 3.837, 0.51938 - 0.26832, 0.021026 - 0.048924]
    assert found.table.estimate[[0, 2, 3]].tolist() == pytest.approx(wanted, rel=1e-3)
    assert found.p == pytest.approx(0.0015, abs=1e-4)


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_a_drug_that_only_halves_plating_is_no_sensitiser(method, cli, tmp_path):
    result = fit(lk.LinearQuadratic(), case("radiation/toxic_drug.csv"), vary=by("treatment"), method=method)
    result.save(tmp_path / "a.nc")
    found = json.loads(
        cli("contrast", tmp_path / "a.nc", "--by", "treatment", "--json", "--plot", tmp_path / "a.png")[1]
    )
    ratio = found["contrasts"][0]
    assert found["p"] > 0.1 and ratio["quantity"] == "dose_ratio" and ratio["lower"] < 1 < ratio["upper"] < 1.1
    assert result.summary().estimate[["alpha", "beta"]].tolist() == pytest.approx([0.25, 0.03], rel=0.15)
    assert "each experiment within each treatment" in " ".join(result.notices)


def test_arms_in_one_curve_get_a_warning():
    assert (
        "differ in treatment" in fit(lk.LinearQuadratic(), case("radiation/toxic_drug.csv"), method="mle").warnings[0]
    )


def test_event_times_match_lifelines():
    result = fit(lk.Weibull(), "rats", vary={"scale": "rx"}, method="mle")
    theirs = WeibullAFTFitter().fit(result.data.frame[["time", "event", "rx"]], "time", "event")
    found, wanted = result.contrast("rx"), theirs.summary.loc["lambda_", "rx"]
    ratios = found.table.groupby("quantity")[["estimate", "lower", "upper"]].first()
    limits = wanted[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]]
    assert ratios.estimate["time_ratio"] == pytest.approx(limits.iloc[0], rel=2e-3)
    # Their limits are Wald's and ours are the profile's, so they agree less closely.
    assert ratios.loc["time_ratio"].tolist() == pytest.approx(limits.tolist(), rel=0.03)
    assert ratios.estimate["hazard_ratio"] == pytest.approx(
        limits.iloc[0] ** -result.summary().estimate["shape"], rel=2e-3
    )
    assert found.p == pytest.approx(theirs.log_likelihood_ratio_test().p_value, rel=0.01)
    assert "Each rx against 0" in result.report()


def test_incidence_gives_rate_ratios_and_the_difference_in_stages():
    ages = {"age_from": np.arange(40, 80, 5), "age_to": np.arange(45, 85, 5), "person_years": 1e8}
    truths = {"f": lk.ArmitageDoll(5, 0.015), "m": lk.ArmitageDoll(6, 0.02)}
    frame = pd.concat(
        infer.simulate(truth, ages, kind="incidence", noise="poisson").frame.assign(sex=sex)
        for sex, truth in truths.items()
    )
    result = fit(lk.ArmitageDoll(), frame, vary={"stages": "sex", "rate": "sex"}, method="mle")
    table = result.contrast("sex").table.set_index(["quantity", "at"]).estimate
    assert table["rate_ratio", "age 42.5"] == pytest.approx(
        truths["m"].hazard(42.5) / truths["f"].hazard(42.5), rel=0.02
    )
    assert table["stages_difference", ""] == pytest.approx(1, abs=0.05)
    with pytest.raises(infer.InputError, match="--vary NAME=site"):
        result.contrast("site")
