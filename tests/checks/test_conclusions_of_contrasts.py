"""Contrasts on ordinary designs: repeated experiments, interactions, hidden and sparse counts, and slips in the table."""

import json
import unicodedata

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import case, fit, quiet

import infer
import likelihoods as lk

LQ = lk.LinearQuadratic()
INTERVAL = ["estimate", "lower", "upper"]


def conclusion(name):
    return case(f"conclusions/{name}.csv")


def first_ratio(contrast):
    return contrast.table[INTERVAL].iloc[0].tolist()


def paired_interval(frame):
    """Student's interval of the dose ratio, from each experiment's own fit."""
    ratios = [
        first_ratio(quiet(fit(LQ, rows, vary={"alpha": "treatment"}, method="mle").contrast, "treatment"))[0]
        for _, rows in frame.groupby("experiment")
    ]
    return np.exp(stats.ttest_1samp(np.log(ratios), 0).confidence_interval())


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_a_drug_that_acts_in_two_experiments_of_three_is_not_proven(method, cli, tmp_path):
    result = fit(LQ, conclusion("no_true_difference"), vary={"alpha": "treatment"}, method=method)
    found = quiet(result.contrast, "treatment")
    assert (
        found.p == pytest.approx(0.45, abs=0.1)
        and "3 experiments" in found.verdict
        and "No difference" in found.verdict
    )
    assert first_ratio(found)[0] == pytest.approx(1.10, abs=0.02)
    assert first_ratio(found)[1:] == pytest.approx(paired_interval(result.data.frame), rel=0.1)
    result.save(tmp_path / "a.nc")
    dishes = json.loads(cli("contrast", tmp_path / "a.nc", "--by", "treatment", "--test", "dishes", "--json")[1])
    assert dishes["p"] < 1e-4 and "these dishes only" in dishes["verdict"] and dishes["experiments"] == 3


def assay(rng, sensitivities, labels=None):
    """Simulated from the definition, with counts so large that each curve shows its own sensitivity."""
    dose, rows = np.array([0.0, 2, 4, 6]), []
    for (arm, experiment), factor in np.ndenumerate(sensitivities):
        mean = 5e6 * np.exp(-0.4 * factor * dose)
        name = f"e{experiment}" if labels is None else labels(arm, experiment)
        rows.append(
            pd.DataFrame(
                {"arm": f"a{arm}", "experiment": name, "dose": dose, "cells": 1e7, "colonies": rng.poisson(mean)}
            )
        )
    return infer.Colonies(pd.concat(rows, ignore_index=True))


def contrast_of_arms(data):
    result = fit(lk.LinearQuadratic(beta=0), data, vary={"alpha": "arm"}, method="mle", noise="poisson")
    return quiet(result.contrast, "arm")


def test_it_is_the_paired_t_test_the_blocked_anova_or_welch_s_test():
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.02, (3, 4)) + rng.normal(0, 0.02, 4) + [[0], [0.04], [0.02]]
    paired, theirs = contrast_of_arms(assay(rng, np.exp(logs[:2]))), stats.ttest_rel(logs[1], logs[0])
    # The fit weighs experiments by their counts, and the t test does not. That moves t by a few percent.
    assert stats.t.isf(paired.p / 2, 3) == pytest.approx(theirs.statistic, rel=0.1)
    assert np.log(first_ratio(paired)[1:]) == pytest.approx(list(theirs.confidence_interval()), abs=0.003)
    separate = contrast_of_arms(assay(rng, np.exp(logs[:2]), lambda arm, experiment: f"{arm}-{experiment}"))
    assert separate.p == pytest.approx(stats.ttest_ind(logs[1], logs[0], equal_var=False).pvalue, rel=0.1)
    residuals = logs - logs.mean(axis=0) - logs.mean(axis=1, keepdims=True) + logs.mean()
    f = 4 * logs.mean(axis=1).var(ddof=1) / ((residuals**2).sum() / 6)
    assert contrast_of_arms(assay(rng, np.exp(logs))).p == pytest.approx(stats.f.sf(f, 2, 6), rel=0.15)


@pytest.mark.parametrize("experiment", ["e1", "its own"])
def test_an_arm_that_was_not_repeated_does_not_change_the_test_of_the_others(experiment, tmp_path):
    rng = np.random.default_rng(1)
    frame = assay(rng, rng.lognormal(0, 0.05, (3, 4))).frame
    repeated = frame[frame.arm != "a2"]
    lone = frame[(frame.arm == "a2") & (frame.experiment == "e1")].assign(experiment=experiment)
    wanted = contrast_of_arms(infer.Colonies(repeated))
    found = contrast_of_arms(infer.Colonies(pd.concat([repeated, lone], ignore_index=True)))
    assert found.p == pytest.approx(wanted.p, rel=0.02)
    assert first_ratio(found) == pytest.approx(first_ratio(wanted), rel=1e-3)
    assert found.table[found.table.level == "a2"].lower.isna().all() and "arm = a2" in found.warnings[-1]
    assert found.plot(tmp_path / "contrast.png").axes


def test_one_experiment_speaks_only_for_itself():
    rng = np.random.default_rng(0)
    found = contrast_of_arms(assay(rng, [[1.0], [1.2]]))
    assert found.experiments == 1 and "that experiment only" in found.verdict
    frame = assay(rng, np.ones((2, 3))).frame
    lone = contrast_of_arms(infer.Colonies(frame[(frame.arm == "a0") | (frame.experiment == "e1")]))
    assert lone.p is None and "Fewer than two experiments have arm = a1" in lone.verdict
    apart = frame[(frame.arm + frame.experiment).isin(["a0e0", "a1e1"])]
    assert "these dishes only" in contrast_of_arms(infer.Colonies(apart)).verdict
    assert "names no experiments" in contrast_of_arms(infer.Colonies(frame.drop(columns="experiment"))).verdict


@pytest.mark.parametrize("first", "mf")
def test_an_interaction_gives_a_row_for_each_level(first, cli, tmp_path):
    result = fit(lk.Weibull(), conclusion(f"interaction_{first}_first"), vary={"scale": "arm*sex"}, method="mle")
    found = result.contrast("arm", "ctl")
    ratios = found.table[found.table.quantity == "hazard_ratio"].groupby("sex").estimate.first()
    assert ratios.to_dict() == pytest.approx({"m": 0.89, "f": 0.22}, abs=0.01) and "sex = f" in repr(found)
    men = result.contrast("arm", "ctl", sex="m")
    assert (
        found.p < 1e-10 < 0.2 < men.p
        and men.at == {"sex": "m"}
        and first_ratio(men)[0] == pytest.approx(0.89, abs=0.01)
    )
    result.save(tmp_path / "a.nc")
    interaction = json.loads(cli("contrast", tmp_path / "a.nc", "--by", "arm:sex", "--reference", "ctl:m", "--json")[1])
    additive = fit(lk.Weibull(), result.data, vary={"scale": "arm + sex"}, method="mle")
    assert interaction["p"] == pytest.approx(
        stats.chi2.sf(2 * (result.log_likelihood - additive.log_likelihood), 1), rel=1e-3
    )
    assert interaction["contrasts"][0]["estimate"] == pytest.approx(ratios["f"] / ratios["m"], rel=1e-4)
    assert f"compared at sex = {first}" in cli_text(additive, cli, tmp_path)
    with pytest.raises(infer.InputError, match=r"arm\*sex"):
        additive.contrast("arm:sex")


def cli_text(result, cli, tmp_path):
    result.save(tmp_path / "b.nc")
    return cli("contrast", tmp_path / "b.nc", "--by", "arm")[1]


@pytest.mark.filterwarnings("ignore::infer.FitWarning")
def test_codes_that_are_fitted_as_a_slope_are_said_to_be():
    slope = fit(lk.Weibull(), conclusion("arms_coded_1_2_3"), vary={"scale": "arm"}, method="mle")
    assert "No trend" in slope.contrast("arm").verdict and "C(arm)" in slope.contrast("arm").verdict
    assert any("C(arm)" in notice for notice in slope.notices)
    groups = fit(lk.Weibull(), slope.data, vary={"scale": "C(arm)"}, method="mle")
    assert groups.contrast("arm").p < 1e-12 and "slope" not in groups.contrast("arm").verdict


def test_a_shape_that_varies_without_the_height_is_warned_of():
    alone = fit(lk.ArmitageDoll(), conclusion("two_sexes_same_slope"), vary={"stages": "sex"}, method="mle")
    assert "let rate vary too" in " ".join(quiet(alone.contrast, "sex").warnings)
    both = fit(lk.ArmitageDoll(), alone.data, vary={"stages": "sex", "rate": "sex"}, method="mle")
    row = both.contrast("sex").table.set_index("quantity").loc["stages_difference"]
    assert row.lower < 0 < row.upper and "height" not in " ".join(both.warnings)


def test_a_stray_label_is_named():
    frame = pd.read_csv(conclusion("stray_label"))
    options = {"vary": {"alpha": "treatment"}, "method": "mle"}
    warnings = fit(LQ, frame, **options).warnings
    assert "'VEHICLE' (1 row)" in warnings[0] and "'vehicle'" in warnings[0] and "only one dose" in warnings[1]
    clean = frame.assign(treatment=frame.treatment.str.lower())
    assert fit(LQ, clean, **options).contrast("treatment", test="dishes").p == pytest.approx(0.29, abs=0.01)
    accented = clean.treatment.replace("vehicle", "véhicule").astype(object)
    accented[0] = unicodedata.normalize("NFD", accented[0])
    for labels in (accented, accented.astype("category")):
        assert fit(LQ, clean.assign(treatment=labels), **options).data.frame.treatment.nunique() == 2


def test_expected_counts_are_the_fitted_means():
    result = fit(lk.ArmitageDoll(), conclusion("sparse"), noise="poisson", method="mle")
    assert result.residuals().expected.sum() == pytest.approx(16) and (result.residuals().expected > 0).all()
    assert result.residuals().expected[:3].tolist() == pytest.approx([0.03, 0.06, 0.12], abs=0.01)
    sampled = fit(lk.ArmitageDoll(), result.data, noise="poisson").residuals().expected
    assert (sampled > 0).all() and sampled.sum() == pytest.approx(16, abs=0.6)


def test_the_units_of_a_row_with_a_count_are_simulated_one_by_one():
    band = fit(lk.Weibull(), conclusion("weighted_band"), method="mle").plot().collections[0].get_paths()[0].vertices
    at_end = band[band[:, 0] == band[:, 0].max(), 1]
    assert [at_end.min(), at_end.max()] == pytest.approx([0.86, 0.97], abs=0.04)


@pytest.mark.parametrize("years, hidden", [(4e3, False), (6e4, True)], ids=["sparse", "hidden"])
def test_small_counts_get_a_simulated_p_value(years, hidden):
    """The simulation is checked against the exact conditional test, which these Poisson counts have."""
    rng, edges = np.random.default_rng(3), np.arange(30, 90, 5)
    frame = pd.DataFrame(
        {"age_from": np.tile(edges[:-1], 2), "age_to": np.tile(edges[1:], 2), "sex": np.repeat(["f", "m"], 11)}
    )
    means = years * 3e-3 * np.diff((edges / 85) ** 6) * 85 / 30
    frame = frame.assign(person_years=years, cases=rng.poisson(np.append(means, means * (1.08 if hidden else 1.35))))
    exact = stats.binomtest(frame.cases[:11].sum(), frame.cases.sum()).pvalue
    if hidden:
        is_small = frame.cases.between(1, 15)
        frame = frame.assign(cases=frame.cases.mask(is_small, 1), cases_max=np.where(is_small, 15, np.nan))
    found = fit(
        lk.ArmitageDoll(), infer.Incidence(frame), vary={"rate": "sex"}, method="mle", noise="poisson"
    ).contrast("sex")
    assert found.p == pytest.approx(exact, abs=0.03 + 0.4 * exact) and "quasi" not in found.verdict


def test_groups_that_do_not_differ_give_a_cautious_limit_and_no_conflict_of_priors():
    frame = pd.DataFrame({"registry": np.repeat(range(4), 6), "age_from": np.tile(np.arange(50, 80, 5), 4)})
    cases = np.random.default_rng(1).poisson(2000 * (frame.age_from / 60 + 1 / 24) ** 5)
    data = infer.Incidence(frame.assign(age_to=frame.age_from + 5, person_years=1e6, cases=cases))
    result = fit(lk.ArmitageDoll(), data, vary={"rate": "(1 | registry)"}, noise="poisson")
    for name in ("rate_spread", "rate_sd"):
        row = result.to_dict()["parameters"][name]
        assert row["bounded"] == "above" and row["limit"] >= row["upper"]
    assert not any("conflict" in warning for warning in result.warnings)
