"""`HitChain` with a hit probability set by the dose d of each fraction (Bastogne and Vallois 2014, eq. 3.2):

    hit = (1 - exp(-alpha d - beta d²))^(1 / targets)

One fraction is then linear-quadratic whatever the number of targets. Dose rate and gap do not enter.
"""

import numpy as np

from likelihoods import math as xp
from likelihoods._model import Derived, Path
from likelihoods.math import Array, Numeric
from likelihoods.radiation.dose_response import DoseResponse, alpha_over_beta
from likelihoods.radiation.exposure import Exposure
from likelihoods.radiation.hit_chain import HitChain, log_tails, repair_probability, targets_count
from likelihoods.radiation.linear_quadratic import alpha_parameter, beta_parameter


class MultiTarget(DoseResponse):
    """Targets hit with a probability set by the dose of a fraction, and repaired between fractions.

    >>> lk.MultiTarget(3, 0.3, 0.03, repair=0.6).dose_for_control(0.95, cells=1e9, fractions=30)
    """

    _words = "multi-target"
    _citation = "Bastogne and Vallois (2014)"
    targets = targets_count()
    alpha = alpha_parameter()
    beta = beta_parameter()
    repair = repair_probability()

    def expected_damaged(self, exposure: Exposure) -> Numeric:
        """The expected number of damaged targets after the last fraction."""
        self.parameter_values()
        hit = (-xp.expm1(-self._effect(exposure))) ** (1 / self.targets)
        chain = HitChain(self.targets).with_values({("hit",): hit, ("repair",): self.repair})
        return chain.expected_damaged(exposure.fractions)

    def _effect(self, exposure: Exposure) -> Array:
        return self.alpha * exposure.dose_per_fraction + self.beta * exposure.dose_per_fraction**2

    def log_survival_at(self, exposure: Exposure) -> Array:
        effect = self._effect(exposure)
        if np.all(exposure.fractions == 1):
            return -effect
        # Past an effect of 600 a miss would underflow. Survival is then proportional to e^-effect in each fraction.
        excess = xp.maximum(effect - 600, 0.0)
        log_hit = xp.log1mexp(-xp.where(effect > 0, effect - excess, 1.0)) / self.targets
        curves = log_tails(self.targets, xp.exp(log_hit), -xp.expm1(log_hit), self.repair, exposure.fractions)
        return xp.where(effect > 0, curves.log_sf - excess * exposure.fractions, 0.0)

    def caveats(self, exposure: Exposure) -> list[str]:
        found = []
        if np.all(exposure.fractions[exposure.dose > 0] == 1):
            found.append(
                "Repair and the number of targets are not determined: single doses say nothing about either. "
                "Add data from fractionated doses."
            )
        if exposure.depends_on_repair:
            found.append("MultiTarget ignores the dose rate and the gap. Use a cell model or LinearQuadratic for them.")
        return found

    def _levels(self) -> list[list[Path]]:
        return [[("alpha",), ("beta",)]]

    def _derived(self) -> dict[str, Derived]:
        return alpha_over_beta(self.alpha, self.beta)
