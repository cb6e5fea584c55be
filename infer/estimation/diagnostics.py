"""Did the sampler work? nutpie runs no such checks itself."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from infer.support.messages import listed, plural

MOST_R_HAT, LEAST_ESS = 1.01, 400


@dataclass(frozen=True)
class Convergence:
    names: list[str]
    r_hat: np.ndarray
    ess: np.ndarray
    tail_ess: np.ndarray
    divergences: int

    @property
    def _unmixed(self) -> np.ndarray:
        return ~(self.r_hat < MOST_R_HAT)  # NaN, from a stuck or single chain, fails

    @property
    def _scarce(self) -> np.ndarray:
        return ~(np.minimum(self.ess, self.tail_ess) > LEAST_ESS)

    @property
    def mixed(self) -> bool:
        return not (self._unmixed.any() or self._scarce.any())

    @property
    def ok(self) -> bool:
        return self.mixed and self.divergences == 0

    def brief(self) -> str:
        least = min(self.ess.min(), self.tail_ess.min())
        return f"{plural(self.divergences, 'divergence')}, R-hat up to {self.r_hat.max():.3f}, effective size from {least:.0f}"

    def advice(self) -> list[str]:
        names, found = np.array(self.names), []
        if self.divergences:
            found.append(
                f"The sampler had {plural(self.divergences, 'divergence')}, so the intervals may be wrong. Fix a parameter "
                "that the data do not identify, give it a tighter prior, or raise target_accept towards 1."
            )
        if self._unmixed.any():
            found.append(
                f"The chains disagree about {listed(names[self._unmixed])} (R-hat up to {self.r_hat.max():.3f}; it should "
                f"be below {MOST_R_HAT}). Do not use these estimates. Take more draws; if that fails, the data allow "
                "several answers, so fix a parameter or tighten its prior."
            )
        if self._scarce.any():
            found.append(
                f"There are too few effective draws of {listed(names[self._scarce])} (under {LEAST_ESS}), so the "
                "intervals are imprecise. Take more draws."
            )
        return found


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rank R-hat, bulk and tail effective size of draws shaped (chain, draw, quantity)."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(invalid="ignore", divide="ignore"):  # a stuck chain gives NaN, which fails the checks
        return (
            array_stats.rhat(draws, **axes),
            array_stats.ess(draws, **axes),
            array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
        )


def diagnose(u: np.ndarray, statistics: Mapping[str, np.ndarray], names: list[str]) -> Convergence:
    return Convergence(names, *mixing(u), int(statistics["diverging"].sum()))
