"""Bastogne and Vallois's (2014) approximations for a hit probability near 1, beside the exact values."""

import math
from dataclasses import dataclass

from likelihoods.radiation import planning


@dataclass(frozen=True)
class Exact:
    """A hit chain's own values after k steps."""

    log_survival: float
    log_death: float
    intact: float  # the expected number of undamaged targets
    miss: float  # the miss probability that gives control
    tolerant_miss: float


def compare(
    exact: Exact, first: int, growth: float, hit: float, k: int, cells: float, control: float, tolerance: float
) -> dict[str, tuple[float, float]]:
    """`first` targets are intact at the start, and repair multiplies the ways to survive by `growth` in each step."""
    from scipy.special import betainc

    survival, factor = math.exp(exact.log_survival), first * growth ** (k - 1)
    allowed = math.floor(tolerance * cells + 1e-9)
    log_bound = tolerance * (exact.log_survival - math.log(tolerance)) + (1 - tolerance) * (
        exact.log_death - math.log1p(-tolerance)
    )
    slack, room = -math.expm1(math.log1p(-control) / cells), tolerance * (1 - tolerance) ** tolerance
    enough = tolerance - math.sqrt(2 * tolerance**2 * slack / room) if slack <= room / 2 else math.nan  # (2.7), (2.8)
    least_cells = 1 + math.floor(-2 * math.log1p(-control) / room)  # (2.10)
    results = {
        "survival (2.1)": (survival, factor * (1 - hit) ** k),
        "intact targets (2.3)": (exact.intact, factor * growth * (1 - hit) ** k),
        "miss probability for control (2.5)": (exact.miss, (-math.log(control) / (factor * cells)) ** (1 / k)),
        "1 - tolerant control, at most (2.6)": (
            betainc(allowed + 1, cells - allowed, survival),
            math.exp(cells * log_bound) if survival < tolerance else math.nan,
        ),
        "survival for tolerant control (2.8)": (
            math.exp(planning.log_survival_needed(control, cells, tolerance)),
            enough,
        ),
        "miss probability for tolerant control (2.9)": (exact.tolerant_miss, (enough / factor) ** (1 / k)),
        "miss probability for tolerant control (2.11)": (
            exact.tolerant_miss,
            (tolerance / (2 * factor)) ** (1 / k) if cells >= 4 * least_cells else math.nan,
        ),
    }
    return {name: (float(value), float(approximate)) for name, (value, approximate) in results.items()}
