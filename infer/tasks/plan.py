"""`infer.plan`: the planning quantities of a fitted dose response, with intervals."""

import numpy as np
import pandas as pd

from infer.problem.conditions import setting_of, setting_text
from infer.responses.predictions import from_log_log
from infer.responses.tumour_control import ControlLikelihood
from infer.results.fit import Fit
from infer.support.messages import InputError, notify
from infer.tables.radiation import SCHEDULE
from likelihoods import Exposure, HitChain, LinearQuadratic, MultiTarget
from likelihoods import math as xp
from likelihoods.interface import Derived
from likelihoods.kernels.refinement import at_level
from likelihoods.math import Numeric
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
    survival: float | None = None,
    **covariates: float | str,
) -> pd.DataFrame:
    """What one exposure achieves, and what would give a wanted `control`. For research, not for treating patients.

    It returns a DataFrame of the cells' survival, EQD2 and, for a linear-quadratic fit, BED, each with its 95% interval.
    survival: adds the total dose that gives this, on the exposure's schedule.
    cells: in the tumour, or in each of a tissue's `units`; by default a tumour-control fit's clonogens.
    tolerance: the fraction of cells that may survive.
    reserve: the fraction of units that may be lost.
    Further keywords give the columns that parameters vary by.

    >>> fit = infer.fit(lk.LinearQuadratic(), "survival", method="mle")
    >>> list(infer.plan(fit, lk.Exposure(60, fractions=20), survival=0.37).index)
    ['survival', 'BED', 'EQD2', 'dose_for_survival']
    """
    estimate, problem = fit.analysis.estimate, fit.analysis.estimate.problem
    if not isinstance(fit.model, DoseResponse) or not isinstance(exposure, Exposure) or exposure.dose.ndim:
        raise InputError(
            "Planning needs a fit of a dose response, and one Exposure such as Exposure(60, fractions=30)."
        )
    schedule = {name: float(getattr(exposure, name)) for name in ("dose", *SCHEDULE)}
    setting = setting_of(
        problem, {name: schedule[name] for name in problem.covariates if name in schedule} | covariates
    )
    row = pd.DataFrame([schedule | setting])
    counted = cells is not None or isinstance(problem.likelihood, ControlLikelihood)
    if survival is not None and not 0 < survival < 1:
        raise InputError(f"survival must lie between 0 and 1, as in 0.1; not {survival}.")
    if (cells is None and units is not None) or (not counted and control is not None):
        raise InputError("Give cells: the number in the tumour, or in each functional unit.")
    spacing = {"dose_rate": exposure.dose_rate, "gap": exposure.gap}

    def quantities(theta: np.ndarray) -> dict[str, Derived]:
        model, own = problem.bind(list(theta.T), row)
        assert isinstance(model, DoseResponse)
        effect = -model.log_survival(exposure)
        found = {"survival": Derived(-xp.log(effect), from_log_log)}
        if isinstance(model, LinearQuadratic):
            with np.errstate(divide="ignore"):  # with no linear term it is infinite
                found["BED"] = _amount(effect / model.alpha)
        if model.has_dose_scale:
            found["EQD2"] = _amount(-2 * effect / model.log_survival(2.0))
        if survival is not None:  # that is the chance of not controlling one cell
            found["dose_for_survival"] = _amount(
                model.dose_for_control(1 - survival, 1, 0.0, fractions=exposure.fractions, **spacing)
            )
        if not counted:
            return found
        n = np.asarray(own["clonogens"] if cells is None else cells)
        if units is None:
            found["control"] = _chance(model.control_probability(exposure, n, tolerance))
        if isinstance(model, HitChain):
            found["damaged_targets"] = _amount(model.expected_damaged(exposure.fractions))
        elif isinstance(model, MultiTarget):
            found["damaged_targets"] = _amount(model.expected_damaged(exposure))
        if units is not None:
            found["complication"] = _chance(model.complication_probability(exposure, units, reserve, n))
        if control is None:
            return found
        if isinstance(model, HitChain):
            found["hit_needed"] = _chance(model.hit_for_control(control, n, int(exposure.fractions), tolerance))
        else:
            found["dose_needed"] = _amount(
                model.dose_for_control(control, n, tolerance, fractions=exposure.fractions, **spacing)
            )
        needed = model.fractions_needed(control, n, float(exposure.dose_per_fraction), tolerance, **spacing)
        return found | {"fractions_needed": Derived(xp.log(needed), lambda log: -xp.floor(-xp.exp(log)))}

    def values(theta: np.ndarray) -> list[np.ndarray]:
        return [np.asarray(each.value) + np.zeros(len(theta)) for each in quantities(theta).values()]

    with at_level(problem.refinement):
        asked = quantities(estimate.all_draws[:1])
        spreads = estimate.spreads_of(values, [each.back for each in asked.values()])
    if setting:
        notify([f"The plan is for {setting_text(setting)}."])
    rows = {name: (each.estimate, each.lower, each.upper) for name, each in zip(asked, spreads, strict=True)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"]).astype(float)


def _chance(value: Numeric) -> Derived:
    return Derived(-xp.log(-xp.log(value)), from_log_log)


def _amount(value: Numeric) -> Derived:
    return Derived(xp.log(value), xp.exp)
