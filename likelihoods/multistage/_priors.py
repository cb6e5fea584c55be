"""The default prior of a stage's rate."""

import math
from typing import Any

from likelihoods._fields import log_normal, typical
from likelihoods._prior import Prior
from likelihoods.lifetimes.any_cell import TYPICAL_CELLS

LIFETIME_RISK = 0.05


def rare_rate(stages: float, cells: Any, risk: float) -> float:
    """The rate at which this many equal slow stages, in this many cells, give this cumulative hazard in unit time."""
    return math.exp((math.log(risk / typical(cells, TYPICAL_CELLS)) + math.lgamma(stages + 1)) / stages)


def stage_rate(model: Any, scale: float, sigma: float) -> Prior:
    stages = typical(model.fixed_count and float(model.fixed_count), 5.0)
    return log_normal(rare_rate(stages, model.cells, LIFETIME_RISK) / scale, sigma)
