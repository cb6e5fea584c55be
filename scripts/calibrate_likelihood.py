"""How often maximum-likelihood intervals cover the truth, and how often a right model is said to misfit.

Usage: calibrate_likelihood.py [DESIGN …]. Prints Markdown tables, and exits with 1 if a check fails.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from calibrate import AGES, DATA_SETS, quietly

import infer
import likelihoods as lk


@dataclass(frozen=True)
class Design:
    kind: str
    truth: object
    model: object
    rows: dict
    values: dict  # the true value of each quantity whose interval is checked
    noise: dict = field(default_factory=dict)  # for the simulation alone


def linear_quadratic(alpha, beta):
    d10 = (np.sqrt(alpha**2 + 4 * beta * np.log(10)) - alpha) / (2 * beta)
    return {
        "alpha": alpha,
        "beta": beta,
        "alpha_over_beta": alpha / beta,
        "SF2": np.exp(-2 * alpha - 4 * beta),
        "D10": d10,
    }


def dishes(doses, cells, experiments, each):
    rows = pd.DataFrame({"dose": doses, "cells": cells}).merge(
        pd.DataFrame({"experiment": list("abcd")[:experiments]}), how="cross"
    )
    return pd.concat([rows] * each).to_dict("list")


LQ = lk.LinearQuadratic()
TWO_YEARS = {"age_from": np.arange(24, 84, 2), "age_to": np.arange(26, 86, 2), "person_years": 1e7}
DESIGNS = {
    "small alpha": Design(
        "colonies",
        lk.LinearQuadratic(0.02, 0.04),
        LQ,
        dishes([0, 2, 4, 6], 600, 1, 3),
        linear_quadratic(0.02, 0.04),
        {"plating": 0.3, "noise": "poisson"},
    ),
    "overdispersed colonies": Design(
        "colonies",
        lk.LinearQuadratic(0.3, 0.03),
        LQ,
        dishes([0, 1, 2, 4, 6, 8], [400, 600, 900, 2e3, 7e3, 3e4], 3, 1),
        linear_quadratic(0.3, 0.03),
        {"plating": 0.4, "dispersion": 0.2},
    ),
    "30 events": Design(
        "event-times", lk.Weibull(1.5, 10), lk.Weibull(), {"time": np.linspace(5, 15, 50)}, {"shape": 1.5, "scale": 10}
    ),
    "three-stage clonal": Design(
        "incidence",
        lk.ClonalExpansion([0.008, 0.15], 1.36, 1.22, 6e-6),
        lk.ClonalExpansion(stages=3),
        TWO_YEARS,
        {"net_growth": 0.14, "initiation_over_division": 0.008 * 0.15 / 1.36},
        {"dispersion": 0.04},
    ),
    "scattered incidence": Design(
        "incidence",
        lk.ArmitageDoll(6, 0.02),
        lk.ArmitageDoll(),
        AGES,
        {"stages": 6, "rate": 0.02},
        {"dispersion": 0.08},
    ),
    "sparse incidence": Design(
        "incidence",
        lk.ArmitageDoll(6, 0.008),
        lk.ArmitageDoll(),
        AGES,
        {"stages": 6, "rate": 0.008},
        {"noise": "poisson"},
    ),
    "fractions": Design(
        "surviving-fraction",
        lk.LinearQuadratic(0.3, 0.03),
        LQ,
        {"dose": [1, 2, 4, 6, 8] * 3},
        linear_quadratic(0.3, 0.03),
        {"scatter": 0.15},
    ),
    "aberrations": Design(
        "aberrations",
        lk.LinearQuadratic(0.02, 0.06),
        LQ,
        {"dose": [0, 0.25, 0.5, 1, 2, 3, 4, 5], "cells": 800},
        {"alpha": 0.02, "beta": 0.06},
        {"background": 1e-3},
    ),
    "tumour control": Design(
        "tumour-control",
        lk.LinearQuadratic(0.1, 0.01),
        lk.LinearQuadratic(beta=0.01),
        {"dose": np.linspace(40, 80, 200), "fractions": 30},
        {"alpha": 0.1},
        {"clonogens": 1e3},
    ),
    "fault log": Design(
        "repair-log",
        lk.RepairableUnit(0.1, lk.Weibull(2, 1)),
        lk.Weibull(),
        {"unit": range(9)},
        {"shape": 2, "scale": 1},
        {"window": (0, 90)},
    ),
}


def outcome(name, seed):
    """Whether each interval covers, and whether misfit was claimed. A missing limit covers."""
    design = DESIGNS[name]
    data = infer.simulate(design.truth, design.rows, kind=design.kind, seed=seed, **design.noise)
    result = infer.fit(design.model, data, method="mle")
    rows = result.summary()
    covers = {key: not (value < rows.lower[key] or value > rows.upper[key]) for key, value in design.values.items()}
    return covers | {"misfit": result.to_dict()["misfit"]}


def main(names):
    passed = True
    print("| Design | 95% intervals cover | Said to misfit |\n|---|---|---|")
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=quietly) as pool:
        for name in names:
            shares = pd.DataFrame(pool.map(partial(outcome, name), range(DATA_SETS), chunksize=5)).mean()
            alarms = shares.pop("misfit")
            passed &= shares.between(0.92, 0.98).all() and alarms <= 0.03
            print(
                f"| {name} | {', '.join(f'`{key}` {share:.1%}' for key, share in shares.items())} | {alarms:.1%} |",
                flush=True,
            )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or DESIGNS))
