"""The default prior of a stage's rate."""

import math
from typing import Any

from likelihoods._fields import log_normal, typical
from likelihoods._prior import Prior
from likelihoods.lifetimes.any_cell import TYPICAL_CELLS

LIFETIME_RISK = 0.05


def stage_rate(model: Any, scale: float, sigma: float) -> Prior:
    """Centred where that many equal slow stages, in that many cells, give a cumulative hazard of 5% at `scale`."""
    stages, cells = typical(model._count and float(model._count), 5.0), typical(model.cells, TYPICAL_CELLS)
    log_median = (math.log(LIFETIME_RISK / cells) + math.lgamma(stages + 1)) / stages
    return log_normal(math.exp(log_median) / scale, sigma)
