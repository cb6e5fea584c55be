"""Whatever a release offered is still offered. More may be added."""

import json

import numpy as np
import pandas as pd
import pytest
import release_surface as surface
from release_cases import RELEASES, quietly, recorded

import infer
import likelihoods as lk

SAMPLER = {"seed": 7, "chains": 3, "draws": 15, "tune": 60, "target_accept": 0.85}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def then(release):
    return recorded(release / "surface.json")


@pytest.fixture(scope="module")
def results(release):
    return surface.results(release)


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    return surface.command_results(tmp_path_factory.mktemp("commands"))


def test_there_is_a_record():
    assert {"d0dfb60", "3bae293"} <= {release.name for release in RELEASES}


def test_exports_members_and_arguments(then, results):
    assert surface.broken_python(then["python"], surface.python_surface(surface.instances_of(results))) == []


def test_commands_and_flags(then):
    assert surface.broken_commands(then["commands"], surface.command_surface()) == []


def test_exit_statuses(then, ran):
    assert set(then["statuses"].values()) == {0, 2, 3}
    assert {label: ran[0][label] for label in then["statuses"]} == then["statuses"]


def test_keys_and_columns_from_commands(then, ran):
    assert surface.lost_names(then["printed"], ran[1]) == []


def test_keys_columns_and_variables_from_python(then, results):
    assert surface.lost_names(then["returned"], surface.result_names(results)) == []


def is_list_of_text(value):
    return isinstance(value, list) and all(isinstance(entry, str) for entry in value)


def test_types_of_results(results):
    for fit in [*results.fits.values(), results.count]:
        assert isinstance(fit, infer.Fit) and isinstance(fit.diagnostics, dict)
        assert isinstance(fit.diagnostics["ok"], bool) and isinstance(fit.diagnostics["divergences"], int)
        assert all(map(is_list_of_text, (fit.warnings, fit.notices, fit.data.notices)))
        assert isinstance(fit.seed, int) and isinstance(fit.data.settings, dict) and isinstance(fit.data.source, str)
        assert isinstance(fit.log_likelihood, float) if fit.method == "mle" else fit.log_likelihood is None
        assert isinstance(fit.summary(), pd.DataFrame) and isinstance(fit.data.frame, pd.DataFrame)
        assert json.loads(json.dumps(fit.to_dict()))["method"] == fit.method
    for comparison in results.comparisons.values():
        assert isinstance(comparison, infer.Comparison) and isinstance(comparison.ranking, pd.DataFrame)
        assert isinstance(comparison.ok, bool) and isinstance(comparison.verdict, str)
        assert is_list_of_text(comparison.warnings) and isinstance(comparison.fits, dict)
        assert comparison.best is comparison.fits[comparison.ranking.index[0]]
        assert json.loads(json.dumps(comparison.to_dict()))["verdict"] == comparison.verdict


def test_types_of_counts_contrasts_doses_and_suggestions(results):
    answers = {
        infer.StageCount: (results.count, "assumptions"),
        infer.Contrast: (results.contrasts["event times"], "table"),
        infer.DoseEstimate: (results.doses["whole"], "cases"),
        infer.Suggestion: (results.suggestion, "measurements"),
    }
    for kind, (result, table) in answers.items():
        assert isinstance(result, kind)
        assert isinstance(getattr(result, table), pd.DataFrame)
        assert is_list_of_text(result.warnings)
        assert json.loads(json.dumps(result.to_dict()))
    assert all(isinstance(stages, int) for stages in results.count.probabilities)
    assert sum(results.count.probabilities.values()) == pytest.approx(1)
    assert isinstance(results.contrasts["event times"].p, float)
    assert isinstance(results.doses["whole"].ok, bool)
    assert isinstance(results.suggestion.width, float)


def test_errors_and_warnings_keep_their_classes():
    assert infer.InputError is lk.InputError
    with pytest.raises(infer.InputError):
        infer.read("rats", nonesuch=1)
    with pytest.warns(infer.FitWarning):
        infer.fit(lk.Weibull(), "rats", chains=2, draws=10, tune=50, progress=False)


# Keywords that a signature does not show


@pytest.mark.parametrize("function", [infer.read, infer.load_dataset])
def test_reading_keywords_may_be_none(function):
    assert len(function("rats", **dict.fromkeys(surface.READING))) == 300


def test_keywords_for_any_file(tmp_path):
    (path := tmp_path / "a.csv").write_text("Stärke;left;line\n200;50,5;a\n400;20;a\n400;30;b\n", encoding="cp1252")
    table = infer.read(
        path,
        kind="surviving-fraction",
        where={"line": "a"},
        columns={"dose": "Stärke", "fraction": "left"},
        units={"dose": "cGy", "fraction": "percent"},
        decimal=",",
        encoding="cp1252",
    )
    np.testing.assert_allclose(table.frame[["dose", "fraction"]], [[2, 0.505], [4, 0.2]])


def test_keywords_for_workbooks_and_dictionaries(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        for name, time in (("first", 1), ("second", 2)):
            pd.DataFrame({"time": [time], "event": [1]}).to_excel(book, sheet_name=name, index=False)
    assert infer.read(path, sheet="second")["time"].tolist() == [2]
    (path := tmp_path / "export.txt").write_text("0\t5\t1000\n1\t9\t900\n")
    (dictionary := tmp_path / "other.dic").write_text(
        "[Export Options]\nVariable names included=false\nField delimiter=tab\n"
        "[Variables]\nVar1Name=Age\nVar2Name=Count\nVar3Name=Population\n"
        '[Format=Age]\n0="40-44 years"\n1="45-49 years"\n'
    )
    assert infer.read(path, dictionary=dictionary)["age_from"].tolist() == [40, 45]


def test_keywords_for_incidence(tmp_path):
    ages = ["70-74", "75-79", "80-84", "85+"]
    pd.DataFrame({"age": ages, "population": [900, 800, 700, 600]}).to_csv(path := tmp_path / "p.csv", index=False)
    table = infer.read({"age": ages, "cases": [1, 2, 3, 4]}, ages="75-99", open_end=95, population=path)
    assert table["age_to"].tolist() == [80, 85, 95] and table["person_years"].tolist() == [800, 700, 600]


def test_keywords_for_fault_logs_and_colonies():
    dated = {"unit": ["a"], "failed": ["01/02/2020 00:00"], "repaired": ["02/02/2020 00:00"]}
    log = infer.read(dated, dates="day-first")
    assert (log["repaired"] - log["failed"]).tolist() == [24]
    for make in (infer.read, infer.RepairLog):
        log = make({"unit": ["a"], "failed": [10], "repaired": [20]}, fleet=5, window=(0, 100))
        assert log.availability == pytest.approx(0.98)
    dishes = infer.read({"dose": [0, 2], "cells": [1000, 1000], "colonies": ["TNTC", "90"]}, too_many=300)
    assert dishes["colonies"].tolist() == [300, 90]


def test_keywords_for_event_times():
    ours = infer.EventTimes(time=[2, 3], event=[1, 0], entry=[0, 1], weight=[1, 2], source="mine", notices=["seen"])
    theirs = infer.EventTimes(durations=[2, 3], event_observed=[1, 0], entry=[0, 1], weights=[1, 2])
    pd.testing.assert_frame_equal(ours.frame, theirs.frame)
    assert (ours.source, ours.notices) == ("mine", ["seen"])
    assert infer.EventTimes(time=[1], time_max=[2]).upper == infer.EventTimes(lower_bound=[1], upper_bound=[2]).upper


def test_compare_takes_the_keywords_of_fit():
    models, table = [lk.ArmitageDoll(stages=k) for k in (5, 6)], infer.read("italian-bladder", ages="50-64")
    options = {"noise": "negbin", "adjust": None, "measure": None, "vary": {"rate": "period"}, "dispersion": 0.2}
    for fit in quietly(infer.compare, models, table, **SAMPLER, **options).fits.values():
        assert SAMPLER.items() <= fit.to_dict()["settings"].items()
        assert fit.idata["posterior"]["rate"].shape == (3, 15)
        assert "dispersion" not in fit.summary().index and any("period" in name for name in fit.summary().index)


def test_fit_many_takes_the_keywords_of_read_and_fit(tmp_path):
    options = {"where": {"period": 1955}, "ages": "40-79", "method": "nuts", "noise": "negbin", "dispersion": 0.2}
    summary = quietly(
        infer.fit_many, lk.ArmitageDoll(), "italian-bladder", by="period", out=tmp_path, workers=1, **SAMPLER, **options
    )
    [fit] = [infer.load(tmp_path / name) for name in summary.file]
    assert (SAMPLER | {"seed": fit.seed}).items() <= fit.to_dict()["settings"].items()  # a group has its own seed
    assert len(fit.data) == 8 and "dispersion" not in fit.summary().index


def test_simulate_takes_the_keywords_of_read_and_fit():
    table = infer.simulate(lk.ArmitageDoll(5), "italian-bladder", where={"period": 1955}, ages="40-79", noise="poisson")
    assert len(table) == 8 and list(table.truth) == ["rate"] and table.recipe is None


# The comparison of signatures itself

OLD = "at, /, a, b=1, *, c=None, **options"


@pytest.mark.parametrize(
    "new",
    [
        OLD,
        "at, /, a, b=1, d=0, *, e=2, c=None, **rest",
        "where, a=0, b=1, c=None, **options",
        "at, /, a, b=1, *, c=None, known=None",
    ],
)
def test_compatible_signatures_pass(new):
    assert surface.broken_calls(OLD.split(", "), new.split(", "), keywords=["known"]) == []


@pytest.mark.parametrize(
    "new",
    [
        "at, /, b=1, a=0, *, c=None, **options",
        "at, /, a, d=0, b=1, *, c=None, **options",
        "at, /, renamed, b=1, *, c=None, **options",
        "at, a, /, b=1, *, c=None, **options",
        "at, /, a, *, b=1, c=None, **options",
        "at, /, a, b=2, *, c=None, **options",
        "at, /, a, b, *, c=None, **options",
        "at, /, a, b=1, *, c=None, d, **options",
        "at, /, a, b=1, **options",
        "at, /, a, b=1, *, c=None",
    ],
)
def test_incompatible_signatures_fail(new):
    assert surface.broken_calls(OLD.split(", "), new.split(", "), keywords=["known"])
