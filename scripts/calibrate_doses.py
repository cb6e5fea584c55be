"""How often intervals cover a simulated dose, and whether suggested measurements narrow an interval as predicted.

The simulators share no code with the models. Prints Markdown tables, and exits with 1 if a check fails.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from calibrate import COVERAGE, QUICK, settled_shares, workers

import infer
import likelihoods as lk

DOSES, CELLS = np.array([0, 0.25, 0.5, 1, 2, 3, 4, 5]), np.array([5000, 4000, 2000, 1000, 400, 200, 120, 80])
STUDIES = 20


def protraction(hours, rate):
    return 2 * (rate * hours - 1 + np.exp(-rate * hours)) / (rate * hours) ** 2


def covered(seed):
    rng = np.random.default_rng(seed)
    background, alpha, beta = np.array([0.001, 0.025, 0.06]) * rng.lognormal(0, 0.25, 3)
    counts = rng.poisson(CELLS * (background + alpha * DOSES + beta * DOSES**2))
    curve = infer.fit(
        lk.LinearQuadratic(), infer.Aberrations({"dose": DOSES, "cells": CELLS, "aberrations": counts}), **QUICK
    )

    def covers(high, low=0.0, body=1.0, factor=1.0, **options):
        reaching = np.array([body, 1 - body]) * np.exp(-np.array([high, low]) / 2.7)
        dose = rng.choice([high, low], 500, p=reaching / reaching.sum())
        cells = np.bincount(rng.poisson(background + alpha * dose + beta * factor * dose**2))
        found = infer.estimate_dose(curve, cells, seed=seed, **options).cases.iloc[0]
        return found.dose_lower <= high <= found.dose_upper

    hours = rng.uniform(1, 24)
    return {
        "whole": covers(rng.uniform(0.3, 4.5)),
        "partial": covers(rng.uniform(2, 5), 0, rng.uniform(0.3, 0.8), exposure="partial"),
        "mixed": covers(rng.uniform(3, 5), rng.uniform(0.3, 1.5), rng.uniform(0.4, 0.8), exposure="mixed"),
        "protracted": covers(rng.uniform(0.5, 4.5), factor=protraction(hours, 0.5), duration=hours),
    }


def dishes(rows, rng):
    rows = rows.reindex(columns=["dose", "cells", "fractions", "gap"]).fillna({"fractions": 1, "gap": np.inf})
    factor = np.where(rows.fractions == 2, (1 + np.exp(-0.7 * rows.gap)) / 2, 1)
    mean = 0.5 * rows.cells * np.exp(-0.25 * rows.dose - 0.04 * factor * rows.dose**2)
    return rows.assign(colonies=rng.poisson(mean * rng.gamma(100, 0.01, len(rows))))


def narrowed(target, seed):
    """The predicted width, and those found after the suggested dishes and after an even spread."""
    rng, design = (
        np.random.default_rng(seed),
        pd.DataFrame({"dose": [0, 1, 2, 4, 6, 8], "cells": [200, 300, 400, 1e3, 4e3, 2e4]}),
    )
    if target == "repair_half_time":
        design = pd.concat([design[::2], pd.DataFrame({"dose": 8, "cells": 1e4, "fractions": 2, "gap": [0.25, 4, 24]})])

    def fitted(*parts):
        fit = infer.fit(lk.LinearQuadratic(), infer.Colonies(pd.concat(parts)), seed=seed, **QUICK)
        return fit, np.log(fit.summary().upper[target] / fit.summary().lower[target])

    first, before = fitted(data := dishes(pd.concat([design] * 2), rng))
    found = infer.suggest(first, target, count=24)
    plans = found.measurements.loc[found.measurements.index.repeat(found.measurements.repeats)], pd.concat([design] * 4)
    return [found.width, *(fitted(data, dishes(each, rng))[1] / before for each in plans)]


if __name__ == "__main__":
    with workers() as pool:
        shares, count, outside = settled_shares(pool, covered, lambda _: COVERAGE)
        passed = not outside
        print(f"{count:,} curves.")
        print(
            "| Exposure | 95% intervals cover |\n|---|---|",
            *(f"| {k} | {v:.1%} |" for k, v in shares.items()),
            sep="\n",
        )
        print("\n| Target | Predicted width | Found | With an even spread |\n|---|---|---|---|", flush=True)
        for target in ("alpha_over_beta", "repair_half_time"):
            predicted, found, even = np.median(list(pool.map(partial(narrowed, target), range(STUDIES))), axis=0)
            passed &= found < even and 0.75 < found / predicted < 1.33
            print(f"| `{target}` | {predicted:.0%} | {found:.0%} | {even:.0%} |", flush=True)
    sys.exit(not passed)
