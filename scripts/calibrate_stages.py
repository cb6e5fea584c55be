"""How often the interval of `multihit stages` covers the true count, on tables that are distorted in known ways.

The simulator shares no code with the models: it follows a population's hazard on a fine grid of ages.
Usage: calibrate_stages.py [DISTORTION …]. Prints a Markdown table, and exits with 1 if a check fails.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from calibrate import quietly
from scipy import optimize, signal, stats

import infer
from infer.estimation.settings import Settings
from infer.problem.distortions import Distortions
from infer.responses.options import Options
from infer.tasks.count_stages import fit_whole

TABLES = 60
STEP = 0.05
AGE = np.arange(STEP / 2, 85, STEP)
STARTS = np.arange(30, 85, 5)
PEOPLE = np.array([100, 100, 100, 98, 95, 88, 80, 72, 60, 45, 30.0])


def running(hazard):
    return np.cumsum(hazard) * STEP - hazard * STEP / 2


def among_survivors(hazard, factors, weights, lowering):
    """The hazard of a population whose members' risks differ, scaled so that selection lowers the oldest rate so many times."""

    def ratio(scale, cumulative):
        alive = weights * np.exp(-np.outer(scale * cumulative, factors - factors.min()))
        return alive @ factors / alive.sum(axis=1) / (weights @ factors / weights.sum())

    cumulative = running(hazard) / running(hazard)[-50]
    scale = optimize.brentq(lambda scale: ratio(scale, cumulative[[-50]])[0] - 1 / lowering, 1e-6, 1e4)
    return hazard * ratio(scale, cumulative)


def graded(law):
    def distort(hazard, stages, rng):
        factors = law.ppf((np.arange(400) + 0.5) / 400)
        return among_survivors(hazard, factors, np.ones(400), rng.uniform(1.5, 4))

    return distort


def delayed(hazard, stages, rng):
    mean = rng.uniform(3, 10)
    return signal.fftconvolve(hazard, stats.gamma(2, scale=mean / 2).pdf(AGE) * STEP)[: len(AGE)].clip(0)


def one_fast_stage(hazard, stages, rng):
    """One of the stages takes 30 to 80 years on average, so it is no longer rare."""
    return np.convolve(AGE ** (stages - 2), np.exp(-AGE / rng.uniform(30, 80)))[: len(AGE)]


def drift(hazard, stages, rng):
    return hazard * np.exp(rng.choice([-1, 1]) * rng.uniform(0.005, 0.015) * AGE)


def background(hazard, stages, rng):
    return hazard + rng.uniform(0.3, 1.5) * hazard[(AGE > 35) & (AGE < 40)].mean()


CHECKED = {
    "none": lambda hazard, stages, rng: hazard,
    "frailty": graded(stats.gamma(0.5)),
    "susceptible share": lambda hazard, stages, rng: among_survivors(
        hazard, np.array([0, 1.0]), np.array([0.97, 0.03]), rng.uniform(1.5, 4)
    ),
    "background": background,
    "lag": lambda hazard, stages, rng: np.maximum(AGE - rng.uniform(3, 10), 0) ** (stages - 1),
    "drift": drift,
    "missed over 80": lambda hazard, stages, rng: hazard * np.where(AGE > 80, 1 - rng.uniform(0.15, 0.3), 1),
}
# These are not in the model, and are only reported.
FOREIGN = {
    "log-normal frailty": graded(stats.lognorm(1.5)),
    "gamma-distributed lag": delayed,
    "senescence": lambda hazard, stages, rng: hazard * (1 - AGE / rng.uniform(100, 130)),
    "one fast stage": one_fast_stage,
    "screening at 60-69": lambda hazard, stages, rng: (
        hazard * np.where((AGE > 60) & (AGE < 70), rng.uniform(1.1, 1.3), 1)
    ),
    "frailty, background and drift": lambda hazard, stages, rng: drift(
        background(graded(stats.gamma(0.5))(hazard, stages, rng), stages, rng), stages, rng
    ),
}


def simulated(name, seed):
    rng = np.random.default_rng([seed, len(name)])
    stages, cases = 4 + seed % 5, np.exp(rng.uniform(np.log(2e3), np.log(1e5)))
    hazard = (CHECKED | FOREIGN)[name](AGE ** (stages - 1.0), stages, rng)
    rates = np.array([hazard[(start < AGE) & (start + 5 > AGE)].mean() for start in STARTS])
    rates *= 1e-3 / rates.max()
    years = PEOPLE * cases / (PEOPLE @ rates)
    return stages, {
        "age_from": STARTS,
        "age_to": STARTS + 5,
        "cases": rng.poisson(rates * years),
        "person_years": years,
    }


def outcome(name, seed):
    truth, columns = simulated(name, seed)
    settings = Settings(seed, chains=2, draws=500, target_accept=0.95, progress=False)
    fit = fit_whole(Distortions(infer.Incidence(columns), Options()), settings)
    row = fit.summary().loc["stages"]
    return {
        "covers": row.lower < truth < row.upper,
        "width": row.upper - row.lower,
        "error": row.estimate - truth,
        "misfit": fit.to_dict()["misfit"],
    }


def main(names):
    passed = True
    print("| Distortion | 95% interval covers | Median width | Median error | Said to misfit |\n" + "|---" * 5 + "|")
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=quietly) as pool:
        for name in names:
            found = pd.DataFrame(pool.map(partial(outcome, name), range(TABLES)))
            covers, width = found.covers.mean(), found.width.median()
            passed &= name in FOREIGN or (covers >= 0.85 and width <= 3)
            print(
                f"| {name} | {covers:.0%} | {width:.1f} | {found.error.median():+.1f} | {found.misfit.mean():.0%} |",
                flush=True,
            )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [*CHECKED, *FOREIGN]))
