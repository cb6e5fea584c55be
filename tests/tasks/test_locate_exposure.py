"""`infer.locate_exposure` and `multihit exposure`, on simulated cohorts whose exposure acts in a known way."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import case, quiet, shared

import infer
from infer.checks.exposure_course import lacking
from infer.problem.actions import Cohort
from infer.responses.options import Options
from infer.tables.cohorts import Exposures, person_year_cells
from likelihoods.multistage.acting_exposure import ActingOnClone

HISTORIES = [(0, 20, 100), (1, 20, 100), (1, 45, 100), (1, 20, 45)]


def first_stage_ratio(age, dose, start, end):
    """The relative risk if the first of five stages is six times as fast (Day and Brown 1980)."""
    return 1 + 5 * dose * (np.maximum(age - start, 0) ** 4 - np.maximum(age - end, 0) ** 4) / age**4


def cohort(ratio=first_stage_ratio):
    rows = pd.DataFrame([(*history, age) for history in HISTORIES for age in range(40, 85, 9)])
    rows.columns = ["exposure", "exposure_from", "exposure_to", "age_from"]
    rows = rows.assign(age_to=rows.age_from + 1, person_years=2e5)
    ages = rows.age_from + 0.5
    rates = 1e-3 * (ages / 70) ** 4 * ratio(ages, rows.exposure, rows.exposure_from, rows.exposure_to)
    return rows.assign(cases=np.random.default_rng(0).poisson(rates * rows.person_years))


def locate(data, **options):
    return quiet(infer.locate_exposure, data, progress=False, **options)


def test_an_early_action_is_found_with_its_relative_risk(cli, tmp_path):
    cohort().to_csv(tmp_path / "cohort.csv", index=False)
    status, printed, _ = cli(
        "exposure", tmp_path / "cohort.csv", "--set", "lag=0", "--json", "--out", tmp_path / "a.nc"
    )
    result = json.loads(printed)
    assert status == 0 and result["actions"][0]["name"] == "early" and result["located"]
    assert {"early", "late", "promotion", "none"} < {action["name"] for action in result["actions"]}
    assert sum(action["probability"] for action in result["actions"]) == pytest.approx(1)

    loaded = infer.load(tmp_path / "a.nc")
    row = quiet(
        loaded.ratio, {"exposure": 1, "exposure_from": 20, "exposure_to": 45}, {"exposure": 0}, ages=[70]
    ).table.iloc[0]
    assert row.rate_ratio_lower < first_stage_ratio(70, 1, 20, 45) < row.rate_ratio_upper
    assert "acts on an early stage" in loaded.verdict and "Where the exposure acts" in loaded.report()
    assert [ax.get_title() for ax in loaded.plot().figure.axes] == ["While exposed", "After stopping"]


@pytest.mark.slow
def test_with_no_effect_none_is_claimed_and_ratios_keep_an_interval():
    result = locate(cohort(lambda age, *_: 1 + 0 * age), lag=0)
    row = quiet(result.ratio, {"exposure": 1}, {"exposure": 0}, ages=[70]).table.iloc[0]
    assert result.actions.index[0] == "none" and row.rate_ratio_lower < 1 < row.rate_ratio_upper
    assert result.verdict.startswith("These data do not show")


@pytest.mark.parametrize(
    "data, lacks",
    [
        (cohort(), []),
        (cohort().query("exposure_to == 100"), ["stopped"]),
        (case("incidence/exposed.csv"), ["starts", "stopped"]),
    ],
)
def test_what_a_design_lacks(data, lacks):
    assert lacking(Cohort(infer.read(data), Options(), None)) == lacks


def test_records_are_grouped_with_nothing_lost_and_the_unexposed_apart():
    rng = np.random.default_rng(0)
    entry = rng.uniform(20, 50, 500)
    columns = {"entry": entry, "time": entry + rng.exponential(15, 500), "event": rng.random(500) < 0.3}
    dose = rng.exponential(3, 500) * (rng.random(500) < 0.6)
    records = infer.EventTimes(columns | {"exposure": dose, "exposure_from": entry, "exposure_to": entry + 10})
    cells = person_year_cells(records, Exposures.of(records), []).frame
    at_risk = records["time"] - entry
    assert cells.cases.sum() == records["event"].sum() and cells.person_years.sum() == pytest.approx(at_risk.sum())
    assert cells.person_years[cells.exposure == 0].sum() == pytest.approx(at_risk[dose == 0].sum())
    assert cells.person_years @ cells.exposure == pytest.approx(at_risk @ dose)
    assert cells.person_years @ (cells.age_from + cells.age_to) == pytest.approx(at_risk @ (entry + records["time"]))


def test_time_at_risk_is_not_grouped_by_what_happens_later():
    """With a constant hazard, every class of exposure must have the same rate, though only survivors start or stop."""
    rng = np.random.default_rng(0)
    times = rng.exponential(40, 20_000)
    window = {
        "exposure": rng.integers(2, size=20_000),
        "exposure_from": np.full(20_000, 20),
        "exposure_to": np.full(20_000, 45),
    }
    records = infer.EventTimes({"time": np.minimum(times, 70), "event": times < 70} | window)
    cells = person_year_cells(records, Exposures.of(records), []).frame
    totals = cells.groupby(["exposure", "exposure_to"])[["cases", "person_years"]].sum()
    assert (totals.cases / totals.person_years).tolist() == pytest.approx([1 / 40] * 3, rel=0.06)


def test_the_cumulative_hazard_is_the_integral_of_the_hazard():
    baseline = {"youngest": 30, "oldest": 85, "level": 0.05, "tilt": 0.3, "bend": -0.2, "twist": 0.1}
    history = {"typical_dose": 2, "dose": [3], "start": [25], "end": [52], "late": 2, "promotion": 0.03, "lag": 4}
    model = ActingOnClone(**baseline, **history, net_growth=0.12, sojourn_time=60)
    integral = integrate.quad(model.hazard, 4, 75, points=[29, 30, 56])[0]
    assert model.cumulative_hazard(75) == pytest.approx(integral, rel=2e-3)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda rows: rows.assign(exposure_to=rows.exposure_from - 1), "before it starts"),
        (lambda rows: rows.assign(exposure=-rows.exposure), "negative"),
        (lambda rows: rows.assign(cases=rows.cases * (rows.exposure == 0)), "No one who was exposed"),
        (
            lambda rows: rows.query("exposure == 0")[["age_from", "age_to", "cases", "person_years"]],
            "who was exposed, and when",
        ),
    ],
)
def test_refusals(change, message):
    with pytest.raises(infer.InputError, match=message):
        locate(change(cohort()))


@pytest.mark.slow
def test_the_british_doctors_cannot_tell_the_actions_apart():
    doctors = infer.read(shared("data/incidence/british_doctors.csv"), columns={"age": "yrs_smk", "exposure_from": 0})
    result = locate(doctors)
    assert result.diagnostics["ok"] and "The design cannot tell the actions apart" in result.verdict
