"""Record what a release offers and computes, for the tests in tests/released to hold later code to.

    PYTHONPATH=CHECKOUT python scripts/record_release.py NAME

This records the `infer` and `likelihoods` in CHECKOUT, through their public interface, into tests/released/NAME.
"""

import argparse
import contextlib
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import kurtosis

RELEASED = Path(__file__).resolve().parent.parent / "tests" / "released"
sys.path.insert(0, str(RELEASED))
os.environ.setdefault("MPLBACKEND", "agg")

import release_cases as cases  # noqa: E402
import release_surface as surface  # noqa: E402

import infer  # noqa: E402
import likelihoods as lk  # noqa: E402


def write(path, value, depth):
    """JSON with a line for each key down to `depth`."""

    def text(value, level):
        if level == depth or not isinstance(value, dict) or not value:
            return json.dumps(value, ensure_ascii=False)
        lines = [f"{' ' * (level + 1)}{json.dumps(key)}: {text(entry, level + 1)}" for key, entry in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{' ' * level}}}"

    path.write_text(text(value, 0) + "\n", encoding="utf-8")


def simulated_registries():
    """Poisson counts by age and sex in six registries, whose curves differ in height and in slope."""
    rng = np.random.default_rng(0)
    person_years = 2e6  # of each row, which gives from tens to thousands of cases
    rows = []
    for registry in "ABCDEF":
        stages = rng.normal(5.5, 0.4)
        smokers = int(rng.integers(15, 36))  # per cent
        rate_at_60 = 2e-4 * np.exp(0.02 * (smokers - 25) + rng.normal(0, 0.2))
        for sex, ratio in (("F", 1.0), ("M", 1.5)):
            for age in range(40, 80, 10):
                rate = ratio * rate_at_60 * ((age + 5) / 60) ** (stages - 1)
                rows.append((age, age + 10, rng.poisson(rate * person_years), person_years, registry, sex, smokers))
    columns = ["age_from", "age_to", "cases", "person_years", "registry", "sex", "smokers"]
    return infer.Incidence(pd.DataFrame(rows, columns=columns))


def record_data(release):
    """Simulated tables of the kinds that no bundled data set has. As files, they outlast any change to `simulate`.

    A table that an earlier release has is copied from it, so that the tests fit it once for both.
    """
    cell, doses = lk.LinearQuadratic(0.3, 0.03), np.repeat([0.0, 1, 2, 4, 6, 8], 2)
    dishes = {"dose": doses, "cells": np.round(300 * np.exp(0.4 * doses)), "experiment": ["a", "b"] * 6}
    courses = {"dose": [20, 24, 28, 32, 26, 30, 34, 38], "fractions": [5] * 4 + [15] * 4, "tumours": 40}
    tables = {
        "colonies": infer.simulate(cell, dishes, kind="colonies", noise="poisson", plating=0.5),
        "fractions": infer.simulate(cell, {"dose": doses[2:]}, kind="surviving-fraction", scatter=0.1),
        "aberrations": infer.simulate(
            lk.LinearQuadratic(0.05, 0.06), {"dose": doses / 2, "cells": 5000}, kind="aberrations", background=0.005
        ),
        "tumour-control": infer.simulate(cell, courses, kind="tumour-control", clonogens=1e5),
        "repair-log": infer.simulate(
            lk.RepairableUnit(0.004, lk.LogNormal(2, 0.7)), {"unit": range(8)}, kind="repair-log", **cases.FLEET
        ),
        "simulated-registries": simulated_registries(),
    }
    (release / "data").mkdir()
    for name, table in tables.items():
        path = release / "data" / f"{name}.csv"
        if earlier := sorted(RELEASED.glob(f"*/data/{path.name}")):
            shutil.copyfile(earlier[0], path)
        else:
            table.frame.to_csv(path, index=False, float_format="%.7g")


def record_surface(release):
    results = surface.results(release)
    with tempfile.TemporaryDirectory() as folder:
        statuses, printed = surface.command_results(folder)
    found = {
        "python": surface.python_surface(surface.instances_of(results)),
        "commands": surface.command_surface(),
        "statuses": statuses,
        "printed": printed,
        "returned": surface.result_names(results),
    }
    write(release / "surface.json", found, depth=2)


def answers_of(name, fit):
    """The answers to this fit's own questions, as plain data."""
    answers = {}
    for label, question in cases.QUESTIONS.get(name, {}).items():
        answer = cases.answer(question, fit)
        answers[label] = answer.to_dict("split") if isinstance(answer, pd.DataFrame) else answer
    return answers


def record_saved_fits(release):
    (saved := release / "fits").mkdir()
    fits = {name: case.fit(release) for name, case in cases.SAVED.items()}
    for name, fit in fits.items():
        fit.save(saved / f"{name}.nc")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        cases.command(f"{cases.SAVED_BY_BATCH} --out groups")
        [written] = Path("groups").glob("*.nc")
        fits["batch"] = infer.load(shutil.copyfile(written, saved / "batch.nc"))
        cases.command(f"{cases.SAVED_BY_STAGES} --out count.nc")
        fits["stage-count"] = infer.load(shutil.copyfile("count.nc", saved / "stage-count.nc"))
    for name, fit in fits.items():
        table = fit.data
        found = {
            "class": type(fit).__name__,
            "model": repr(fit.model),
            "result": fit.to_dict(),
            "notices": fit.notices,
            "summary": fit.summary().to_dict("split"),
            "table": {key: getattr(table, key) for key in ("kind", "source", "notices", "settings", "recipe")},
            "frame": table.frame.to_dict("split"),
            "idata": cases.variables(fit.idata),
            "predicted": fit.predict().to_dict("split"),
            "pymc": cases.pymc_summary(fit),
            "answers": answers_of(name, fit),
        }
        write(saved / f"{name}.json", found, depth=2)


def draws_of(fit, name):
    variable, _, label = name.removesuffix("]").partition("[")
    values = fit.idata["posterior"][variable]
    if label:
        values = values[..., [str(each) for each in values[values.dims[-1]].to_numpy()].index(label)]
    return values.to_numpy().ravel()


def record_estimates(release):
    found = {}
    for name, case in cases.ESTIMATED.items():
        fit = case.fit(release)
        if not fit.diagnostics["ok"]:
            raise SystemExit(f"{name} failed its diagnostics, so its estimates are no standard: {fit.warnings}")
        summary = fit.summary()
        if fit.method == "mle":
            found[name] = {"log_likelihood": fit.log_likelihood, "estimates": summary.estimate.to_dict()}
            continue
        tails = pd.Series({row: kurtosis(draws_of(fit, row), fisher=False) for row in summary.index})
        found[name] = summary[["estimate", "sd", "ess"]].assign(kurtosis=tails).to_dict("index")
    write(release / "estimates.json", found, depth=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", help="the release's commit or version")
    if (release := RELEASED / parser.parse_args().name).exists():
        parser.error(f"{release} exists, and a release is recorded only once")
    print(f"Recording the code in {Path(infer.__file__).parent.parent}")
    with tempfile.TemporaryDirectory() as scratch:  # a run that fails leaves no half record
        (folder := Path(scratch) / "release").mkdir()
        for record in (record_data, record_estimates, record_saved_fits, record_surface):
            record(folder)
        shutil.copytree(folder, release)


if __name__ == "__main__":
    main()
