"""Effective draws a second: the least bulk ESS of any parameter, over the sampler's wall time with its tuning."""

import logging
import statistics
import time
import warnings
from unittest.mock import patch

import arviz as az
import numpy as np
import nutpie
import pyarrow
from baselines import moolgavkar_pymc
from tables import by_age
from threadpoolctl import threadpool_limits
from timing import row

import infer
import likelihoods as lk
from infer.estimation.samplers import EngineSampler

SEEDS = range(3)


def rate(draws, seconds):
    return min(float(az.ess(draws[..., n])) for n in range(draws.shape[-1])) / seconds


def ours(model, data, seed, **options):
    """The draws of u, the seconds in the sampler with any pilot run and retries, and whether it had no retry."""
    spent = []

    def timed(method):
        def run(*arguments, **keywords):
            start = time.perf_counter()
            result = method(*arguments, **keywords)
            spent.append(time.perf_counter() - start)
            return result

        return run

    with patch.multiple(EngineSampler, run=timed(EngineSampler.run), learn=timed(EngineSampler.learn)):
        fit = infer.fit(model, data, seed=seed, progress=False, **options)
    if not fit.diagnostics["ok"]:
        print(f"{model} failed its diagnostics with seed {seed}.")
    return (
        fit.idata["unconstrained"]["u"].to_numpy(),
        sum(spent),
        not any("Sampled again" in each for each in fit.notices),
    )


def with_pymc(compiled, seed):
    start = time.perf_counter()
    trace = nutpie.sample(compiled, chains=4, tune=400, seed=seed, progress_bar=False, return_raw_trace=True)
    seconds, chains = time.perf_counter() - start, trace.get_arrow_trace()[0]
    rates, dispersion = (
        np.array([pyarrow.array(chain.column(name)).to_pylist()[400:] for chain in chains])
        for name in ("rates", "dispersion")
    )
    return np.log(np.dstack([np.sort(rates), dispersion])), seconds


def against_baselines():
    table = by_age()
    mine = [ours(lk.Moolgavkar(stages=7), table, seed)[:2] for seed in SEEDS]
    fast, posterior = statistics.median(rate(*run) for run in mine), mine[0][0]

    def report(name, runs, target, same_model):
        gap = np.abs(np.median(runs[0][0], axis=(0, 1)) - np.median(posterior, axis=(0, 1))) / posterior.std((0, 1))
        slow = statistics.median(rate(*run) for run in runs)
        work = f"Seven stages, against {name}" + f" (medians within {gap.max():.2f} sd)" * same_model
        row(
            work,
            f"{fast:,.0f}/s",
            f"{slow:,.0f}/s",
            fast / slow,
            f"at least {target}",
            fast / slow >= target and (gap.max() < 0.3 or not same_model),
        )

    for name, function, free_height, seeds, target in (
        ("PyMC with the textbook sum", moolgavkar_pymc.by_textbook_sum, False, SEEDS, 1),
        ("the same with a free height", moolgavkar_pymc.by_textbook_sum, True, SEEDS, 1),
        ("PyMC with expm", moolgavkar_pymc.by_expm, False, [0], 30),
    ):
        compiled = nutpie.compile_pymc_model(moolgavkar_pymc.build(table, function, free_height))
        report(name, [with_pymc(compiled, seed) for seed in seeds], target, not free_height)

    clonal, plain = (
        statistics.median(rate(*ours(model, "danish-lung", seed, adjust="cohort")[:2]) for seed in SEEDS)
        for model in (lk.ClonalExpansion(stages=3, cells=1e8), lk.ArmitageDoll())
    )
    work = "Three-stage clonal expansion with cohort effects, against Armitage-Doll with them"
    row(work, f"{clonal:,.0f}/s", f"{plain:,.0f}/s", clonal / plain, "at least 0.125", clonal >= plain / 8)


def other_models():
    dose, dose_rate = np.repeat([1, 2.5, 5], 9), np.tile([0.1, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4], 3)
    cell = lk.Irradiated(lk.TwoCompartment(0.1, 0.1, 0.3, 0.3), sites=10, direct=0.02)
    damage = infer.simulate(
        cell, {"dose": dose, "dose_rate": dose_rate, "cells": 500}, kind="aberrations", background=1e-3
    )
    times = {"time": np.linspace(0.5, 25, 50)}
    gamma = lk.Compartments([0.2, 0.2], [lk.Gamma(2.5, 3), lk.Gamma(2.5, 3)])
    decay = infer.simulate(gamma, times, kind="surviving-fraction", scatter=0.05)
    course = {"dose": np.tile([2, 4, 6, 8, 10], 3), "fractions": np.repeat([1, 2, 4], 5), "cells": 1e4}
    colonies = infer.simulate(lk.MultiTarget(3, 0.3, 0.03, 0.6), course, kind="colonies", plating=0.5, dispersion=0.1)
    repair, hit, mend = lk.Gamma(lk.Prior(), lk.Prior()), lk.Prior(), lk.Prior()
    print("\n| Model | Data | Effective draws | Sampled once |\n|---|---|---|---|")
    for name, model, about, data in (
        ("Two equal compartments", lk.TwoCompartment(hit, hit, mend, mend), "27 simulated aberration counts", damage),
        ("Two unequal compartments", lk.TwoCompartment(), "27 simulated aberration counts", damage),
        ("Gamma repair", lk.Compartments([hit, hit], [repair, repair]), "50 simulated times", decay),
        ("The q/r chain", lk.MultiTarget(targets=3), "15 simulated dishes", colonies),
        ("A convolution", lk.InOrder(lk.ArmitageDoll(5), lk.Weibull(2, None)), "danish-lung by age", by_age()),
        ("Three-stage clonal expansion", lk.ClonalExpansion(stages=3, cells=1e8), "danish-lung by age", by_age()),
    ):
        runs = [ours(model, data, seed) for seed in range(10)]
        found, once = statistics.median(rate(*run[:2]) for run in runs), sum(run[2] for run in runs)
        print(f"| {name} | {about} | {found:,.0f}/s | {once} of 10 |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", infer.FitWarning)
    logging.getLogger("multihit").setLevel(logging.ERROR)
    print("| Effective draws | multihit | Baseline | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    with threadpool_limits(1):  # as pm.sample does: chains that share BLAS threads slow each other down
        against_baselines()
    other_models()
