"""An estimate that consists of posterior draws. Estimates are medians, and intervals are equal-tailed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import softmax

from infer.estimation.diagnostics import Convergence, mixing
from infer.estimation.estimate import Estimate, Evaluate, Summaries, prior_shares
from infer.estimation.quantities import Back, Quantities
from infer.estimation.settings import Method
from infer.support.spread import Spread

_DRAWS_WITH_QUADRATURE = (
    1000  # a model that is computed by quadrature is evaluated at about so many draws, to save time
)
_POWERS = (0.99, 1.01)  # to which the priors are raised to measure their influence: ArviZ's defaults


@dataclass(frozen=True, eq=False)
class Posterior(Estimate):
    """`mode` is the u at which the search for a start ended, and `convergence` the diagnostics. A saved fit has neither."""

    method: ClassVar[Method] = "nuts"
    uses_priors: ClassVar[bool] = True

    mode: np.ndarray | None = None
    convergence: Convergence | None = None

    @property
    def peak(self) -> np.ndarray:
        return np.median(self.u, axis=(0, 1)) if self.mode is None else self.mode

    @property
    def effective_size(self) -> float:
        """The effective number of draws of a typical parameter. It is known only for a posterior that was just drawn."""
        assert self.convergence is not None
        return float(self.convergence.ess.mean())

    def log_evidence(self, rng: np.random.Generator) -> tuple[float, float]:
        """Return the log marginal likelihood and its Monte Carlo error."""
        return self.coordinates.log_evidence(self.u, rng)

    @property
    def joint_covariance(self) -> np.ndarray:
        return np.atleast_2d(np.cov(self._slot_draws.T))

    @property
    def _slot_draws(self) -> np.ndarray:
        slot_count = len(self.problem.slots)
        return self.u[..., :slot_count].reshape(-1, slot_count)

    def spreads_of(self, evaluate: Evaluate, backs: Iterable[Back]) -> list[Spread]:
        theta = self.all_draws
        if self.problem.model.finest_level:
            theta = theta[:: max(1, len(theta) // _DRAWS_WITH_QUADRATURE)]
        with np.errstate(over="ignore"):  # on the way to a chance of exactly 0 or 1
            return [Spread.of(np.asarray(back(draws))) for draws, back in zip(evaluate(theta), backs, strict=True)]

    def plausible(self, evaluate: Evaluate, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        theta = self.all_draws
        return evaluate(rng.choice(theta, count, replace=len(theta) < count))

    def summaries(self, quantities: Quantities, ends: np.ndarray) -> Summaries:
        values = quantities(self.u)
        draws = values.reshape(-1, values.shape[-1])
        in_units = np.column_stack(
            [quantity.back(column) for quantity, column in zip(quantities.all, draws.T, strict=True)]
        )
        finite = np.where(np.isfinite(draws), draws, np.nan)
        mean = finite.mean(axis=0)
        variance = finite.var(axis=0, ddof=1)
        with_slots = (finite - mean).T @ (self._slot_draws - self._slot_draws.mean(axis=0)) / (len(draws) - 1)
        r_hat, ess = self._mixing(values)
        sensitivity = np.full(len(quantities.all), np.nan)
        of_interest = [quantity.kind != "nuisance" for quantity in quantities.all]
        sensitivity[of_interest] = _power_scaling(
            values[..., of_interest], self.coordinates.log_priors(self.u).sum(axis=-1)
        )
        shares = prior_shares(self.problem, with_slots, variance)
        return Summaries(Spread.of(in_units), r_hat, ess, sensitivity, mean, variance, shares)

    def _mixing(self, values: np.ndarray) -> np.ndarray:
        """Return each quantity's R-hat and effective sample size. Those of the parameters are known from the diagnostics."""
        known_count = len(self.problem.slots) if self.convergence else 0
        columns = [np.zeros((2, 0))]
        if self.convergence:
            columns.append(np.array([self.convergence.r_hat[:known_count], self.convergence.ess[:known_count]]))
        if values.shape[-1] > known_count:
            columns.append(np.array(mixing(values[..., known_count:])[:2]))
        return np.hstack(columns)

    def stored(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        return {"u": (("chain", "draw", "parameter"), self.u * self.problem.link_scales)}


def _power_scaling(values: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """Return how far each quantity's distribution moves when the priors are raised to a power (Kallioinen et al. 2024)."""
    from arviz_stats.base import array_stats

    weights = [softmax((power - 1) * log_prior) for power in _POWERS]
    is_usable = np.isfinite(values).all(axis=(0, 1)) & (values != values[0, 0]).any(axis=(0, 1))
    sensitivity = np.full(values.shape[-1], np.nan)
    for index in np.flatnonzero(is_usable):
        sensitivity[index] = array_stats.power_scale_sense(values[..., index], *weights, *_POWERS)
    return sensitivity
