"""How often pooled intervals cover each group's truth.

The simulators share no code with the models. Prints a Markdown table, and exits with 1 if a check fails.
"""

import sys

import numpy as np
import pandas as pd
from calibrate import workers
from scipy import optimize

import infer
import likelihoods as lk

STUDIES, REGISTRIES = 20, 50
EDGES = np.arange(40, 85, 5)


def shape(stages):
    return np.diff((EDGES / 60) ** stages)


def alone(cases):
    """The maximum-likelihood count of one registry."""
    return optimize.minimize_scalar(lambda k: -cases @ np.log(shape(k) / shape(k).sum()), bounds=(1, 20)).x


def pooled(seed):
    rng = np.random.default_rng(seed)
    stages, totals = rng.normal(6.4, 0.5, REGISTRIES), np.geomspace(5, 5e4, REGISTRIES)
    rates = np.array([np.exp(rng.normal(-8, 0.5)) * 12 / k * shape(k) for k in stages])
    years = totals / rates.mean(axis=0).sum()
    cases = rng.poisson(rates * years[:, None])
    frame = pd.DataFrame(
        {"registry": np.repeat(range(REGISTRIES), 8), "cases": cases.ravel(), "person_years": np.repeat(years, 8)}
    )
    frame = frame.assign(age_from=np.tile(EDGES[:-1], REGISTRIES), age_to=np.tile(EDGES[1:], REGISTRIES))
    vary = {"stages": "(1 | registry)", "rate": "(1 | registry)"}
    fit = infer.fit(
        lk.ArmitageDoll(), infer.Incidence(frame), noise="poisson", vary=vary, seed=seed, chains=2, progress=False
    )
    groups, spread, small = fit.groups(), fit.summary().loc["stages_sd"], totals < 100
    return {
        "groups' intervals cover": np.mean((groups.stages_lower < stages) & (stages < groups.stages_upper)),
        "the spread's interval covers": spread.lower < 0.5 < spread.upper,
        "its estimate, of 0.5": spread.estimate,
        "error under 100 cases, pooled": np.abs(groups.stages - stages)[small].mean(),
        "error under 100 cases, alone": np.abs([alone(each) for each in cases[small]] - stages[small]).mean(),
        "diagnostics pass": fit.diagnostics["ok"],
    }


if __name__ == "__main__":
    with workers() as pool:
        found = pd.DataFrame(pool.map(pooled, range(STUDIES))).mean()
    print("| Check | Result |\n|---|---|", *(f"| {name} | {value:.3f} |" for name, value in found.items()), sep="\n")
    sys.exit(not (0.92 <= found.iloc[0] <= 0.98 and found.iloc[3] < found.iloc[4]))
