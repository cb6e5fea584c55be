"""Rare steps in sequence, step i having the hazard coefficients[i] × (time in that step)^powers[i].

    H(t) = Π (coefficient × Γ(1 + power)) × t^n / Γ(n + 1),  n = the number of steps + Σ powers

This is Webster (2019), eq. 28, read as a hazard. Only the product and n can be told from data.
"""

from likelihoods import math as xp
from likelihoods._fields import Count, Parameter, log_normal, typical
from likelihoods._model import Path
from likelihoods._prior import Prior
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves, power_law
from likelihoods.math import Array


def _coefficient_prior(model: "PowerLawSteps", scale: float) -> Prior:
    power = sum(0.0 if each == 0 else typical(each, 1.0) for each in model.powers) / model.stages
    return log_normal(scale ** -(1 + power), 4)


class PowerLawSteps(Lifetime):
    """Rare steps whose hazards rise as powers of time.

    >>> lk.PowerLawSteps([0.01, 0.002], powers=[0.5, 1.5]).hazard(10)
    """

    _words = "power-law steps"
    _citation = "Webster (2019)"
    coefficients = Parameter(_coefficient_prior, about="scale of each step's hazard").per("stages")
    powers = Parameter(log_normal(1, 0.7), domain="power", about="power of time in each step's hazard").per("stages")
    stages = Count(about="number of steps, when the lists are left out")

    def _curves(self, t: Array) -> Curves:
        power = self.stages + xp.total(self.powers)
        steps = [xp.log(c) + xp.gammaln(1 + p) for c, p in zip(self.coefficients, self.powers, strict=True)]
        return power_law(xp.total(steps) - xp.gammaln(power + 1), power, t)

    def _levels(self) -> list[list[Path]]:
        return [[("coefficients", n) for n in range(self.stages)]]

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        return [(("powers", n), ("coefficients", n)) for n in range(self.stages)]
