"""A fit saved by any release opens whole, with the numbers it had. Beside each file is what it gave then."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from release_cases import QUESTIONS, RELEASES, answer, pymc_summary, recorded, variables

import infer

FILES = [path for release in RELEASES for path in sorted(release.glob("fits/*.nc"))]
KINDS = {"incidence", "event-times", "surviving-fraction", "colonies", "aberrations", "tumour-control", "repair-log"}
CLOSE = 0.3  # as a share of the width of a recorded interval; 11 rows with a fitted dispersion need 0.28


@pytest.fixture(scope="module", params=FILES, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def path(request):
    return request.param


@pytest.fixture(scope="module")
def fit(path):
    return infer.load(path)


@pytest.fixture(scope="module")
def then(path):
    return recorded(path.with_suffix(".json"))


def assert_kept(now, then):
    """Equal, but for keys that have been added."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_kept(now[key], value)
    else:
        np.testing.assert_equal(now, then)


def assert_frame(now, then, **tolerance):
    then = pd.DataFrame(**then)
    pd.testing.assert_frame_equal(
        now[then.columns], then, check_dtype=False, check_names=False, check_index_type=False, **tolerance
    )


def assert_predictions(now, then, method):
    """The same numbers, but for the limits of a maximum-likelihood fit, which need only be close.

    The recorded limits are the delta method's, and today's are the profile likelihood's. They agree only to first order.
    """
    then = pd.DataFrame(**then)
    limits = [name for name in then if name.endswith(("lower", "upper"))] if method == "mle" else []
    assert_frame(now, then.drop(columns=limits).to_dict("split"), rtol=1e-6, atol=0)
    for name in limits:
        prefix = name[: -len("lower")]
        width = (then[f"{prefix}upper"] - then[f"{prefix}lower"]).to_numpy()
        assert np.all(np.abs(now[name].to_numpy() - then[name].to_numpy()) <= CLOSE * width), name


def assert_same_answers(fit, then, path):
    """The answers to the QUESTIONS that were recorded with this file, if any."""
    for label, was in then.get("answers", {}).items():
        now = answer(QUESTIONS[path.stem][label], fit)
        if isinstance(now, pd.DataFrame):
            assert_predictions(now, was, fit.method)
        else:
            assert now == was, label


def assert_whole(fit, then, path):
    assert isinstance(fit, getattr(infer, then.get("class", "Fit")))
    assert repr(fit.model) == then["model"]
    assert_kept(fit.to_dict(), then["result"])
    for name in ("method", "warnings", "diagnostics", "log_likelihood"):
        assert_kept(getattr(fit, name), then["result"].get(name))
    # From format 2 on, `to_dict` lists the table's notices before the fit's, so the fit's are recorded separately.
    assert fit.notices == then.get("notices", then["result"]["notices"])
    assert fit.seed == then["result"]["settings"]["seed"]
    assert_frame(fit.summary(), then["summary"], check_exact=True)
    assert_kept({name: getattr(fit.data, name) for name in then["table"]}, then["table"])
    assert_frame(fit.data.frame, then["frame"], check_exact=True)
    assert set(then["idata"]) <= set(variables(fit.idata))
    with xr.open_datatree(path, engine="h5netcdf") as stored:
        for group in stored.children:
            for name, values in stored[group].data_vars.items():
                xr.testing.assert_equal(fit.idata[group][name], values)
    assert_predictions(fit.predict(), then["predicted"], fit.method)
    assert_same_answers(fit, then, path)


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_kind_of_table_has_a_file(release):
    kinds = {recorded(path.with_suffix(".json"))["table"]["kind"] for path in release.glob("fits/*.nc")}
    assert kinds >= KINDS


def test_it_opens_whole(fit, then, path):
    assert_whole(fit, then, path)


def test_it_is_the_same_when_saved_again(fit, then, path, tmp_path):
    fit.save(tmp_path / "again.nc")
    assert_whole(infer.load(tmp_path / "again.nc"), then, path)


def test_it_plots_and_reports(fit):
    assert fit.plot().lines
    page = fit.report()
    assert "</html>" in page and fit.summary().index[0] in page


def test_its_pymc_model_has_the_same_density(fit, then):
    now = pymc_summary(fit)
    assert now["free"] == then["pymc"]["free"]
    assert now["logp"] == pytest.approx(then["pymc"]["logp"], rel=1e-6)
