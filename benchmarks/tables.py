"""The data of the benchmarks."""

import numpy as np
import pandas as pd

import infer
import likelihoods as lk


def by_age(periods=slice(None)):
    """danish-lung, summed over periods."""
    frame = infer.load_dataset("danish-lung").frame
    frame = frame[frame.period.isin(np.unique(frame.period)[periods])]
    return frame.groupby(["age_from", "age_to"], as_index=False)[["cases", "person_years"]].sum()


def simulated(kind, rows):
    """A model to fit, and a simulated table of this kind with about this many rows."""
    row = np.arange(rows)
    dose, quadratic = 0.5 + 5 * row / rows, lk.LinearQuadratic(0.2, 0.03)
    ages = {"age_from": 30 + row % 10 * 5, "age_to": 35 + row % 10 * 5, "person_years": 1e5, "period": row // 10}
    truth, design, options = {
        "incidence": (lk.ArmitageDoll(5, 0.02), ages, {"dispersion": 0.1}),
        "colonies": (quadratic, {"dose": dose, "cells": 1000}, {"plating": 0.5, "dispersion": 0.1}),
        "surviving-fraction": (quadratic, {"dose": dose}, {"scatter": 0.1}),
        "aberrations": (quadratic, {"dose": dose, "cells": 200}, {"background": 1e-3}),
        "tumour-control": (quadratic, {"dose": 10 + 8 * dose, "fractions": 5 + row % 3 * 10}, {"clonogens": 1e3}),
        "event-times": (lk.Weibull(2, 10), {"time": 5 + 2 * dose}, {}),
        "repair-log": (
            lk.RepairableUnit(0.1, lk.Exponential(1.0)),
            {"unit": range(rows // 10)},
            {"window": (0, 110)},
        ),
    }[kind]
    free = lk.RepairableUnit(repair=lk.Exponential()) if kind == "repair-log" else type(truth)()
    return free, infer.simulate(truth, design, kind=kind, **options)


def registries(count):
    """Simulated registries of very different sizes, like those of pancreatic cancer in men."""
    rng, start = np.random.default_rng(0), np.arange(35, 80, 5)
    stages, level = 6.4 + 0.5 * rng.normal(size=(count, 1)), np.log(3e-4) + 0.5 * rng.normal(size=(count, 1))
    years = np.exp(rng.normal(12, 1.5, (count, 1))) * np.exp(-(start - 35) / 40)
    cases = rng.poisson(years * np.exp(level) * 12 / stages * (((start + 5) / 60) ** stages - (start / 60) ** stages))
    columns = {"registry": np.arange(count)[:, None], "age_from": start, "age_to": start + 5}
    columns |= {"cases": cases, "person_years": years.round()}
    frame = pd.DataFrame({name: np.broadcast_to(each, cases.shape).ravel() for name, each in columns.items()})
    return frame.assign(registry="R" + frame.registry.astype(str))
