"""How well forecasts do against what happened: the last ten years of real series are forecast from those before.

The error is the absolute log error of the total cases in the last five years. Name some of the parts to run only those:
`liver`, `others` or `curves`. The liver series are other people's data, and are read from ../shared.
"""

import logging
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from backtest_tables import liver_series, nordpred_total, observed_total, unchanged_total

import infer
import likelihoods as lk
from infer.checks.projection import projected
from infer.estimation.methods import estimated
from infer.estimation.settings import Settings
from infer.problem.futures import forecasting_problem
from infer.responses.options import Options
from infer.support.cores import plain_algebra

CURVES = {
    "a free rate in each band": None,
    "Armitage-Doll": lk.ArmitageDoll(),
    "Armitage-Doll with frailty": lk.Frailty(lk.ArmitageDoll()),
    "two-stage clonal expansion": lk.ClonalExpansion(division=9),
}
EVERY = 3  # The mechanistic curves are slow, so they are tried on one liver series in so many.
COLUMNS = ["age_from", "age_to", "period", "cases", "person_years"]


def other_series():
    """Yield the bundled series, ending in each fifth year that leaves at least 15 years to fit."""
    for name in ("danish-lung", "italian-bladder", "danish-testis"):
        rows = infer.load_dataset(name).frame
        for last in range(int(rows.period.max()), int(rows.period.min()) + 19, -5):
            yield name, rows[rows.period <= last - 10], rows[rows.period.between(last - 9, last)]


def outcome(model, series):
    """Forecast one series as `infer.forecast` does, and compare its last five years with what happened."""
    logging.disable()
    warnings.simplefilter("ignore", infer.FitWarning)
    _, past, held_back = series
    rng = np.random.default_rng(0)
    with plain_algebra():
        problem = forecasting_problem(model, infer.Incidence(past[COLUMNS]), Options())
        estimate = estimated(problem, Settings(0, chains=2, progress=False), rng)
    projection = projected(estimate, infer.Incidence(held_back[COLUMNS]), rng)
    periods = projection.frame.period
    total = projection.total(np.flatnonzero(periods > periods.max() - 5))
    observed = held_back.cases[held_back.period > periods.max() - 5].sum()
    return {
        "error": abs(np.log(total.estimate / observed)),
        "covers": total.lower <= observed <= total.upper,
        "ratio": total.upper / total.lower if total.lower else np.inf,
        "failed": bool(estimate.computation.trouble),
    }


def print_forecasts(label, model, all_series):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        rows = pd.DataFrame(pool.map(partial(outcome, model), all_series))
    errors = f"{rows.error.median():.3f} | {rows.error.mean():.3f}"
    print(
        f"| {label} | {len(rows)} | {errors} | {rows.covers.mean():.0%} | {rows.ratio.median():.2f} | {rows.failed.sum()} |",
        flush=True,
    )


def liver():
    all_series = list(liver_series())
    print_forecasts("Liver: the default", None, all_series)
    for label, method in (("Nordpred's method", nordpred_total), ("unchanged rates", unchanged_total)):
        errors = [abs(np.log(method(past, held) / observed_total(held))) for _, past, held in all_series]
        print(f"| Liver: {label} | {len(errors)} | {np.median(errors):.3f} | {np.mean(errors):.3f} | | | |", flush=True)


def others():
    print_forecasts("Lung, bladder and testis: the default", None, list(other_series()))


def curves():
    for label, model in CURVES.items():
        print_forecasts(f"Liver: {label}", model, list(liver_series())[::EVERY])


if __name__ == "__main__":
    print("| Forecast | Series | Median error | Mean error | 95% interval covers | Upper over lower limit | Failed |")
    print("|---" * 7 + "|")
    for part in (liver, others, curves):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
