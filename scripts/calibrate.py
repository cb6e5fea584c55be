"""Simulation-based calibration (Talts et al. 2018) of one model in each family, and a study of stage selection.

Usage: calibrate.py [STUDY …]. Prints Markdown tables, and exits with 1 if a check fails.
"""

import logging
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import stats

import infer
import likelihoods as lk

DATA_SETS = int(os.environ.get("DATA_SETS", 300))  # at first; see `settled_shares`
MOST_DOUBLINGS = int(os.environ.get("MOST_DOUBLINGS", 3))
COVERAGE = (0.92, 0.98)
CHANCE = 0.05 / 26  # of failing a right sampler in one of the 26 tests of ranks, so 5% in all
QUICK = {"chains": 2, "draws": 500, "tune": 200, "progress": False}
AGES = {"age_from": np.arange(30, 85, 5), "age_to": np.arange(35, 90, 5), "person_years": 3e5}


def around(median, sigma):
    return lk.Prior("LogNormal", mu=np.log(median), sigma=sigma)


def study(name):
    """The model, the kind and design of the table, and the options. Priors keep simulated data in a realistic range."""
    if name == "multistage":
        return lk.Moolgavkar(around(3e-3, 1), cells=100, stages=3), "incidence", AGES, {"dispersion": around(0.1, 0.7)}
    if name == "radiation":
        damage, repair = around(0.1, 0.5), around(0.3, 0.8)
        model = lk.Irradiated(lk.TwoCompartment(damage, damage, repair, repair), sites=10, direct=around(0.02, 0.7))
        design = {"dose": np.repeat([1, 2.5, 5], 3), "dose_rate": [0.1, 0.5, 4] * 3, "cells": 300}
        return model, "aberrations", design, {"background": around(1e-3, 0.7)}
    if name == "event times":
        design = {"time": np.linspace(4, 12, 40), "entry": np.linspace(0, 3, 40)}
        return lk.Weibull(around(1.5, 0.4), around(6, 0.5)), "event-times", design, {}
    if name == "repairable":
        model = lk.RepairableUnit(around(0.1, 0.5), lk.LogNormal(lk.Prior("Normal", mu=0, sigma=0.5), around(0.8, 0.3)))
        return model, "repair-log", {"unit": range(5)}, {"window": (0, 60)}
    raise SystemExit(f"Unknown study {name!r}.")


def quietly():
    os.environ["MULTIHIT_THREADS"] = "1"
    warnings.simplefilter("ignore", infer.FitWarning)
    logging.getLogger("multihit").setLevel(logging.ERROR)


def workers():
    return ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=quietly)


def settled_shares(pool, outcome, range_of):
    """Return how often each of `outcome(seed)`'s entries is true, the number of data sets, and the entries out of range.

    So that chance decides as little as possible, the data sets are doubled until every share is inside its range by a
    standard error, or one is outside it by three.
    """
    outcomes = []
    for doublings in range(MOST_DOUBLINGS + 1):
        outcomes += pool.map(outcome, range(len(outcomes), DATA_SETS * 2**doublings), chunksize=5)
        shares = pd.DataFrame(outcomes).mean()
        margins = pd.Series({key: margin(share, range_of(key), len(outcomes)) for key, share in shares.items()})
        if margins.min() > 1 or margins.min() < -3:
            break
    return shares, len(outcomes), list(margins.index[margins < 0])


def margin(share, allowed, count):
    """Return how many standard errors a share lies inside its range. A limit of 0 or 1 cannot be passed."""
    margins = [np.inf]
    for side, limit in zip((1, -1), allowed, strict=True):
        if 0 < limit < 1:
            margins.append(side * (share - limit) / np.sqrt(limit * (1 - limit) / count))
    return min(margins)


def quantiles_of_truth(name, seed):
    model, kind, design, options = study(name)
    data = infer.simulate(model, design, kind=kind, seed=seed, **options)
    truth = dict(data.truth)
    if name == "multistage":  # fitted rates are reported in increasing order
        rates = [key for key in truth if key.startswith("rates")]
        truth |= dict(zip(rates, sorted(truth[key] for key in rates), strict=True))
    options.pop("window", None)
    draws = infer.fit(model, data, seed=seed, **QUICK, **options).idata["unconstrained"]["u"]
    return {
        key: float((draws.sel(parameter=key) < (value if key == "mu" else np.log(value))).mean())
        for key, value in truth.items()
    }


def selection(seed):
    truth = 4 + seed % 3
    rate = (0.03 * np.prod(range(1, truth + 1))) ** (1 / truth) / 80
    data = infer.simulate(
        lk.ArmitageDoll(truth, rate), AGES, kind="incidence", seed=seed, dispersion=(0.05, 0.2)[seed // 3 % 2]
    )
    ranking = infer.compare([lk.ArmitageDoll(k) for k in range(truth - 2, truth + 3)], data, seed=seed, **QUICK).ranking
    true = ranking[ranking.stages == truth].iloc[0]
    return (
        ranking.stages.iloc[0] == truth,
        true.indistinguishable,
        true.probability == ranking.probability.max(),
        ranking.indistinguishable.sum(),
    )


def main(names):
    passed = True
    with workers() as pool:
        print("| Family | Parameter | 90% intervals cover | Uniform ranks, p |\n|---|---|---|---|")
        for name in (name for name in names if name != "selection"):
            found = list(pool.map(partial(quantiles_of_truth, name), range(DATA_SETS)))
            for key in found[0]:
                places = np.array([each[key] for each in found])
                covered = np.mean((places > 0.05) & (places < 0.95))
                p = stats.chisquare(np.histogram(places, 10, (0, 1))[0]).pvalue
                passed &= min(stats.binomtest(round(covered * len(places)), len(places), 0.9).pvalue, p) > CHANCE
                print(f"| {name} | {key} | {covered:.1%} | {p:.2f} |", flush=True)
        if "selection" in names:
            found = np.array(list(pool.map(selection, range(120))), float)
            print(
                "\n| Dispersion | True count first | Among the indistinguishable | Most probable | Counts kept |\n"
                + "|---" * 5
                + "|"
            )
            for n, dispersion in enumerate((0.05, 0.2)):
                first, kept, probable, size = found[np.arange(len(found)) // 3 % 2 == n].mean(axis=0)
                passed &= kept >= 0.95
                print(f"| {dispersion} | {first:.0%} | {kept:.0%} | {probable:.0%} | {size:.1f} |")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["multistage", "radiation", "event times", "repairable", "selection"]))
