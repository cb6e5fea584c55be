"""`infer.plan`: the planning quantities of a fitted dose response, with intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from infer.problem.conditions import setting_of, setting_text
from infer.problem.problem import Problem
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

_STANDARD_FRACTION = 2.0  # Gy: EQD2 is by definition the total dose in such fractions that has the same effect


@dataclass(frozen=True)
class _Question:
    """What the user asks. The fields are the arguments of `plan`, and `has_cells` says whether the cells are counted."""

    exposure: Exposure
    cells: float | None
    control: float | None
    tolerance: float
    units: int | None
    reserve: float
    survival: float | None
    has_cells: bool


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
    """Say what one exposure achieves, and what would give a wanted `control`. For research, not for treating patients.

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
    estimate = fit.analysis.estimate
    problem = estimate.problem
    if not isinstance(fit.model, DoseResponse) or not isinstance(exposure, Exposure) or exposure.dose.ndim:
        raise InputError(
            "Planning needs a fit of a dose response, and one Exposure such as Exposure(60, fractions=30)."
        )
    schedule = {name: float(getattr(exposure, name)) for name in ("dose", *SCHEDULE)}
    scheduled_covariates = {name: schedule[name] for name in problem.covariates if name in schedule}
    setting = setting_of(problem, scheduled_covariates | covariates)
    row = pd.DataFrame([schedule | setting])
    has_cells = cells is not None or isinstance(problem.likelihood, ControlLikelihood)
    question = _Question(exposure, cells, control, tolerance, units, reserve, survival, has_cells)
    _check(question)

    def evaluate(theta: np.ndarray) -> list[np.ndarray]:
        quantities = _quantities(problem, theta, row, question)
        # Adding zeros gives an entry for each draw even to a quantity that depends on no slot.
        return [np.asarray(quantity.value) + np.zeros(len(theta)) for quantity in quantities.values()]

    with at_level(problem.refinement):
        at_first_draw = _quantities(problem, estimate.all_draws[:1], row, question)  # for their names and scales
        spreads = estimate.spreads_of(evaluate, [quantity.back for quantity in at_first_draw.values()])
    if setting:
        notify([f"The plan is for {setting_text(setting)}."])
    rows = {
        name: (spread.estimate, spread.lower, spread.upper) for name, spread in zip(at_first_draw, spreads, strict=True)
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"]).astype(float)


def _check(question: _Question) -> None:
    """Raise InputError if the survival is impossible, or if the answer needs a number of cells that is not given."""
    if question.survival is not None and not 0 < question.survival < 1:
        raise InputError(f"survival must lie between 0 and 1, as in 0.1; not {question.survival}.")
    units_lack_cells = question.units is not None and question.cells is None
    control_lacks_cells = question.control is not None and not question.has_cells
    if units_lack_cells or control_lacks_cells:
        raise InputError("Give cells: the number in the tumour, or in each functional unit.")


def _quantities(problem: Problem, theta: np.ndarray, row: pd.DataFrame, question: _Question) -> dict[str, Derived]:
    """Return the plan's quantities in the order of its table, each on an unbounded scale.

    `theta` has a row for each draw. `row` holds the schedule and the covariates that the plan is for.
    """
    model, values = problem.bind(list(theta.T), row)
    assert isinstance(model, DoseResponse)
    quantities = _effect_on_one_cell(model, question)
    if question.has_cells:
        cells = np.asarray(values["clonogens"] if question.cells is None else question.cells)
        quantities |= _effect_on_tissue(model, cells, question)
        if question.control is not None:
            quantities |= _needed_for_control(model, cells, question.control, question)
    return quantities


def _effect_on_one_cell(model: DoseResponse, question: _Question) -> dict[str, Derived]:
    """Return the quantities that need no number of cells: the survival, equivalent doses, and the dose for a survival."""
    exposure = question.exposure
    effect = -model.log_survival(exposure)
    quantities = {"survival": Derived(-xp.log(effect), from_log_log)}
    if isinstance(model, LinearQuadratic):
        with np.errstate(divide="ignore"):  # with no linear term it is infinite
            quantities["BED"] = _amount(effect / model.alpha)
    if model.has_dose_scale:
        effect_of_fraction = -model.log_survival(_STANDARD_FRACTION)
        quantities["EQD2"] = _amount(_STANDARD_FRACTION * effect / effect_of_fraction)
    if question.survival is not None:
        # A cell's survival is the chance of not controlling a tumour of one cell, with no tolerance.
        dose = model.dose_for_control(1 - question.survival, 1, 0.0, fractions=exposure.fractions, **_timing(exposure))
        quantities["dose_for_survival"] = _amount(dose)
    return quantities


def _effect_on_tissue(model: DoseResponse, cells: np.ndarray, question: _Question) -> dict[str, Derived]:
    """Return the chance of controlling a tumour, or of a complication in a tissue of units, and any damaged targets."""
    exposure = question.exposure
    quantities = {}
    if question.units is None:
        quantities["control"] = _chance(model.control_probability(exposure, cells, question.tolerance))
    if isinstance(model, HitChain):
        quantities["damaged_targets"] = _amount(model.expected_damaged(exposure.fractions))
    elif isinstance(model, MultiTarget):
        quantities["damaged_targets"] = _amount(model.expected_damaged(exposure))
    if question.units is not None:
        complication = model.complication_probability(exposure, question.units, question.reserve, cells)
        quantities["complication"] = _chance(complication)
    return quantities


def _needed_for_control(
    model: DoseResponse, cells: np.ndarray, control: float, question: _Question
) -> dict[str, Derived]:
    """Return two ways to reach the wanted control: by changing the strength of the fractions, or their number."""
    exposure = question.exposure
    tolerance = question.tolerance
    timing = _timing(exposure)
    quantities = {}
    if isinstance(model, HitChain):
        quantities["hit_needed"] = _chance(model.hit_for_control(control, cells, int(exposure.fractions), tolerance))
    else:
        dose = model.dose_for_control(control, cells, tolerance, fractions=exposure.fractions, **timing)
        quantities["dose_needed"] = _amount(dose)
    fractions = model.fractions_needed(control, cells, float(exposure.dose_per_fraction), tolerance, **timing)
    quantities["fractions_needed"] = Derived(xp.log(fractions), _rounded_up_from_log)
    return quantities


def _timing(exposure: Exposure) -> dict[str, Numeric]:
    """Return the parts of the schedule that stay the same when the dose or the number of fractions changes."""
    return {"dose_rate": exposure.dose_rate, "gap": exposure.gap}


def _chance(value: Numeric) -> Derived:
    """Return a probability on the log-log scale, where it is unbounded."""
    return Derived(-xp.log(-xp.log(value)), from_log_log)


def _amount(value: Numeric) -> Derived:
    """Return a positive quantity on the log scale, where it is unbounded."""
    return Derived(xp.log(value), xp.exp)


def _rounded_up_from_log(log_count: np.ndarray) -> np.ndarray:
    """Return the count that has this log, rounded up to a whole number."""
    return -xp.floor(-xp.exp(log_count))
