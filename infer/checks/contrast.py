"""How the groups of one column differ in a fit: a test of no difference at all, and ratios with their intervals."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from infer.estimation.coordinates import Coordinates
from infer.estimation.modes import climbed
from infer.estimation.uncertainty import Uncertainty
from infer.problem.problem import Problem, Theta
from infer.problem.vary import levels_of
from infer.responses.base import OWN
from infer.responses.counts import CountResponse
from infer.responses.options import Given
from infer.support.messages import InputError, listed, unknown
from likelihoods import math as xp
from likelihoods.math import Numeric

MOST_LEVELS = 50


def levels_to_contrast(problem: Problem, by: str, reference: Hashable | None) -> list[Hashable]:
    """The reference comes first."""
    varied = list(dict.fromkeys(column for each in problem.variations for column in each.columns))
    if by not in varied:
        now = f"It varies by {listed(varied)}" if varied else "None of its parameters varies"
        raise InputError(
            f"This fit has one curve for every {by}. {now}: fit again with --vary NAME={by} (vary= in Python)."
        )
    levels = levels_of(column := problem.response.frame[by])
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"{by} has {len(levels):,} values, and the limit is {MOST_LEVELS}. Use groups(), or predict at chosen values."
        )
    levels = np.unique(column).tolist() if column.dtype.kind in "if" else levels
    named = [
        level
        for level in levels
        if reference in (None, level, str(level)) or (isinstance(level, float) and reference == f"{level:g}")
    ]
    if not named:
        raise unknown(f"value of {by}", reference, levels)
    return [named[0], *(level for level in levels if level != named[0])]


def contrasts(known: Uncertainty, by: str, levels: list[Hashable], survival: float | None) -> pd.DataFrame:
    """A row for each level and quantity. Other factors stand at their first level, and numbers at their mean."""
    problem, frame, labels = known.problem, known.problem.response.frame, []
    held = {
        name: frame[name].mean()
        if frame[name].dtype.kind in "if" and name not in problem.factors
        else levels_of(frame[name])[0]
        for name in problem.covariates
    }
    if problem.pooling:
        held[problem.pooling.column] = "typical"
    leaves = [leaf for each in problem.variations if by in each.columns for leaf in each.leaves]

    def measures(theta: Theta, level: Hashable) -> dict[tuple[str, str], Numeric]:
        model, own = problem.bind(theta, pd.DataFrame([held | {by: level}]))
        values = {leaf.path: leaf.value for leaf in model.walk_leaves()} | {
            (OWN, name): value for name, value in own.single.items()
        }
        found = {(each.ratio, each.at): each.log for each in problem.response.contrasted(model, own, survival)}
        for leaf in leaves:
            if isinstance(value := values.get(leaf.path), float) or xp.is_tensor(value):
                found[f"{problem.names[leaf.path]}_difference", ""] = value
        return found

    def differences(theta: Theta) -> list[Numeric]:
        first, found = measures(theta, levels[0]), list[Numeric]()
        for level in levels[1:]:
            for key, value in measures(theta, level).items():
                labels.append((str(level), *key))
                found.append(xp.array(value - first[key]).sum())
        return found

    evaluate = problem.evaluator(differences)
    with np.errstate(invalid="ignore"):  # a level that neither curve reaches has no ratio
        spreads = known.spreads_of(
            evaluate, [np.exp if name.endswith("ratio") else np.asarray for _, name, _ in labels]
        )
    rows = [
        (*label, *map(float, (each.estimate, each.lower, each.upper)))
        for label, each in zip(labels, spreads, strict=True)
    ]
    return pd.DataFrame(rows, columns=["level", "quantity", "at", "estimate", "lower", "upper"])


def chance_of_no_difference(known: Uncertainty, by: str) -> tuple[float | None, str]:
    """The p-value of a likelihood-ratio test, which uses no priors, and the name of the test."""
    problem, response = known.problem, known.problem.response
    start = dict(zip(problem.slot_names, np.median(known.u, axis=(0, 1)), strict=False))
    if not (full := _peak(problem, start)):
        return None, "none"
    fixed, tested = _without(problem, by)
    theta, rows = problem.theta_of(full[1]), len(response.observed)
    own, left = (
        problem.bind(theta.tolist())[1],
        rows - len(problem.slots) + ("dispersion" in start or "scatter" in start),
    )
    counted = isinstance(response, CountResponse) and response.noise != "binomial" and not problem.pooling and left > 2
    if counted and "dispersion" in start and "dispersion" not in problem.options.vary:
        fixed["dispersion"] = max(float(own["dispersion"]), 1e-9)
    simpler = Problem(
        problem.model,
        problem.table,
        replace(problem.options, own=problem.options.own | fixed),
        problem.priors,
        problem.level,
    )
    if not (tested and (null := _peak(simpler, dict(zip(problem.slot_names, full[1], strict=True))))):
        return None, "none"
    ratio = max(2 * (full[0] - null[0]), 0.0)
    if problem.pooling and by == problem.pooling.column:  # a spread of zero is on the edge (Stram and Lee 1994)
        edge = special.chdtrc(tested - 1, ratio) if tested > 1 else 0.0
        return float(edge + special.chdtrc(tested, ratio)) / 2, "likelihood ratio"
    if counted:
        log_mean, dispersion = map(np.asarray, response.statistics(*problem.bind(theta.tolist())))
        mean, exact = np.exp(log_mean), np.isnan(response.highest)
        scale = np.sum(((response.observed - mean) ** 2 / (mean + (dispersion * mean) ** 2 + 1e-300))[exact]) / left
        return float(special.fdtrc(tested, left, ratio / tested / max(scale, 1e-12))), "quasi-likelihood F"
    if "scatter" in start and left > 0 and not problem.pooling:
        return float(special.fdtrc(tested, left, np.expm1(min(ratio / rows, 700)) * left / tested)), "F"
    return float(special.chdtrc(tested, ratio)), "likelihood ratio"


def _without(problem: Problem, by: str) -> tuple[dict[str, Given], int]:
    """The values that remove every effect of this column, and how many fitted parameters that takes."""
    fixed: dict[str, Given] = {}
    values, tested = {leaf.path: leaf.value for leaf in problem.leaves}, 0
    for each in (
        each for each in problem.variations if each.labels and (each.name != "plating" or len(problem.variations) == 1)
    ):
        paths, gone = [(OWN, each.variable, n) for n in range(len(each.labels))], each.terms_of(by)
        tested += sum(paths[n] in problem.slot_of for n in gone)
        fixed[each.variable] = [
            0.0 if n in gone else value if isinstance(value := values[path], float) else None
            for n, path in enumerate(paths)
        ]
    if problem.pooling and by == problem.pooling.column:
        for name, (_, labels) in problem.pooling.parameters([1.0] * len(problem.pooling.names)).items():
            fixed[name], tested = 0.0 if labels else 1e-8, tested + len(labels or [name])
    return fixed, tested


def _peak(problem: Problem, start: dict[str, float]) -> tuple[float, np.ndarray] | None:
    """The greatest log-likelihood near these values of u, and where it is."""
    coordinates = Coordinates(problem, bayesian=False)
    u = np.array([start[name] for name in problem.slot_names])
    # On the log scale a parameter that has gone to zero cannot come back, so start once more from nearer its prior.
    inside = problem.prior_middle + np.clip(u - problem.prior_middle, *(np.outer([-3, 3], problem.strides)))
    found = []
    for each in [u] if np.allclose(u, inside) else [u, inside]:
        if mode := climbed(coordinates, coordinates.x_of(each), 1e-6):
            found.append((mode.value, coordinates.u_of(mode.x)))
    return max(found, key=lambda each: each[0], default=None)
