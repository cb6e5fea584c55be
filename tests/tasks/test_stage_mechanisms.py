"""What `count_stages` says about clonal growth, the lag, and groups, on tables whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest
from support import case, quiet, shared

import infer
import likelihoods as lk
from infer.checks.mechanisms import Candidate
from infer.estimation.integrating import integrated
from infer.estimation.sampling import sample_posterior
from infer.estimation.settings import Settings
from infer.problem.distortions import Distortions
from infer.responses.options import Options

FEW_DISTORTIONS = {"lag": 0, "background": 0, "frailty": 0}


def count(data, **options):
    return quiet(infer.count_stages, data, progress=False, **options)


@pytest.fixture(scope="module")
def clone():
    return count(case("incidence/true_two_stage_clone.csv"))


def test_a_true_clone_is_found_and_the_count_without_growth_is_not_offered(clone):
    result = clone.to_dict()
    counts = result["growth"]["counts"]
    assert result["diagnostics"]["ok"] and result["growth"]["probability"] > 0.99 and not result["finding"]
    assert max(counts, key=counts.get) == "2" and sum(counts.values()) == pytest.approx(result["growth"]["probability"])
    assert "with clonal growth, and most probably 2" in clone.verdict and "stages without clonal" not in clone.verdict
    elpd = clone.mechanisms.elpd
    assert elpd["clonal growth, 2 stages"] > elpd["no clonal growth"] + 10
    assert clone.by_lag.with_growth.notna().all()


def test_the_figure_shows_the_data_as_they_are_and_both_mechanisms(clone):
    ax = clone.plot()
    rows = pd.read_csv(case("incidence/true_two_stage_clone.csv"))
    points = next(each for each in ax.collections if each.get_label() == "data")
    assert np.array(points.get_offsets())[:, 1] == pytest.approx(1e5 * rows.cases / rows.person_years)
    assert [line.get_label() for line in ax.lines] == ["fit without clonal growth", "fit with clonal growth, 2 stages"]


def test_the_answer_says_that_the_count_rests_on_the_lag():
    result = count(case("incidence/long_lag.csv"))
    by_lag = {each["lag"]: each["stages"] for each in result.to_dict()["by_lag"]}
    assert list(by_lag) == [0, 10, 20] and by_lag[20]["lower"] < 5.5 < by_lag[20]["upper"] < by_lag[0]["lower"]
    assert "assumes a lag of about" in result.verdict and "with a lag of 20 years" in result.verdict


def test_rates_alone_are_counted_beside_the_regression_of_the_papers():
    result = count(case("incidence/rates_only.csv"), **FEW_DISTORTIONS)
    rows = pd.read_csv(case("incidence/rates_only.csv"))
    slope = np.polyfit(np.log(np.arange(27.5, 75, 5)), np.log(rows.iloc[:, 1]), 1)[0]
    assert result.to_dict()["log_log"][0]["slope"]["estimate"] == pytest.approx(slope)
    assert any("unknown" in warning for warning in result.warnings) and "R²" in result.report()
    assert result.by_lag.stages.notna().all()


def test_importance_sampling_agrees_with_nuts_and_a_moved_prior_with_a_new_fit():
    table = infer.read(case("incidence/long_lag.csv"))

    def problem(**given):
        return Distortions(table, Options(parameters={"lag": 0, "missed": 0, **given})).whole

    by_weights = Candidate(integrated(problem(), np.random.default_rng(0)), 0)
    by_nuts = Candidate(sample_posterior(problem(), Settings(0, chains=2, progress=False), True), 0)
    assert by_weights.log_evidence[0] == pytest.approx(by_nuts.log_evidence[0], abs=0.2)
    assert by_weights.elpd == pytest.approx(by_nuts.elpd, abs=1)
    assert vars(by_weights.count) == pytest.approx(vars(by_nuts.count), abs=0.25)

    moved = integrated(problem(drift=lk.Prior("Normal", mu=0.013, sigma=0.013)), np.random.default_rng(0))
    change = np.log(np.exp(by_weights.log_prior_ratios("drift", 1)).mean())
    assert by_weights.log_evidence[0] + change == pytest.approx(moved.weighted.log_integral[0], abs=0.2)


def two_groups():
    """Carriers have 4 stages and others 6. At age 60 their rate is 20 times as high."""
    starts = np.arange(30, 85, 5)
    rng = np.random.default_rng(1)
    frames = []
    for name, stages, rate_at_60, person_years in (("carrier", 4, 4e-3, 6e4), ("other", 6, 2e-4, 6e6)):
        rates = rate_at_60 * 60 / stages * (((starts + 5) / 60) ** stages - (starts / 60) ** stages) / 5
        columns = {"age_from": starts, "age_to": starts + 5, "cases": rng.poisson(rates * person_years)}
        frames.append(pd.DataFrame(columns | {"person_years": person_years, "gene status": name}))
    return pd.concat(frames, ignore_index=True)


def test_carriers_need_two_steps_fewer(cli, tmp_path):
    two_groups().to_csv(tmp_path / "genes.csv", index=False)
    flags = ["--compare", "gene status", "--reference", "other", "--separate", "frailty,drift", "--set", "lag=0"]
    status, printed, _ = cli("stages", tmp_path / "genes.csv", *flags, "--json", "--out", tmp_path / "count.nc")
    result = json.loads(printed)
    (difference,) = result["differences"]
    assert status == 0 and difference["level"] == "carrier"
    assert difference["stages"]["lower"] < -2 < difference["stages"]["upper"] < 0
    assert result["stages"]["lower"] < 6 < result["stages"]["upper"]
    assert result["stages"]["estimate"] == pytest.approx(result["parameters"]["stages"]["estimate"])
    assert result["compared"]["separate"] == ["stages", "level", "frailty", "drift"]
    assert "background" in result["compared"]["shared"]

    loaded = infer.load(tmp_path / "count.nc")
    ratios = loaded.rate_ratios
    assert ratios.rate_ratio.to_numpy() == pytest.approx(20 * (ratios.age / 60) ** -2, rel=0.2)
    assert "fewer stages for gene status carrier" in loaded.verdict and "They share" in repr(loaded)
    assert "less those of gene status other" in loaded.report()


def test_groups_of_event_times():
    rng = np.random.default_rng(0)
    times = np.concatenate([90 * rng.weibull(5, 400), 60 * rng.weibull(2, 400)]).round().clip(1)
    records = {"time": np.minimum(times, 80), "event": (times < 80).astype(int), "arm": np.repeat(["a", "b"], 400)}
    result = count(infer.EventTimes(records), compare="arm", **FEW_DISTORTIONS)
    difference = result.differences.loc["b"]
    assert difference.lower < -3 < difference.upper < 0 and result.rate_ratios.rate_ratio.is_monotonic_decreasing
    assert not result.to_dict()["cases_only"] and result.plot().lines


def test_a_table_of_cases_alone_gets_a_warning_and_no_count():
    onsets = (60 * np.random.default_rng(0).weibull(6, 200)).round()
    result = count(infer.EventTimes({"time": onsets, "event": np.ones(200)}), **FEW_DISTORTIONS)
    assert result.verdict.startswith("Hardly any record is censored") and not result.to_dict()["finding"]
    assert any("not the population's" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"compare": "gene"}, "gene status"),
        ({"reference": "other"}, "--compare"),
        ({"compare": "gene status", "reference": "nobody"}, "carrier"),
        ({"compare": "gene status", "separate": "lags"}, "lag"),
        ({"net_growth": 0}, "always weighed"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(infer.InputError, match=message):
        count(two_groups(), **options)


@pytest.mark.slow
def test_parkinsons_has_the_same_stages_in_both_sexes():
    result = count(shared("data/incidence/parkinsons_nz_by_sex.csv"), compare="sex")
    difference = result.differences.iloc[0]
    assert difference.lower < 0 < difference.upper and result.verdict.startswith("There is no evidence")


@pytest.mark.slow
def test_ages_at_onset_of_carriers_are_called_cases_alone():
    records = pd.read_csv(shared("data/events/c9orf72_onset.csv")).dropna(subset="time")  # One patient has no age.
    assert count(records).to_dict()["cases_only"]


@pytest.mark.slow
def test_a_screening_bump_does_not_leave_one_lucky_count():
    where = {"site": "Colon", "sex": "male"}
    result = count(infer.read(shared("data/incidence/ci5_england.csv"), where=where, ages="30-84"))
    assert "do not report a count" in result.verdict


def test_a_childhood_tumour_with_one_hit():
    months = np.random.default_rng(0).exponential(40, 150).round(1) + 0.1
    result = count(infer.EventTimes({"time": np.minimum(months, 60), "event": months < 60}))
    # A constant hazard may be one stage, or all background, so the count is left open.
    assert result.diagnostics["ok"] and result.to_dict()["stages"]["lower"] < 1.1 and not result.to_dict()["finding"]
    assert result.by_lag.stages.notna().tolist() == [True, False, False]
