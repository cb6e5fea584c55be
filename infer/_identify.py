"""Which parameters did the data determine, and which are mostly the prior? All on the real-line scale, u."""

from dataclasses import dataclass

import numpy as np

from infer._messages import listed


@dataclass(frozen=True)
class Influence:
    """How much the prior matters to each parameter. Any one measure past a half marks it as not identified."""

    contraction: np.ndarray  # 1 - posterior variance / prior variance
    share: np.ndarray  # the part of the posterior variance that the priors supply
    shift: np.ndarray  # posterior standard deviations that the mean moves as the priors' power doubles

    @classmethod
    def of(
        cls, covariance: np.ndarray, prior: np.ndarray, precision: np.ndarray, pull: np.ndarray | None
    ) -> "Influence":
        """`prior` holds prior draws, `precision` the priors' own, and `pull` the covariance with the log prior.

        Contraction alone misses a parameter that is confounded with another, and so owes its width to the other's
        prior: `share` sees that. It also misses one that the data bound on one side only: `shift` sees that.
        """
        variance = np.diag(covariance)
        shift = np.zeros_like(variance) if pull is None else np.abs(pull) / np.sqrt(variance)
        return cls(1 - variance / prior.var(axis=0), covariance**2 @ precision / variance, shift)

    @property
    def identified(self) -> np.ndarray:
        return np.asarray((self.contraction > 0.5) & (self.share < 0.5) & (self.shift < 0.5))


def unidentified_warning(names: list[str], bayesian: bool) -> str:
    consequence = "What is shown depends heavily on the prior" if bayesian else "The estimate shown is arbitrary"
    return f"The data do not determine {listed(names, 12)}. {consequence}: do not report it as a finding."
