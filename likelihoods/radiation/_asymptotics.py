"""Bastogne and Vallois's (2014) approximations for a hit probability near 1, beside the exact values."""

import math
from typing import TYPE_CHECKING

import numpy as np

from likelihoods.radiation import planning

if TYPE_CHECKING:
    from likelihoods.radiation.hit_chain import HitChain


def compare(
    chain: "HitChain", k: int, cells: float, control: float, tolerance: float
) -> dict[str, tuple[float, float]]:
    from scipy.special import betainc

    planning.check("tolerance", tolerance, 0, 1)
    exact_miss, tolerant_miss = (
        1 / (1 + chain._odds_for_control(control, cells, k, each)) for each in (0.0, tolerance)
    )
    log_survival, states = float(chain.logsf(k)), np.exp(chain._log_states(np.array(float(k))))
    survival, growth = math.exp(log_survival), 1 + (chain.targets - 1) * chain.repair
    factor = (chain.targets - chain.start) * growth ** (k - 1)
    intact = [chain.targets - chain.start, *(chain.targets - n for n in range(chain.targets + 1) if n != chain.start)]

    allowed = math.floor(tolerance * cells + 1e-9)
    log_bound = tolerance * (log_survival - math.log(tolerance)) + (1 - tolerance) * (
        chain.logcdf(k) - math.log1p(-tolerance)
    )
    slack, room = -math.expm1(math.log1p(-control) / cells), tolerance * (1 - tolerance) ** tolerance
    enough = tolerance - math.sqrt(2 * tolerance**2 * slack / room) if slack <= room / 2 else math.nan  # (2.7), (2.8)
    least_cells = 1 + math.floor(-2 * math.log1p(-control) / room)  # (2.10)
    results = {
        "survival (2.1)": (survival, factor * (1 - chain.hit) ** k),
        "intact targets (2.3)": (states @ intact, factor * growth * (1 - chain.hit) ** k),
        "miss probability for control (2.5)": (exact_miss, (-math.log(control) / (factor * cells)) ** (1 / k)),
        "1 - tolerant control, at most (2.6)": (
            betainc(allowed + 1, cells - allowed, survival),
            math.exp(cells * log_bound) if survival < tolerance else math.nan,
        ),
        "survival for tolerant control (2.8)": (
            math.exp(planning.log_survival_needed(control, cells, tolerance)),
            enough,
        ),
        "miss probability for tolerant control (2.9)": (tolerant_miss, (enough / factor) ** (1 / k)),
        "miss probability for tolerant control (2.11)": (
            tolerant_miss,
            (tolerance / (2 * factor)) ** (1 / k) if cells >= 4 * least_cells else math.nan,
        ),
    }
    return {name: (float(exact), float(approximate)) for name, (exact, approximate) in results.items()}
