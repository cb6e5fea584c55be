"""`infer.plan`: the planning quantities of a fitted dose response, with intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from infer.responses.base import from_log_log
from infer.results.fit import Fit
from infer.support.messages import InputError, unknown
from infer.tables.radiation import SCHEDULE
from likelihoods import Exposure, HitChain, MultiTarget
from likelihoods import math as xp
from likelihoods.kernels.refinement import at_level
from likelihoods.radiation.dose_response import DoseResponse


def plan(
    fit: Fit,
    exposure: Exposure,
    *,
    cells: float | None = None,
    control: float | None = None,
    tolerance: float = 0.0,
    units: int | None = None,
    reserve: float = 0.0,
    **covariates: Any,
) -> pd.DataFrame:
    """What one exposure achieves, and what would give a wanted `control`. For research, not for treating patients.

    cells: in the tumour, or in each of a tissue's `units`; by default a tumour-control fit's clonogens.
    tolerance: the fraction of cells that may survive.  reserve: the fraction of units that may be lost.
    Further keywords give the columns that parameters vary by.
    """
    problem = fit._problem
    if not isinstance(fit.model, DoseResponse) or not isinstance(exposure, Exposure) or exposure.dose.ndim:
        raise InputError(
            "Planning needs a fit of a dose response, and one Exposure such as Exposure(60, fractions=30)."
        )
    for name in covariates:
        if name not in problem.covariates:
            raise unknown("argument or covariate", name, problem.covariates)
    row = pd.DataFrame([{name: float(getattr(exposure, name)) for name in ("dose", *SCHEDULE)} | covariates])
    if missing := [name for name in problem.covariates if name not in row]:
        raise InputError(
            f"Parameters vary by {missing[0]}. Give its value, as in {missing[0]}={fit.data[missing[0]][0]}."
        )
    if cells is None and (units is not None or "clonogens" not in problem.response.parameters()):
        raise InputError("Give cells: the number in the tumour, or in each functional unit.")
    spacing = {"dose_rate": exposure.dose_rate, "gap": exposure.gap}

    # Each quantity as a function of the model and the cells, with its scale: (there, back).
    chance, amount = (_log_log, from_log_log), (xp.log, np.exp)
    asked: dict[str, tuple[Callable[[Any, Any], Any], Any]] = {
        "survival": (lambda model, n: model.log_survival(exposure), (lambda log: -xp.log(-log), from_log_log)),
        "control": (lambda model, n: model.control_probability(exposure, n, tolerance), chance),
    }
    if isinstance(fit.model, HitChain | MultiTarget):
        steps = exposure.fractions if isinstance(fit.model, HitChain) else exposure
        asked["damaged_targets"] = (lambda model, n: model.expected_damaged(steps), amount)
    if units is not None:
        del asked["control"]
        asked["complication"] = (lambda model, n: model.complication_probability(exposure, units, reserve, n), chance)
    if control is not None:
        if isinstance(fit.model, HitChain):
            asked["hit_needed"] = (
                lambda model, n: model.hit_for_control(control, n, exposure.fractions, tolerance),
                chance,
            )
        else:
            asked["dose_needed"] = (
                lambda model, n: model.dose_for_control(control, n, tolerance, fractions=exposure.fractions, **spacing),
                amount,
            )
        asked["fractions_needed"] = (
            lambda model, n: model.fractions_needed(control, n, exposure.dose_per_fraction, tolerance, **spacing),
            (xp.log, lambda log: np.ceil(np.exp(log))),
        )

    def values(theta: np.ndarray) -> list[np.ndarray]:
        model, own = problem.bind(list(theta.T), row)
        with at_level(problem.level):
            count = own["clonogens"] if cells is None else cells
            return [there(function(model, count)) + np.zeros(len(theta)) for function, (there, _) in asked.values()]

    spreads = fit._known.spreads_of(values, [back for _, (_, back) in asked.values()])
    rows = {name: (each.estimate, each.lower, each.upper) for name, each in zip(asked, spreads, strict=True)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"]).astype(float)


def _log_log(chance: np.ndarray) -> np.ndarray:
    return np.asarray(-xp.log(-xp.log(chance)))
