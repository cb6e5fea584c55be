"""Which quantities did the data determine, and which are mostly the prior? All on unbounded scales."""

from dataclasses import dataclass

import numpy as np

from infer._messages import listed
from infer._problem import Problem
from infer._slots import reference_draws


def prior_precision(problem: Problem) -> np.ndarray:
    return np.array([1 / reference_draws(slot.prior).var() for slot in problem.slots])


@dataclass(frozen=True)
class Influence:
    """How much the prior matters to each quantity. Each measure alone can mark it as not identified.

    Contraction alone misses a parameter that is confounded with another, and so owes its width to the other's prior:
    `share` sees that. It also misses one that the data bound on one side only: `shift` sees that.
    """

    contraction: np.ndarray  # 1 - posterior variance / prior variance
    share: np.ndarray  # the part of the posterior variance that the priors supply
    shift: np.ndarray  # posterior standard deviations that the mean moves as the priors' power doubles

    @classmethod
    def of_draws(cls, problem: Problem, values: np.ndarray, log_prior: np.ndarray, prior: np.ndarray) -> "Influence":
        """`values` and `prior` hold draws of the quantities, which begin with the fitted parameters."""
        flat = values.reshape(-1, values.shape[-1])
        joint = np.cov(np.where(np.isfinite(flat), flat, np.nan).T, log_prior.ravel())  # NaN marks it as not identified
        return cls._of(problem, joint[:-1, :-1], prior, joint[-1, :-1])

    @classmethod
    def at_maximum(
        cls, problem: Problem, jacobian: np.ndarray, covariance: np.ndarray, prior: np.ndarray
    ) -> "Influence":
        return cls._of(problem, jacobian.T @ covariance @ jacobian, prior, np.zeros(jacobian.shape[1]))

    @classmethod
    def _of(cls, problem: Problem, covariance: np.ndarray, prior: np.ndarray, pull: np.ndarray) -> "Influence":
        variance = np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan)
        low, high = np.nanquantile(prior, [0.1587, 0.8413], axis=0, method="inverted_cdf")  # robust to infinite draws
        before = np.where(high > low, np.where(high > low, high, 1) - np.where(high > low, low, 0), np.inf) ** 2 / 4
        share = covariance[:, : len(problem.slots)] ** 2 @ prior_precision(problem) / variance
        return cls(1 - variance / before, share, np.abs(pull) / np.sqrt(variance))

    @property
    def identified(self) -> np.ndarray:
        return np.asarray((self.contraction > 0.75) & (self.share < 0.25) & (self.shift < 0.5))


def unidentified_warning(names: list[str], bayesian: bool) -> str:
    consequence = "What is shown depends heavily on the prior" if bayesian else "The likelihood is nearly flat there"
    return f"Not determined by the data: {listed(names, 12)}. {consequence}; do not report it as a finding."
