"""What assigning the drift the other way would do to a count of stages."""

from dataclasses import replace

import numpy as np

from infer.engine.optimise import maximise
from infer.estimation.coordinates import Coordinates
from infer.estimation.estimate import Estimate
from infer.problem.building import rebuilt
from infer.responses.incidence import IncidenceLikelihood
from infer.responses.likelihood import DECLARED

_OTHER_SCALE = {"cohort": "period", "period": "cohort"}
_TOLERANCE = 1e-4  # in log density: the count is given to three digits


def about_drift(estimate: Estimate) -> list[str]:
    """Return a warning if a drift was fitted and assigned wholly to cohorts or to periods, which no data can justify."""
    problem = estimate.problem
    calendar = problem.likelihood.calendar if isinstance(problem.likelihood, IncidenceLikelihood) else None
    drift_slot = problem.slot_of.get((DECLARED, "drift"))
    if not (calendar and calendar.has_periods and calendar.drift_to in _OTHER_SCALE) or drift_slot is None:
        return []
    other = _OTHER_SCALE[calendar.drift_to]
    medians = np.median(problem.reported(estimate.u), axis=(0, 1))
    opening = (
        f"The data cannot say whether the drift, {np.expm1(medians[drift_slot]):+.1%} a year, belongs to birth cohorts or "
        f"to periods. It is assigned to {calendar.drift_to}s. Assigned to {other}s (--drift {other}), "
    )
    counts = problem.slots_with("stages")
    change = _change_of_mode(estimate, other) if len(counts) == 1 and not problem.pools else None
    if change is None:
        return [f"{opening}it would tilt the age curve by that much for each year of age."]
    count = medians[counts[0]]
    return [f"{opening}it would give {count + change[counts[0]]:.3g} stages in place of {count:.3g}."]


def _change_of_mode(estimate: Estimate, drift_to: str) -> np.ndarray | None:
    """Return how far each reported parameter's mode moves when the drift is assigned otherwise, if that can be found."""
    problem = estimate.problem
    options = replace(problem.options, choices=problem.options.choices | {"drift_to": drift_to})
    coordinates = Coordinates(rebuilt(problem, options=options), estimate.uses_priors)
    x = coordinates.x_of(estimate.peak)
    mode = maximise(coordinates.density(x), x, _TOLERANCE, coordinates.runaways)
    return None if mode is None else problem.reported(coordinates.u_of(mode.x)) - problem.reported(estimate.peak)
