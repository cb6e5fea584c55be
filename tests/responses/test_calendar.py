"""Age, period and cohort, and the parts that bend a power law: against R's glm and independent fits."""

import json

import numpy as np
import pytest
from support import fit, shared

import infer
import likelihoods as lk


def deviance(model, data, **options):
    result = fit(model, data, method="mle", noise="poisson", **options)
    return result, result.to_dict()["goodness"]


@pytest.mark.parametrize(
    "data, adjust, wanted, dof",
    [
        ("italian-bladder", None, 2223.80, 44),
        ("italian-bladder", "period", 512.51, 40),
        ("italian-bladder", "cohort", 39.39, 30),
        ("italian-bladder", "both", 33.18, 27),
        ("italian-bladder", "drift", 518.54, 43),
        pytest.param("danish-lung", "period", 2723.47, 90, marks=pytest.mark.slow),
        pytest.param("danish-lung", "cohort", 829.63, 81, marks=pytest.mark.slow),
        ("danish-lung", "both", 208.55, 72),
    ],
)
def test_a_free_hazard_gives_the_deviances_of_glm(data, adjust, wanted, dof):
    result, goodness = deviance(lk.FreeHazard(), data, adjust=adjust)
    assert (goodness["deviance"], goodness["dof"]) == (pytest.approx(wanted, abs=0.01), dof)
    if adjust == "drift":
        assert result.summary().estimate["drift"] == pytest.approx(0.02885, abs=1e-5)


@pytest.mark.parametrize(
    "site, sex, add, stages, wanted",
    [
        ("Pancreas", "male", [], 6.416, 249.54),
        ("Pancreas", "male", ["--add", "frailty"], 7.731, 3.85),
        ("Pancreas", "male", ["--add", "susceptible"], 7.499, 7.63),
        ("Lung (incl. trachea and bronchus)", "female", ["--add", "frailty,background"], 9.851, 16.86),
        ("Myeloid leukaemia", "female", ["--add", "background"], 6.033, 4.92),
        ("Myeloid leukaemia", "female", ["--add", "frailty,background"], 6.120, 4.88),
    ],
)
def test_england(cli, site, sex, add, stages, wanted):
    rows = ["--where", f"site={site}", "--where", f"sex={sex}", "--ages", "30-84"]
    how = ["--model", "armitage-doll", "--noise", "poisson", "--method", "mle", "--json"]
    found = json.loads(cli("fit", shared("data/incidence/ci5_england.csv"), *rows, *add, *how)[1])
    assert found["parameters"]["stages"]["estimate"] == pytest.approx(stages, abs=0.002)
    assert found["goodness"]["deviance"] == pytest.approx(wanted, abs=0.01)


def annual(log_ratio):
    """Simulated: six stages, by five-year band and single year, with a log rate ratio by year of birth."""
    age, period = (each.ravel() for each in np.meshgrid(np.arange(40, 80, 5), np.arange(1990, 2010)))
    rate = 1e-3 * (((age + 5) / 60) ** 6 - (age / 60) ** 6) * 2 * np.exp(log_ratio(period - age))
    cases = np.random.default_rng(0).poisson(rate * 3e6)
    return infer.Incidence({"age_from": age, "age_to": age + 5, "period": period, "cases": cases, "person_years": 3e6})


def test_the_drift_is_found_but_its_assignment_moves_the_count():
    data = annual(lambda born: 0.015 * (born - 1940))
    by = {name: deviance(lk.ArmitageDoll(), data, adjust="both", drift=name)[0] for name in ("cohort", "period")}
    assert by["cohort"].summary().estimate[["stages", "drift"]].tolist() == pytest.approx([6, 0.015], rel=0.04)
    assert by["period"].summary().estimate["stages"] == pytest.approx(5.1, abs=0.15)
    assert "cannot say whether the drift" in " ".join(by["cohort"].warnings)
    assert len(by["cohort"].plot().figure.axes) >= 3


def test_cohort_effects_on_annual_data_are_smooth():
    result, goodness = deviance(lk.ArmitageDoll(), annual(lambda born: 0.4 * np.sin(born / 9)), adjust="cohort")
    assert goodness["verdict"] == "follows" and result.summary().estimate["stages"] == pytest.approx(6, abs=0.08)


def test_a_free_rate_for_every_row_has_poisson_noise(tmp_path):
    rows = {"age_from": [40, 50, 60], "age_to": [50, 60, 70], "cases": [400, 900, 2500], "person_years": 1e6}
    fit(lk.FreeHazard(), rows).save(tmp_path / "free.nc")
    result = infer.load(tmp_path / "free.nc")
    assert result.diagnostics["ok"] and result.to_dict()["noise"] == "poisson"
    np.testing.assert_allclose(result.summary().sd, [20e-6, 30e-6, 50e-6], rtol=0.1)
