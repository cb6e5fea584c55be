"""Large tables, against the library that a user would otherwise call. Imports are not counted."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter
from timing import medians, report

import infer
import likelihoods as lk


def records(count):
    rng = np.random.default_rng(0)
    x, until = rng.normal(size=count), rng.uniform(0, 30, count)
    time = 10 * np.exp(0.3 * x) * rng.weibull(1.7, count)
    return pd.DataFrame({"time": np.minimum(time, until), "event": (time < until).astype(int), "x": x})


def fitting():
    frame = records(100_000)

    def ours(method):
        return lambda: infer.fit(lk.Weibull(), frame, vary={"scale": "x"}, method=method, progress=False).summary()

    theirs, maximum, posterior = medians(
        lambda: WeibullAFTFitter().fit(frame, "time", "event").summary, ours("mle"), ours("nuts"), rounds=5
    )
    report("Weibull with a covariate, 100,000 records, maximum likelihood, against lifelines", maximum, theirs, 1)
    report("The same, the posterior", posterior, theirs, 15)


def reading():
    with tempfile.TemporaryDirectory() as folder:
        records(1_000_000).round(3).query("time > 0").to_csv(path := Path(folder, "records.csv"), index=False)
        mine, theirs = medians(lambda: infer.read(path), lambda: pd.read_csv(path), rounds=5)
    report("Reading a million records, against `pandas.read_csv`", mine, theirs, 5)


if __name__ == "__main__":
    warnings.simplefilter("ignore", infer.FitWarning)
    logging.getLogger("multihit").setLevel(logging.ERROR)
    print("| Simulated table | multihit | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    fitting()
    reading()
