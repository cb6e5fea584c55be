"""What assigning the drift the other way would do."""

from dataclasses import replace

import numpy as np

from infer.checks.record import Row
from infer.engine.optimise import maximise
from infer.estimation.coordinates import Coordinates
from infer.problem.problem import Problem
from infer.responses.incidence import IncidenceResponse

_OTHER = {"cohort": "period", "period": "cohort"}


def about_drift(problem: Problem, mode: np.ndarray, rows: dict[str, Row], sampled: bool) -> list[str]:
    """`mode` is that of u."""
    calendar = problem.response.calendar if isinstance(problem.response, IncidenceResponse) else None
    if not (calendar and calendar.has_periods and calendar.drift_to in _OTHER and "drift" in rows):
        return []
    other = _OTHER[calendar.drift_to]
    text = (
        f"The data cannot say whether the drift, {np.expm1(rows['drift'].estimate):+.1%} a year, belongs to birth cohorts or "
        f"to periods. It is assigned to {calendar.drift_to}s. Assigned to {other}s (--drift {other}), "
    )
    if "stages" in problem.slot_names and not problem.pooling:
        options = replace(problem.options, choices=problem.options.choices | {"drift_to": other})
        coordinates = Coordinates(
            Problem(problem.model, problem.table, options, problem.priors, problem.level), sampled
        )
        if top := maximise(coordinates.density(x := coordinates.x_of(mode)), x, 1e-4, coordinates.runaways):
            before, after = problem.theta_of(np.array([mode, coordinates.u_of(top.x)]))[
                :, problem.slot_names.index("stages")
            ]
            count = rows["stages"].estimate
            return [f"{text}it would give {count + after - before:.3g} stages in place of {count:.3g}."]
    return [f"{text}it would tilt the age curve by that much for each year of age."]
