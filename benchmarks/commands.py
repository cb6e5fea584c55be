"""Wall time of whole commands, each in a new process."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from tables import by_age
from timing import row

import infer
import likelihoods as lk

MULTIHIT = Path(sys.executable).with_name("multihit")
BASELINES = Path(__file__).resolve().parent / "baselines"
MODEL = ["--model", "moolgavkar", "--stages"]


def seconds(*command):
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode not in (0, 3):  # 3: finished, with a result that failed its diagnostics
        raise SystemExit(done.stderr)
    return time.perf_counter() - start


def in_turn(*commands, rounds=3):
    times = [[seconds(*command) for command in commands] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def report(work, mine, theirs, most):
    row(work, f"{mine:.2f} s", f"{theirs:.2f} s", mine / theirs, f"at most {most}", mine <= most * theirs)


def main(folder):
    by_age().to_csv("first.csv", index=False)
    by_age(slice(5, None)).to_csv("second.csv", index=False)
    truth, design = lk.Moolgavkar([0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07]), by_age()
    groups = [infer.simulate(truth, design, seed=n, dispersion=0.1).frame.assign(group=n) for n in range(100)]
    pd.concat(groups).to_csv("groups.csv", index=False)
    os.environ |= {
        "MULTIHIT_CACHE": f"{folder}/multihit",
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
    }
    print("| Whole command | multihit | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    expm = seconds(sys.executable, BASELINES / "moolgavkar_pymc.py", "first.csv")
    for cache in ("numba", "pytensor"):
        shutil.rmtree(cache, ignore_errors=True)
    report(
        "`fit`, empty caches, against the expm script", seconds(MULTIHIT, "fit", "first.csv", *MODEL, "7"), expm, 0.5
    )

    poisson = [sys.executable, BASELINES / "poisson_pymc.py"]
    seconds(*poisson, "first.csv")
    seconds(MULTIHIT, "compare", "first.csv", *MODEL, "3-4")
    fit, regression, compare = in_turn(
        [MULTIHIT, "fit", "second.csv", *MODEL, "7"],
        [*poisson, "second.csv"],
        [MULTIHIT, "compare", "second.csv", *MODEL, "3-9"],
    )
    report("`fit`, second run on other data, against a Poisson regression script", fit, regression, 0.7)
    report("`compare`, 3 to 9 stages, against one `fit`", compare, fit, 2)
    counting, regression = in_turn([MULTIHIT, "stages", "second.csv"], [*poisson, "second.csv"])
    report("`stages`, against a Poisson regression script", counting, regression, 2)
    batch = seconds(MULTIHIT, "batch", "groups.csv", *MODEL, "7", "--by", "group", "--out", "batch")
    report("`batch`, 100 simulated groups, against one `fit`", batch, fit, 10)

    helping, reading, pandas = in_turn(
        [MULTIHIT, "--help"], [MULTIHIT, "read", "first.csv"], [sys.executable, "-c", "import pandas"], rounds=7
    )
    report("`--help`, against importing pandas", helping, pandas, 2)
    report("`read`, against importing pandas", reading, pandas, 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main(scratch)
