"""How the groups of one column differ in a fit: a test of no difference at all, and ratios with their intervals."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from infer.estimation.estimate import Estimate
from infer.estimation.modes import highest_near
from infer.estimation.quantities import Back
from infer.problem.building import rebuilt
from infer.problem.conditions import Setting, level_named, setting_of
from infer.problem.problem import Problem, Theta
from infer.responses.likelihood import DECLARED
from infer.responses.options import Given
from infer.responses.rows import CountLikelihood
from infer.support.messages import InputError, listed
from infer.terms.base import is_numeric, levels_of
from likelihoods import math as xp
from likelihoods.interface import Path
from likelihoods.math import Numeric

MOST_LEVELS = 50
_NEARLY_ZERO = 1e-8  # stands for a spread or a dispersion of zero, which has no log
_LEAST_SPARE_ROWS = 3  # to estimate the scale of counts from


def levels_to_contrast(problem: Problem, by: str, reference: Hashable | None) -> list[Hashable]:
    """Return the values of a column that the fit varies by, with the reference first."""
    varied_by = list(dict.fromkeys(column for variation in problem.variations for column in variation.columns))
    if by not in varied_by:
        now = f"It varies by {listed(varied_by)}" if varied_by else "None of its parameters varies"
        raise InputError(
            f"This fit has one curve for every {by}. {now}: fit again with --vary NAME={by} (vary= in Python)."
        )
    column = problem.frame[by]
    levels = np.unique(column).tolist() if is_numeric(column) else levels_of(column)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"{by} has {len(levels):,} values, and the limit is {MOST_LEVELS}. Use groups(), or predict at chosen values."
        )
    first = levels[0] if reference is None else level_named(problem, by, reference)
    return [first, *(level for level in levels if level != first)]


def held_fixed(problem: Problem, by: str, level: Hashable) -> Setting:
    """Return the other covariates' values: a factor's first level, a number's mean, and a typical pooled group."""
    setting = setting_of(problem, {by: level}, fill=True)
    return {name: value for name, value in setting.items() if name != by}


def contrasts(
    estimate: Estimate, by: str, levels: list[Hashable], held: Setting, survival: float | None
) -> pd.DataFrame:
    """Return a row for each level but the first and each quantity, with its ratio or difference against the first."""
    problem = estimate.problem
    varied = [leaf.path for variation in problem.variations if by in variation.columns for leaf in variation.leaves]
    labels: list[tuple[str, str, str]] = []
    backs: list[Back] = []

    def measures(theta: Theta, level: Hashable) -> tuple[dict[tuple[str, str], Numeric], dict[Path, Numeric]]:
        model, values = problem.bind(theta, pd.DataFrame([held | {by: level}]))
        logs = {
            (measure.ratio, measure.at): measure.log
            for measure in problem.predictions.contrasted(model, values, survival)
        }
        parameters = {leaf.path: leaf.value for leaf in model.walk_leaves()}
        parameters |= {(DECLARED, name): value for name, value in values.single.items()}
        return logs, {path: xp.array(parameters[path]) for path in varied if path in parameters}  # type: ignore[arg-type]

    def differences(theta: Theta) -> list[Numeric]:
        reference_logs, reference_parameters = measures(theta, levels[0])
        outputs: list[Numeric] = []
        for level in levels[1:]:
            logs, parameters = measures(theta, level)
            for key, log in logs.items():
                labels.append((str(level), *key))
                backs.append(np.exp)
                outputs.append(xp.array(log - reference_logs[key]).sum())
            for path, value in parameters.items():
                labels.append((str(level), f"{problem.names[path]}_difference", ""))
                backs.append(np.positive)
                outputs.append(xp.array(value - reference_parameters[path]).sum())
        return outputs

    evaluate = problem.evaluator(differences)
    with np.errstate(invalid="ignore"):  # a survival that neither curve reaches has no ratio
        spreads = estimate.spreads_of(evaluate, backs)
    rows = [
        (*label, float(spread.estimate), float(spread.lower), float(spread.upper))
        for label, spread in zip(labels, spreads, strict=True)
    ]
    return pd.DataFrame(rows, columns=["level", "quantity", "at", "estimate", "lower", "upper"])


def chance_of_no_difference(estimate: Estimate, by: str) -> tuple[float | None, str]:
    """Return the p-value of a likelihood-ratio test, which uses no priors, and the name of the test."""
    problem = estimate.problem
    full = highest_near(problem, np.median(estimate.u, axis=(0, 1))[: len(problem.slots)])
    removed, tested_count = _without_effects_of(problem, by)
    if not full or not tested_count:
        return None, "none"
    height, u = full
    noise_slots = problem.slots_with("noise")
    spare_rows = len(problem.frame) - len(problem.slots) + len(noise_slots)
    has_counts = isinstance(problem.likelihood, CountLikelihood) and problem.likelihood.noise != "binomial"
    is_quasi = has_counts and not problem.pools and spare_rows >= _LEAST_SPARE_ROWS
    if is_quasi:
        removed |= _dispersion_as_fitted(problem, u)
    simpler = rebuilt(problem, options=replace(problem.options, parameters=problem.options.parameters | removed))
    null = highest_near(simpler, _nearest_start(problem, u, simpler))
    if not null:
        return None, "none"
    ratio = max(2 * (height - null[0]), 0.0)
    if any(by in pool.grouping.columns for pool in problem.pools):
        # A spread of zero is on the boundary, which gives an equal mixture of two chi-squares (Stram and Lee 1994).
        smaller = special.chdtrc(tested_count - 1, ratio) if tested_count > 1 else 0.0
        return float(smaller + special.chdtrc(tested_count, ratio)) / 2, "likelihood ratio"
    if is_quasi:
        scale = max(_pearson_squares(problem, u) / spare_rows, 1e-12)
        return float(special.fdtrc(tested_count, spare_rows, ratio / tested_count / scale)), "quasi-likelihood F"
    if noise_slots and not has_counts and spare_rows > 0 and not problem.pools:
        # In a normal linear model, the likelihood ratio is n log(1 + F × tested / spare).
        with np.errstate(over="ignore"):  # an infinite F has a p of zero
            f = np.expm1(ratio / len(problem.frame)) * spare_rows / tested_count
        return float(special.fdtrc(tested_count, spare_rows, f)), "F"
    return float(special.chdtrc(tested_count, ratio)), "likelihood ratio"


def _without_effects_of(problem: Problem, by: str) -> tuple[dict[str, Given], int]:
    """Return the values that remove every effect of a column, and how many fitted parameters they take away."""
    values = {leaf.path: leaf.value if isinstance(leaf.value, float) else None for leaf in problem.leaves}
    zeroed: dict[Path, float] = {}
    for variation in problem.variations:
        only_scales = variation.leaves[0].parameter.role == "normalisation"
        if variation.fixed and not (only_scales and len(problem.variations) > 1):
            zeroed |= {(DECLARED, variation.fixed.name, index): 0.0 for index in variation.fixed.effects_of(by)}
    for pool in problem.pools:
        if by in pool.grouping.columns:
            zeroed |= {
                (DECLARED, "correlation", pool.first_correlation + index): 0.0 for index in range(len(pool.pairs))
            }
            for term in pool.terms:
                position = () if term.spread_index is None else (term.spread_index,)
                zeroed[DECLARED, term.spread_name, *position] = _NEARLY_ZERO * term.unit
    removed: dict[str, Given] = {}
    for name in {path[1] for path in zeroed}:
        entries = {path: zeroed.get(path, value) for path, value in values.items() if path[:2] == (DECLARED, name)}
        removed[str(name)] = entries.get((DECLARED, name), list(entries.values()))
    return removed, len(zeroed.keys() & problem.slot_of.keys())


def _dispersion_as_fitted(problem: Problem, u: np.ndarray) -> dict[str, Given]:
    """Return the fitted dispersion, so that the simpler model cannot raise it to excuse its misfit."""
    index = problem.slot_of.get((DECLARED, "dispersion"))
    is_varied = any(
        leaf.path == (DECLARED, "dispersion") for variation in problem.variations for leaf in variation.leaves
    )
    if index is None or is_varied:
        return {}
    return {"dispersion": max(float(problem.theta_of(u)[index]), _NEARLY_ZERO)}


def _nearest_start(problem: Problem, u: np.ndarray, simpler: Problem) -> np.ndarray:
    """Return u for the simpler problem, with each parameter that it still has where it is in the full one."""
    reported = dict(zip(problem.slot_names, problem.reported(u), strict=False))
    return simpler.coding.fitted(simpler.u_of(np.array([reported[name] for name in simpler.slot_names])))


def _pearson_squares(problem: Problem, u: np.ndarray) -> float:
    """Return the sum of the squared Pearson residuals of the exact counts."""
    likelihood = problem.likelihood
    assert isinstance(likelihood, CountLikelihood)
    log_mean, dispersion = problem.statistics(problem.theta_of(u[None]))
    mean = np.exp(log_mean[0]) * np.ones(len(problem.frame))
    counted = np.isnan(likelihood.highest) & (mean > 0)
    variance = mean + (dispersion[0] * mean) ** 2
    return float(np.sum((likelihood.observed - mean)[counted] ** 2 / variance[counted]))
