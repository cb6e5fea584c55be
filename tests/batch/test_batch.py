import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pytest
from support import shared

import infer
import likelihoods as lk

MULTIHIT = Path(sys.executable).with_name("multihit")
QUICK = {"by": "period", "tune": 150, "progress": False}


@contextmanager
def cluster():
    """A real scheduler and two worker processes, on loopback."""
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as running:
        yield running.scheduler_address


@pytest.fixture(scope="module")
def bladder():
    frame = infer.load_dataset("italian-bladder").frame
    frame.loc[frame.index[-1], "cases"] = -1  # spoils the last period alone
    return frame


def test_groups_fail_alone_resume_and_match_a_cluster(bladder, tmp_path):
    first = infer.fit_many(lk.ArmitageDoll(), bladder, out=tmp_path / "local", workers=2, **QUICK)
    assert list(first.status) == ["ok"] * 4 + ["error"] and "cases is negative" in first.reason[4]
    assert infer.load(tmp_path / "local" / first.file[0]).summary().estimate["stages"] == first.stages[0]
    assert (tmp_path / "local/forest.png").exists() and len(pd.read_csv(tmp_path / "local/summary.csv")) == 5
    with cluster() as address:
        pd.testing.assert_frame_equal(
            infer.fit_many(lk.ArmitageDoll(), bladder, out=tmp_path / "dask", scheduler=address, **QUICK), first
        )

    written = {path.name: path.stat().st_mtime_ns for path in (tmp_path / "local").glob("*.nc")}
    changed = bladder.assign(cases=bladder.cases.abs() + (bladder.period == 1955))
    again = infer.fit_many(lk.ArmitageDoll(), changed, out=tmp_path / "local", workers=1, **QUICK)
    assert [name for name, then in written.items() if (tmp_path / "local" / name).stat().st_mtime_ns != then] == [
        first.file[0]
    ]
    assert (again.status == "ok").all() and list(again.stages[1:4]) == list(first.stages[1:4])


def test_a_mistake_in_the_options_is_one_message(cli, tmp_path):
    status, out, err = cli(
        *f"batch danish-lung --by period --model armitage-doll --set rat=1 --out {tmp_path}/new".split()
    )
    assert (status, out) == (2, "") and "'rat'" in err and not (tmp_path / "new").exists()


@pytest.mark.slow
def test_killing_a_worker_or_the_batch_loses_nothing(tmp_path):
    command = [
        MULTIHIT,
        *f"batch danish-lung --by period --model armitage-doll --stages 4-5 --workers 2 --out {tmp_path}".split(),
    ]

    def after(count, batch):
        while len(list(tmp_path.glob("*.nc"))) < count and batch.poll() is None:
            time.sleep(0.02)
        return [child for child in psutil.Process(batch.pid).children() if "popen_loky" in " ".join(child.cmdline())]

    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as batch:
        after(1, batch)[0].kill()
        workers = after(4, batch)  # it goes on with new workers
        batch.kill()
    assert not [
        worker for worker in psutil.wait_procs(workers, timeout=5)[1] if worker.status() != psutil.STATUS_ZOMBIE
    ]
    kept = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert 4 <= len(kept) < 11 and all(infer.load(path) for path in kept)
    assert subprocess.run(command, capture_output=True).returncode == 0
    assert all(path.read_bytes() == content for path, content in kept.items())
    assert pd.read_csv(tmp_path / "summary.csv").verdict.notna().sum() == 11


@pytest.mark.slow
def test_a_hundred_registry_groups(tmp_path):
    arguments = (lk.ArmitageDoll(), shared("data/incidence/ci5_cali.csv"))
    options = {"by": ["site", "sex"], "where": {"site": "1-55"}}
    local = infer.fit_many(*arguments, out=tmp_path / "local", **options)
    assert len(local) == 110 and (local.status == "ok").mean() >= 0.95 and local.reason[local.status != "ok"].all()
    with cluster() as address:
        pd.testing.assert_frame_equal(
            infer.fit_many(*arguments, out=tmp_path / "dask", scheduler=address, **options), local
        )
