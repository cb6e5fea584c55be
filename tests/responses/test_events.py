"""Individual event times, composed fits and model files."""

import json

import lifelines
import numpy as np
import pandas as pd
import pytest
from support import compare, covers, fit, recovers, shared

import infer
import likelihoods as lk


def test_nickel_weibull_equals_lifelines():
    data = infer.load_dataset("nickel")
    theirs = lifelines.WeibullFitter().fit(data["time"], data["event"], entry=data["entry"])
    ours = fit(lk.Weibull(), data, method="mle")
    assert data["event"].sum() == 137 and ours.log_likelihood == pytest.approx(-771.165, abs=1e-3)
    assert list(ours.summary().estimate) == pytest.approx([theirs.rho_, theirs.lambda_], rel=1e-3) == [3.066, 103.75]
    assert list(ours.summary().sd) == pytest.approx(list(theirs.summary["se(coef)"])[::-1], rel=2e-3)


def test_interval_censoring_and_weights_with_lifelines_names():
    rng = np.random.default_rng(0)
    times = 5 * rng.weibull(1.7, 300)
    low, high = np.minimum(np.floor(times), 7), np.where(times > 7, np.inf, np.ceil(times))
    low[:40] = high[:40] = times[:40]
    arguments = {"lower_bound": low, "upper_bound": high, "weights": rng.integers(1, 4, 300)}
    theirs = lifelines.WeibullFitter().fit_interval_censoring(**arguments)
    result = compare([lk.Weibull(), lk.Gamma()], infer.EventTimes(**arguments), method="mle")
    assert result.fits["Weibull()"].log_likelihood == pytest.approx(theirs.log_likelihood_, abs=1e-3)
    assert result.ranking.elpd["lifelines WeibullFitter"] == pytest.approx(result.ranking.elpd["Weibull()"], abs=1e-3)


def test_a_weight_is_that_many_records():
    grouped = pd.DataFrame({"time": [1, 2, 2, 3, 5], "event": [1, 1, 0, 1, 0], "weight": [5, 9, 4, 7, 10]})
    single = grouped.loc[grouped.index.repeat(grouped.weight)].drop(columns="weight")
    a, b = (compare([lk.Weibull(), lk.Exponential()], data).ranking[["elpd", "se"]] for data in (grouped, single))
    pd.testing.assert_frame_equal(a, b, atol=0.25)


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_seconds_give_the_same_answer_as_years(method):
    frame, year = infer.load_dataset("nickel").frame, 3.15576e7
    years, seconds = (
        fit(lk.Weibull(), frame.assign(time=frame.time * k, entry=frame.entry * k), method=method, draws=500)
        for k in (1, year)
    )
    np.testing.assert_allclose(
        seconds.summary().estimate / [1, year], years.summary().estimate, rtol=1e-5 if method == "mle" else 0.03
    )


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_no_events_at_all(method):
    result = fit(lk.Exponential(), infer.EventTimes([3.0] * 50, [0] * 50), method=method)
    assert "no events at all" in " ".join(result.warnings) and not result.summary().identified.any()


def test_predictive_draws_respect_entry_and_censoring(tmp_path):
    fit(lk.Weibull(), "nickel").save(tmp_path / "fit.nc")
    result = infer.load(tmp_path / "fit.nc")
    data, drawn = result.data, result.posterior_predictive(300)
    assert (drawn["time"] > data["entry"]).all() and (drawn["time"] <= data["time"])[:, data["event"] == 0].all()
    assert drawn["event"].sum("row").mean() == pytest.approx(137, abs=10)
    assert "Kaplan-Meier" in result.plot().get_legend_handles_labels()[1][1]
    assert np.isfinite(result.pymc_model.point_logps(mode="FAST_COMPILE")["time"])


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"time": [5, 3], "event": 1, "entry": [1, 4]}, r"row 1: exit \(3\) is before entry \(4\)"),
        ({"time": [5, 3, 4], "event": [0, 1, 2]}, "--event"),
        ({"time": [0, 3], "event": 1}, "time 0 has no density"),
        ({"time": [5, -3], "event": 1}, "negative"),
        ({"time": [5], "time_max": [4]}, "before time"),
    ],
)
def test_bad_records(columns, message):
    with pytest.raises(infer.InputError, match=message):
        infer.read(columns)


def test_a_mixture_is_recovered_with_its_parts_in_order():
    truth = lk.Mixture(lk.Exponential(0.1), lk.Exponential(4), weights=[0.3, 0.7])
    result = fit(lk.Mixture(lk.Exponential(), lk.Exponential()), infer.EventTimes(truth.rvs(800, 0)))
    assert result.diagnostics["ok"]
    assert all(
        recovers(result, *each) for each in {"parts[0].rate": 0.1, "parts[1].rate": 4, "weights[0]": 0.3}.items()
    )


def test_british_doctors():
    data = infer.read(shared("data/incidence/british_doctors.csv"), columns={"age": "yrs_smk"})
    row = fit(lk.ArmitageDoll(), data, vary={"rate": "num_cigs"}, noise="poisson", method="mle").summary().loc["stages"]
    assert (row.estimate, row.sd) == pytest.approx((5.487, 0.334), abs=6e-4)


@pytest.mark.parametrize("noise, stages", [("poisson", 4.243), ("negbin", 3.963)])
def test_seer_leukaemia(noise, stages):
    data = infer.read(shared("data/incidence/seer_cml_single_year.csv"), ages="30-84")
    assert data["cases"].sum() == 11958
    assert fit(lk.ArmitageDoll(), data, noise=noise, method="mle").summary().estimate["stages"] == pytest.approx(
        stages, abs=6e-4
    )


@pytest.mark.parametrize("division", [None, 2.0])
def test_clonal_expansion_recovers_what_is_identified(division):
    truth, edges = lk.ClonalExpansion([0.05], 2, 1.85, 1e-5), np.arange(10, 100, 5.0)
    cases = np.random.default_rng(0).poisson(1e6 * -np.diff(truth.logsf(edges)) / 5)
    data = {"age_from": edges[:-1], "age_to": edges[1:], "cases": cases, "person_years": 1e6}
    result = fit(lk.ClonalExpansion(division=division), data, noise="poisson")
    assert (
        result.diagnostics["ok"]
        and recovers(result, "net_growth", 0.15)
        and recovers(result, "initiation_over_division", 0.025)
    )
    assert recovers(result, "sojourn_time", np.log(0.15**2 / 2e-5) / 0.15)
    assert result.summary().identified["net_growth"] and result.summary().identified["transformation"] == bool(division)
    best = fit(lk.ClonalExpansion(division=division), data, noise="poisson", method="mle").summary()
    assert best.sd["sojourn_time"] == pytest.approx(result.summary().sd["sojourn_time"], rel=0.1)


@pytest.mark.slow
def test_a_model_file_fits_saves_and_compares(cli, tmp_path):
    (path := tmp_path / "lagged.toml").write_text(
        'model = "in-order"\n[[steps]]\nmodel = "moolgavkar"\nstages = 3\ncells = 1e8\n'
        '[[steps]]\nmodel = "fixed"\ntime = "LogNormal(mu=2.5, sigma=0.3)"\n'
    )
    wanted = lk.InOrder(lk.Moolgavkar(stages=3, cells=1e8), lk.Fixed(lk.Prior("LogNormal", mu=2.5, sigma=0.3)))
    assert infer.read_model(path) == wanted
    assert cli("fit", "danish-lung", "--model", path, "--out", tmp_path / "f.nc")[0] == 0
    assert infer.load(tmp_path / "f.nc").model == wanted
    out = cli("compare", "danish-lung", "--model", path, "--model", "stages-weibull:3", "--method", "mle", "--json")[1]
    assert len(json.loads(out)["ranking"]) == 2
    path.write_text('model = "in-order"\nsteps = [{model = "gama"}]')
    assert "Unknown model 'gama'" in cli("fit", "danish-lung", "--model", path)[2]


def test_exposure_effects_come_from_the_table():
    rng, life = np.random.default_rng(0), lk.ClonalExpansion([0.02], 0.5, 0.4, 1e-3)
    times = [lk.Exposed(life, 0, 0.05, dose=[dose], start=[10], end=[30]).rvs(400, rng) for dose in (0, 3)]
    frame = pd.DataFrame({"time": np.ceil(np.minimum(np.concatenate(times), 60)), "exposure": np.repeat([0, 3], 400)})
    frame = frame.assign(
        event=frame.time < 60,
        exposure_from=10,
        exposure_to=30,
        time_max=frame.time.where(frame.time < 60),
        time=frame.time - 1,
    )
    result = fit(lk.Exposed(life, 0), frame, method="mle")
    assert covers(result, "promotion", 0.05) and len(result.predict(40)) == 2
    assert "share one curve" not in str(result.warnings)


@pytest.mark.parametrize("header", ["exposure", "doseRate", "dose", "Dose (Gy)"])
def test_an_exposure_that_the_model_ignores_is_named(header):
    rng = np.random.default_rng(0)
    dose = rng.uniform(0, 3, 200)
    frame = pd.DataFrame({"time": 50 * np.exp(-0.3 * dose) * rng.weibull(4, 200), "event": 1, header: dose})
    (warning,) = (each for each in fit(lk.Weibull(), frame, method="mle").warnings if "share one curve" in each)
    column = infer.read(frame).frame.columns[-1]
    assert f"differ in {column}" in warning
    assert not fit(lk.Weibull(), frame, method="mle", vary={"scale": f"`{column}`"}).warnings


def test_models_with_commas_between_are_told_the_way(cli):
    assert "--model weibull --model gamma" in cli("compare", "rats", "--model", "weibull,gamma")[2]


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_fixing_the_division_rate_changes_nothing_that_is_identified(method):
    free, fixed = (
        fit(lk.ClonalExpansion(division=division, cells=1e8), "italian-bladder", method=method)
        for division in (None, 9)
    )
    assert fixed.diagnostics["ok"]
    for name in ("net_growth", "sojourn_time"):
        assert fixed.summary().estimate[name] == pytest.approx(free.summary().estimate[name], rel=0.02)


def test_the_search_leaves_a_plateau_around_the_middle_of_the_prior():
    """A clone that fills up in childhood has a flat hazard. The posterior must be where the likelihood's maximum is."""
    by_mle, by_nuts = (fit(lk.LogisticClone(), "italian-bladder", method=method) for method in ("mle", "nuts"))
    assert by_nuts.summary().estimate["growth"] == pytest.approx(by_mle.summary().estimate["growth"], rel=0.1)


def test_a_likelihood_with_no_maximum_says_so():
    """A hazard that jumps at age 60 is the limit of ever faster clones."""
    ages = np.arange(40, 80, 5)
    table = {"age_from": ages, "age_to": ages + 5, "cases": np.where(ages < 60, 0, 1000), "person_years": 1e5}
    result = fit(lk.ClonalExpansion(), table, method="mle", noise="poisson")
    assert not result.diagnostics["ok"] and "transformation goes to zero" in result.warnings[0]


@pytest.mark.slow
def test_colorectal_comparison_passes_diagnostics(cli):
    models = ["armitage-doll", "moolgavkar:6", "stages-logistic", "clonal-expansion:2-3"]
    flags = [word for model in models for word in ("--model", model)]
    status, out, _ = cli(
        "compare", shared("data/incidence/wonder_colorectal.csv"), *flags, "--adjust", "cohort", "--json"
    )
    assert status == 0 and len(json.loads(out)["ranking"]) == 5


@pytest.mark.slow
def test_leukaemia_comparison():
    data = infer.read(shared("data/incidence/seer_cml_single_year.csv"), ages="30-84")
    assert compare([lk.InOrder(lk.Exponential(), lk.LogisticClone()), lk.ArmitageDoll()], data).ok


@pytest.mark.slow
def test_radon_rats_converge():
    result = fit(lk.Exposed(lk.ClonalExpansion(), power=lk.Prior()), shared("data/events/radon_rats.csv"))
    assert (len(result.data), result.data["event"].sum()) == (4260, 174) and result.diagnostics["ok"]
