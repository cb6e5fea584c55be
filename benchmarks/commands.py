"""Wall time of whole commands, each in a new process. "The script" is a plain PyMC Poisson regression.

Name some of the parts, such as `pooled`, to run only those.
"""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tables import by_age, registries
from timing import report, row

import infer
import likelihoods as lk
from infer.estimation.maximising import maximum_likelihood

MULTIHIT = Path(sys.executable).with_name("multihit")
BASELINES = Path(__file__).resolve().parent / "baselines"
SCRIPTS = Path(__file__).resolve().parents[1] / "scripts"
MODEL = ["--model", "moolgavkar", "--stages"]


def seconds(*command):
    shutil.rmtree("batch", ignore_errors=True)  # or a batch would reuse its fits
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode not in (0, 3):  # 3: finished, with a result that failed its diagnostics
        raise SystemExit(done.stderr)
    return time.perf_counter() - start


def in_turn(*commands, rounds=3):
    times = [[seconds(*command) for command in commands] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def first_run():
    folder = Path.cwd()
    os.environ |= {
        "MULTIHIT_CACHE": f"{folder}/multihit",
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
    }
    expm = seconds(sys.executable, BASELINES / "moolgavkar_pymc.py", "first.csv")
    for cache in ("numba", "pytensor"):
        shutil.rmtree(cache, ignore_errors=True)
    mine = seconds(MULTIHIT, "fit", "first.csv", *MODEL, "7")
    report("`fit`, empty caches, against the expm script", mine, expm, 0.5)


def against_the_script():
    truth, design = lk.ArmitageDoll(6, 0.025), by_age()
    groups = [infer.simulate(truth, design, seed=n, dispersion=0.1).frame.assign(group=n) for n in range(100)]
    pd.concat(groups).to_csv("groups.csv", index=False)
    sys.path.append(str(SCRIPTS))
    from cohorts import cohort

    pd.DataFrame(cohort(1, "promotion")[0]).to_csv("cohort.csv", index=False)
    latest = infer.load_dataset("danish-lung").frame.query("period == 1993").drop(columns="cases")
    pd.concat(latest.assign(period=period) for period in (1998, 2003, 2008)).to_csv("future.csv", index=False)
    script = [sys.executable, BASELINES / "poisson_pymc.py"]
    seconds(*script, "first.csv")  # these leave compiled code for the rest
    seconds(MULTIHIT, "compare", "first.csv", *MODEL, "3-4")
    seconds(MULTIHIT, "stages", "first.csv")
    batch = ["batch", "groups.csv", "--model", "armitage-doll", "--by", "group", "--out", "batch"]
    work = {
        "`fit`, seven Moolgavkar stages": (["fit", "second.csv", *MODEL, "7"], 0.5),
        "`compare`, 3 to 9 stages": (["compare", "second.csv", *MODEL, "3-9"], 0.75),
        "`stages`": (["stages", "second.csv"], 2.5),
        "`stages`, all of danish-lung": (["stages", "danish-lung"], 5),
        "`forecast`, danish-lung, with its backtest": (["forecast", "danish-lung", "--future", "future.csv"], 1.5),
        "`exposure`, a simulated cohort of 104 rows": (["exposure", "cohort.csv"], 4),
        "`batch`, 100 simulated Armitage-Doll groups": (batch, 2.5),
    }
    baseline, *mine = in_turn([*script, "second.csv"], *([MULTIHIT, *words] for words, _ in work.values()))
    for (name, (_, most)), taken in zip(work.items(), mine, strict=True):
        report(f"{name}, against the script", taken, baseline, most)


def refits():
    """In this process, from a finished fit: compiling for other outcomes, simulating 200 tables and fitting each."""
    script = [sys.executable, BASELINES / "poisson_pymc.py", "first.csv"]
    estimate = infer.fit(lk.ArmitageDoll(), "first.csv", method="mle").analysis.estimate
    seconds(*script)
    rng = np.random.default_rng(0)
    start = time.perf_counter()
    problem = estimate.problem.reusable()
    for cases in problem.replicate(np.repeat(estimate.all_draws, 200, axis=0), rng)["cases"]:
        maximum_likelihood(problem.with_outcomes({"cases": cases}), rng, estimate.peak)
    taken = time.perf_counter() - start
    report("200 refits by maximum likelihood, with profile limits, against the script", taken, in_turn(script)[0], 1)


def colony_assay():
    """Four simulated experiments whose sensitivity scatters by 8%, and a drug with a dose ratio of 1.4."""
    rng = np.random.default_rng(0)
    rows = []
    for experiment in range(4):
        for treatment, dose_ratio in (("control", 1.0), ("drug", 1.4)):
            sensitivity = dose_ratio * rng.lognormal(0, 0.08)
            for dose in np.repeat([0, 1, 2, 4, 6], 3):
                cells = 200 * 2**dose
                survival = np.exp(-0.25 * sensitivity * dose - 0.03 * (sensitivity * dose) ** 2)
                rows.append([f"E{experiment}", treatment, dose, cells, rng.poisson(0.5 * cells * survival)])
    return pd.DataFrame(rows, columns=["experiment", "treatment", "dose", "cells", "colonies"])


def hidden_counts():
    """A small simulated registry. Its sexes differ so clearly that the p-value takes the most simulated tables."""
    index = pd.MultiIndex.from_product([["f", "m"], range(2000, 2004), range(30, 85, 5)])
    frame = index.to_frame(index=False, name=["sex", "period", "age_from"])
    rates = 3e-4 * ((frame.age_from + 2.5) / 60) ** 5 * np.where(frame.sex == "m", 1.5, 1.0)
    cases = pd.Series(np.random.default_rng(0).poisson(30_000 * rates))
    shown = cases.astype(str).mask(cases.between(1, 9), "Suppressed")
    return frame.assign(age_to=frame.age_from + 5, person_years=30_000, cases=shown)


def contrasts_and_checks():
    """On saved fits: a colony assay with four experiments, and a registry whose counts from 1 to 9 are hidden."""
    colony_assay().to_csv("assay.csv", index=False)
    hidden_counts().to_csv("hidden.csv", index=False)
    script = [sys.executable, BASELINES / "poisson_pymc.py", "first.csv"]
    seconds(*script)
    assay = ["assay.csv", "--model", "linear-quadratic", "--vary", "alpha=treatment", "--vary", "beta=treatment"]
    hidden = ["hidden.csv", "--suppressed", "1-9", "--model", "armitage-doll", "--vary", "rate=sex"]
    seconds(MULTIHIT, "fit", *assay, "--out", "assay.nc")
    seconds(MULTIHIT, "fit", *hidden, "--out", "hidden.nc")
    seconds(MULTIHIT, "fit", "first.csv", "--model", "armitage-doll", "--method", "mle", "--out", "mle.nc")
    work = {
        "`contrast`, a colony assay with four experiments": (["contrast", "assay.nc", "--by", "treatment"], 1),
        "`contrast`, hidden counts": (["contrast", "hidden.nc", "--by", "sex"], 1),
        "`check`, 200 runs by maximum likelihood": (["check", "mle.nc", "--runs", "200"], 2),
    }
    baseline, *mine = in_turn(script, *([MULTIHIT, *words] for words, _ in work.values()))
    for (name, (_, most)), taken in zip(work.items(), mine, strict=True):
        report(f"{name}, against the script", taken, baseline, most)


def pooled():
    registries(588).to_csv("registries.csv", index=False)
    vary = ["--vary", "stages=(1|registry)", "--vary", "rate=(1|registry)"]
    command = [MULTIHIT, "fit", "registries.csv", "--model", "armitage-doll", "--noise", "poisson", *vary]
    taken = seconds(*command, "--out", "pooled.nc")
    mine = infer.load("pooled.nc").summary().ess.min() / taken
    start = time.perf_counter()
    least = subprocess.check_output([sys.executable, BASELINES / "pooled_pymc.py", "registries.csv"], text=True)
    theirs = float(least.split()[-1]) / (time.perf_counter() - start)
    work = "Effective draws of 588 simulated registries, pooled, against plain PyMC"
    row(work, f"{mine:.1f}/s", f"{theirs:.1f}/s", mine / theirs, "at least 2", mine >= 2 * theirs)


def doses():
    curve, rng = lk.LinearQuadratic(0.03, 0.06), np.random.default_rng(0)
    design = {"dose": [0, 0.25, 0.5, 1, 2, 3, 4, 5], "cells": 1000}
    infer.simulate(curve, design, kind="aberrations", background=1e-3).frame.to_csv("curve.csv", index=False)
    dose = rng.uniform(0, 4, 500)
    cases = {"case": range(500), "cells": 500, "aberrations": rng.poisson(500 * (1e-3 + 0.03 * dose + 0.06 * dose**2))}
    pd.DataFrame(cases).to_csv("cases.csv", index=False)
    fit, mine = in_turn(
        [MULTIHIT, "fit", "curve.csv", "--model", "linear-quadratic", "--out", "curve.nc"],
        [MULTIHIT, "dose", "curve.nc", "cases.csv"],
    )
    report("`dose`, 500 cases, against the curve's `fit`", mine, fit, 2)


def starting():
    helping, reading, pandas = in_turn(
        [MULTIHIT, "--help"], [MULTIHIT, "read", "first.csv"], [sys.executable, "-c", "import pandas"], rounds=7
    )
    report("`--help`, against importing pandas", helping, pandas, 2)
    report("`read`, against importing pandas", reading, pandas, 2)


if __name__ == "__main__":
    print("| Whole command | multihit | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    for package in (infer, lk):  # as an installation does
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        by_age().to_csv("first.csv", index=False)
        by_age(slice(5, None)).to_csv("second.csv", index=False)
        for part in (against_the_script, refits, contrasts_and_checks, pooled, doses, starting, first_run):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
