"""Doses from aberrations: against biodosetools' published answers, and against exact intervals."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import case, fit, quiet, shared

import infer
import likelihoods as lk

CASE = [302, 28, 22, 8, 1]
EXACT = {"coefficients": [0.001, 0.02, 0.06], "covariance": np.zeros((3, 3)), "highest_dose": 5}


def estimate(*arguments, **options):
    return quiet(infer.estimate_dose, *arguments, **options)


def dose_of(found, beta=0.06):
    return (np.sqrt(0.02**2 + 4 * beta * (found - 0.001)) - 0.02) / (2 * beta)


@pytest.mark.parametrize("method", ["nuts", "mle"])
def test_the_published_case(method):
    curve = fit(lk.LinearQuadratic(), shared("data/radiation/lymphocyte_dicentrics.csv"), method=method)
    whole, partial, mixed = (estimate(curve, CASE, exposure=name) for name in ("whole", "partial", "mixed"))
    columns = ["dose", "dose_lower", "dose_upper"]
    assert whole.cases[columns].iloc[0].tolist() == pytest.approx([1.931, 1.648, 2.214], rel=0.04)
    assert partial.cases[columns].iloc[0].tolist() == pytest.approx([4.138, 3.493, 4.783], rel=0.04)
    for name, published in {"dose": 4.215, "second_dose": 0.241, "fraction": 0.578}.items():
        assert mixed.cases[f"{name}_lower"][0] < published < mixed.cases[f"{name}_upper"][0]
    assert "overdispersed" in whole.warnings[-1] and not partial.warnings


def test_papworth_s_u(tmp_path):
    (tmp_path / "a.csv").write_text("D,C0,C1,C2,u\n0,1987,20,1,9\n1,90,10,0,9\n")
    assert infer.read(tmp_path / "a.csv")["u"][0] == pytest.approx(2.610, abs=1e-3)
    assert estimate(EXACT, [1987, 20, 1]).cases.u[0] == pytest.approx(2.610, abs=1e-3)


def test_an_exact_curve_gives_the_interval_of_the_yield():
    found = estimate(EXACT, {"cells": [500, 500, 20], "aberrations": [140, 0, 60]})
    wanted = dose_of(stats.gamma(140.5, scale=1 / 500).ppf([0.5, 0.025, 0.975]))
    assert found.cases[["dose", "dose_lower", "dose_upper"]].iloc[0].tolist() == pytest.approx(wanted, rel=0.01)
    none = found.to_dict()["cases"][1]["dose"]
    assert none == pytest.approx({"estimate": 0, "lower": 0, "upper": dose_of(-np.log(0.025) / 500)}, rel=0.05)
    assert "upper limit: case 2" in found.warnings[0] and "beyond the curve" in found.warnings[1]


def test_a_protracted_exposure_has_the_lea_catcheside_factor():
    factor = 2 / 5**2 * (5 - 1 + np.exp(-5))
    found = estimate(EXACT, {"cells": 10**6, "aberrations": 2 * 10**5}, duration=10)
    assert found.cases.dose[0] == pytest.approx(dose_of(0.2, 0.06 * factor), rel=2e-3)


def test_a_partial_exposure_allows_for_cell_loss():
    irradiated = stats.poisson(0.001 + 0.02 * 4 + 0.06 * 16).pmf(range(9))
    share = 0.5 * np.exp(-4 / 2.7) / (0.5 + 0.5 * np.exp(-4 / 2.7))
    counts = 2e5 * (share * irradiated + (1 - share) * stats.poisson(0.001).pmf(range(9)))
    found = estimate(EXACT, counts.round(), exposure="partial").cases
    assert (found.dose[0], found.fraction[0]) == pytest.approx((4, 0.5), rel=0.005)


def test_on_the_command_line(cli, tmp_path):
    (tmp_path / "curve.json").write_text(json.dumps(EXACT | {"covariance": np.diag([2e-7, 3e-5, 2e-5]).tolist()}))
    outputs = ["--plot", tmp_path / "a.png", "--report", tmp_path / "a.html", "--json"]
    status, out, _ = cli("dose", tmp_path / "curve.json", case("radiation/case.csv"), *outputs)
    (found,) = json.loads(out)["cases"]
    assert (
        status == 0
        and found["id"] == "patient"
        and found["dose"]["estimate"] == pytest.approx(dose_of(0.228), rel=0.02)
    )
    assert "not for treating patients" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    "curve, cases, options, message",
    [
        (EXACT, [10, -1], {}, "negative"),
        (EXACT, {"cells": 10, "aberrations": -1}, {}, "negative"),
        (EXACT, [0, 0], {}, "no cells"),
        (EXACT, pd.DataFrame({"cells": [9], "dic": [2]}), {"exposure": "partial"}, "Totals cannot"),
        ({"coefficients": [1, 2]}, CASE, {}, "covariance"),
        (EXACT, CASE, {"duration": -1}, "positive"),
    ],
)
def test_refusals(curve, cases, options, message):
    with pytest.raises(infer.InputError, match=message):
        estimate(curve, cases, **options)


def test_a_fit_of_another_kind_is_refused():
    with pytest.raises(infer.InputError, match="a fit of aberrations"):
        estimate(fit(lk.Exponential(), "rats", method="mle"), CASE)
