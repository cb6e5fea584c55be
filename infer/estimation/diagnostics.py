"""Checks that the sampler's draws can be trusted, which nutpie does not make itself.

The draws pass if all of these hold:

1. The chains agree. For every slot the rank-normalised R-hat, which compares the spread between chains with the spread
   within them, is below `MOST_R_HAT`.
2. There are enough draws. For every slot the effective sample size is above `LEAST_ESS`, both in the bulk of the
   posterior, which sets the estimate, and in its tails, which set the interval.
3. No trajectory diverged. A divergence shows that the sampler met a region that it could not explore.

ArviZ computes the statistics. One that cannot be computed, as when a chain is stuck, is NaN, and counts as a failure.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from infer.support.messages import listed, plural

# These are the conventional thresholds for four chains. The second is 100 effective draws for each chain.
MOST_R_HAT = 1.01
LEAST_ESS = 400
_TAIL_QUANTILES = (0.05, 0.95)  # The tail effective size is, by convention, the smaller of those of these quantiles.


@dataclass(frozen=True)
class Convergence:
    """The diagnostics of one run of a sampler. Each array has an entry for each of the names."""

    names: list[str]
    r_hat: np.ndarray
    ess: np.ndarray  # the effective sample size in the bulk
    tail_ess: np.ndarray
    divergences: int

    @property
    def _chains_disagree(self) -> np.ndarray:
        """Whether each R-hat is too high, or is NaN because of a stuck or single chain."""
        return ~(self.r_hat < MOST_R_HAT)

    @property
    def _too_few_draws(self) -> np.ndarray:
        """Whether each effective sample size, in the bulk or in the tails, is too low or is NaN."""
        return ~(np.minimum(self.ess, self.tail_ess) > LEAST_ESS)

    @property
    def mixed(self) -> bool:
        """Whether the chains agree and have enough effective draws, whatever the number of divergences."""
        return not (self._chains_disagree.any() or self._too_few_draws.any())

    @property
    def ok(self) -> bool:
        """Whether the draws pass every check."""
        return self.mixed and self.divergences == 0

    def brief(self) -> str:
        """Return the worst value of each diagnostic, in one line."""
        least_ess = min(self.ess.min(), self.tail_ess.min())
        divergences = plural(self.divergences, "divergence")
        return f"{divergences}, R-hat up to {self.r_hat.max():.3f}, effective size from {least_ess:.0f}"

    def advice(self) -> list[str]:
        """Return a warning for each check that failed, which says what to try."""
        names = np.array(self.names)
        warnings = []
        if self.divergences:
            warnings.append(
                f"The sampler had {plural(self.divergences, 'divergence')}, so the intervals may be wrong. Fix a parameter "
                "that the data do not identify, give it a tighter prior, or raise target_accept towards 1."
            )
        if self._chains_disagree.any():
            warnings.append(
                f"The chains disagree about {listed(names[self._chains_disagree])} (R-hat up to {self.r_hat.max():.3f}; it "
                f"should be below {MOST_R_HAT}). Do not use these estimates. Take more draws; if that fails, the data allow "
                "several answers, so fix a parameter or tighten its prior."
            )
        if self._too_few_draws.any():
            warnings.append(
                f"There are too few effective draws of {listed(names[self._too_few_draws])} (under {LEAST_ESS}), so the "
                "intervals are imprecise. Take more draws."
            )
        return warnings


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rank R-hat, bulk effective size and tail effective size of draws shaped (chain, draw, quantity)."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(invalid="ignore", divide="ignore"):  # A stuck chain gives NaN, which fails the checks.
        r_hat = array_stats.rhat(draws, **axes)
        bulk_ess = array_stats.ess(draws, **axes)
        tail_ess = array_stats.ess(draws, method="tail", prob=_TAIL_QUANTILES, **axes)
    return r_hat, bulk_ess, tail_ess


def diagnose(u: np.ndarray, statistics: Mapping[str, np.ndarray], names: list[str]) -> Convergence:
    """Check draws of u shaped (chain, draw, slot). The sampler's `statistics` say which draws were "diverging"."""
    r_hat, bulk_ess, tail_ess = mixing(u)
    return Convergence(names, r_hat, bulk_ess, tail_ess, divergences=int(statistics["diverging"].sum()))
