"""The default prior of a stage's rate."""

import math
from typing import Protocol

from likelihoods._fields import Value, log_normal, typical
from likelihoods._prior import Prior
from likelihoods.lifetimes.any_cell import TYPICAL_CELLS

LIFETIME_RISK = 0.05


def rare_rate(stages: float, cells: Value, risk: float) -> float:
    """The rate at which this many equal slow stages, in this many cells, give this cumulative hazard in unit time."""
    return math.exp((math.log(risk / typical(cells, TYPICAL_CELLS)) + math.lgamma(stages + 1)) / stages)


class _Staged(Protocol):
    @property
    def fixed_count(self) -> float | None: ...
    @property
    def cells(self) -> Value: ...


def stage_rate(model: _Staged, scale: float, sigma: float) -> Prior:
    stages = typical(model.fixed_count and float(model.fixed_count), 5.0)
    return log_normal(rare_rate(stages, model.cells, LIFETIME_RISK) / scale, sigma)
