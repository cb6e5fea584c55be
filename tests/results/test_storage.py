import json
import os

import arviz as az
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, fit

import infer
import likelihoods as lk
from infer.results.netcdf import as_netcdf


@pytest.fixture(scope="module", params=["nuts", "mle"])
def result(request):
    tie = lk.Prior()
    model = lk.Moolgavkar([tie, tie, None, 0.5], cells=1e4)
    return fit(
        model,
        "italian-bladder",
        adjust="period",
        method=request.param,
        draws=100,
        dispersion=lk.Prior("HalfNormal", sigma=1),
    )


def test_a_saved_fit_opens_whole(result, tmp_path):
    result.save(tmp_path / "fit.nc")
    loaded = infer.load(tmp_path / "fit.nc")
    assert loaded.model == result.model and loaded.to_dict() == result.to_dict()
    xr.testing.assert_equal(loaded.idata, result.idata)
    pd.testing.assert_frame_equal(loaded.data.frame, result.data.frame)
    pd.testing.assert_frame_equal(loaded.predict(), result.predict())
    assert loaded.plot().lines
    assert json.loads(az.from_netcdf(tmp_path / "fit.nc").attrs["model"])["model"] == "Moolgavkar"


def test_a_failed_save_keeps_the_old_file(result, tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(infer.InputError, match="No space left"):
        result.save(tmp_path / "fit.nc")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.nc": "old"}


@pytest.mark.parametrize("kept", [0, 0.3, 0.99])
def test_a_truncated_file_is_named(result, tmp_path, kept):
    result.save(path := tmp_path / "cut.nc")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(infer.InputError, match=r"cut\.nc is truncated"):
        infer.load(path)


@pytest.mark.parametrize(
    "attributes, message", [({}, "not a multihit fit"), ({"multihit_format_version": 99}, "Upgrade")]
)
def test_foreign_and_future_files(tmp_path, attributes, message):
    xr.Dataset(attrs=attributes).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(infer.InputError, match=message):
        infer.load(tmp_path / "other.nc")


@pytest.mark.parametrize("path", sorted((ROOT / "tests/saved").glob("*.nc")), ids=lambda path: path.name)
def test_every_released_format_opens(path):
    """Never regenerate these files. Each has beside it what it gave when it was written."""
    loaded, then = infer.load(path), json.loads(path.with_suffix(".json").read_text())
    assert repr(loaded.model) == then["model"]
    assert loaded.summary().estimate.to_dict() == then["estimates"]
    now, was = loaded.predict(), pd.DataFrame(then["predicted"])
    # For maximum likelihood the recorded limits are the delta method's, and today's are the profile's. They are only close.
    limits = [name for name in was if name.endswith(("_lower", "_upper"))] if loaded.method == "mle" else []
    pd.testing.assert_frame_equal(now.drop(columns=limits), was.drop(columns=limits), rtol=1e-9)
    pd.testing.assert_frame_equal(now[limits], was[limits], rtol=0.05)
    assert loaded.plot().lines


def test_the_file_reads_back_as_xarray_would_have_written_it(tmp_path):
    data = xr.Dataset(
        {
            "flag": (("chain", "name"), [[True, False]]),
            "value": (("name", "bare"), [[1.5, float("nan")], [float("inf"), -0.0]], {"unit": "Gy"}),
            "nothing": ("empty", []),
            "one": 3,
            "when": ("name", pd.to_datetime(["2020-01-01", "2021-06-01"])),
        },
        {"chain": [0], "name": ["α", "b/c"], "other": ("name", [5, 6])},
        {"made": "today", "count": 2},
    )
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"long": "é" * 100_000}), "a": data, "b/c": data[["one"]]})
    (tmp_path / "ours.nc").write_bytes(as_netcdf(tree))
    tree.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    ours, theirs = (xr.load_datatree(tmp_path / name, engine="h5netcdf") for name in ("ours.nc", "theirs.nc"))
    xr.testing.assert_identical(ours, theirs)
    assert ours["a"]["flag"].dtype == bool and list(ours["a"].data_vars) == list(data)
