"""Finished work is kept, inputs are never overwritten, stale work is not reused, and what is too large is refused."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import case, fit

import infer
import likelihoods as lk
from infer.batch.stamp import code_stamp
from infer.engine import evaluation
from infer.results.fit import Fit
from likelihoods.kernels import jit

QUICK = ["--model", "linear-quadratic", "--method", "mle"]


def test_a_closed_pipe_and_a_read_only_home_lose_nothing(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    cache = os.environ.get("MULTIHIT_CACHE") or jit.platformdirs.user_cache_dir("multihit")
    (tmp_path / "file").touch()  # nobody, not even root, can make a folder in a file
    environment = os.environ | {"HOME": str(tmp_path / "file/home"), "MULTIHIT_CACHE": cache}
    command = [
        Path(sys.executable).with_name("multihit"),
        "fit",
        "survival",
        *QUICK,
        "--out",
        "a.nc",
        "--plot",
        "a.png",
    ]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, cwd=tmp_path, env=environment, text=True)
    os.close(writing)
    assert done.returncode == 0 and "Traceback" not in done.stderr
    assert infer.load(tmp_path / "a.nc").diagnostics["ok"] and (tmp_path / "a.png").exists()


def test_one_failed_output_loses_no_other(cli, tmp_path, monkeypatch):
    def full(self, path):
        raise infer.InputError(f"Cannot write {path}: No space left on device.")

    monkeypatch.setattr(Fit, "save", full)
    status, out, said = cli("fit", "survival", *QUICK, "--out", tmp_path / "a.nc", "--plot", tmp_path / "a.png")
    assert status == 2 and "No space" in said and "alpha" in out and (tmp_path / "a.png").exists()


@pytest.mark.parametrize(
    "outputs, message",
    [
        (["--out", "./sub/../summary.csv"], "also an input"),
        (["--report", "soft.csv"], "also an input"),
        (["--out", "hard.csv"], "also an input"),
        (["--out", "a.x", "--report", "./a.x"], "another output"),
        (["--plot", "a.bmp"], "picture format"),
        (["--by", "line", "--out", "."], "also an input"),
    ],
)
def test_outputs_are_checked_first(cli, tmp_path, monkeypatch, outputs, message):
    monkeypatch.chdir(tmp_path)
    Path("summary.csv").write_text(text := case("radiation/by_line.csv").read_text())
    Path("sub").mkdir(), Path("soft.csv").symlink_to("summary.csv"), Path("hard.csv").hardlink_to("summary.csv")
    status, out, said = cli("batch" if "--by" in outputs else "fit", "summary.csv", *QUICK, *outputs)
    assert (status, out) == (2, "") and message in said and Path("summary.csv").read_text() == text


def test_a_changed_model_of_one_s_own_changes_a_batch_s_stamp():
    power = 2

    class Own(lk.Lifetime):
        rate = lk.Parameter(lk.Prior("LogNormal", mu=0, sigma=1))

        def cumulative_hazard(self, t):
            return self.rate * t**power

    first, again = (code_stamp([lk.AnyCell(Own(), 10)]) for _ in range(2))
    power = 3
    assert first == again != code_stamp([lk.AnyCell(Own(), 10)])


def test_the_cache_s_key_covers_files_that_only_give_constants(monkeypatch):
    read, files = Path.read_bytes, set()
    monkeypatch.setattr(Path, "read_bytes", lambda path: files.add(path.name) or read(path))
    jit.source_hash.__wrapped__(evaluation.__name__)
    assert {"warp.py", "kernel.py", "instructions.py", "lanes.py"} <= files


def test_damage_to_a_saved_fit_s_json_is_detected(tmp_path):
    fit(lk.LinearQuadratic(), "survival", method="mle").save(tmp_path / "a.nc")
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file.attrs["result"] = file.attrs["result"].replace('"estimate": 0.', '"estimate": 1.', 1)
    with pytest.raises(infer.InputError, match="damaged"):
        infer.load(tmp_path / "a.nc")


def test_what_is_too_large_is_refused_with_its_limit(tmp_path):
    with pytest.raises(infer.InputError, match="limit is 60,000,000"):
        fit(lk.Weibull(), "rats", draws=10**6, chains=64)
    many = infer.EventTimes(np.arange(1.0, 20_001), name=[f"n{n}" for n in range(20_000)])
    for formula in ("name", "C(time)", "(1 | name)"):
        with pytest.raises(infer.InputError, match=r"limit is 10?,000"):
            fit(lk.Weibull(), many, vary={"scale": formula})
    pd.DataFrame({"time": [1], "event": [1]}).to_excel(tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book.active.merged_cells.add("E1:ZZ900000")
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "a.csv").write_bytes(b"time,event\r" + b"1,1\r" * 2_100_000)
    for name in ("a.xlsx", "a.csv"):
        with pytest.raises(infer.InputError, match="the limit"):
            infer.read(tmp_path / name)
