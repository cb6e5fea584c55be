"""The linear-quadratic model, the field's empirical baseline: log S = -alpha D - beta G D².

G is the Lea-Catcheside factor: the average, over pairs of moments in the exposure, of the chance that damage from
the first is still unrepaired at the second. It is 1 for an acute dose and 1/n for n well-separated fractions.
"""

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter, log_normal
from likelihoods._model import Derived, Path
from likelihoods.math import Array, Numeric
from likelihoods.radiation.dose_response import DoseResponse, alpha_over_beta, half_time
from likelihoods.radiation.exposure import Exposure


def alpha_parameter() -> Parameter:
    return Parameter(log_normal(0.2, 1.5), domain="nonnegative", unit="per Gy", about="linear coefficient")


def beta_parameter() -> Parameter:
    return Parameter(log_normal(0.03, 1.5), domain="nonnegative", unit="per Gy²", about="quadratic coefficient")


class LinearQuadratic(DoseResponse):
    """The empirical baseline, with the Lea-Catcheside factor for dose rate and incomplete repair.

    >>> lk.LinearQuadratic(0.3, 0.03).control_probability(lk.Exposure(60, fractions=30), cells=1e9)
    """

    _words = "linear-quadratic"
    _citation = "Lea and Catcheside (1942)"
    alpha = alpha_parameter()
    beta = beta_parameter()
    repair = Parameter(
        log_normal(0.5, 1.5),
        domain="nonnegative",
        unit="per h",
        about="repair rate; needed only with a dose rate or a gap",
    )

    def log_survival_at(self, exposure: Exposure) -> Array:
        if exposure.depends_on_repair:
            self.parameter_values()
            factor = _lea_catcheside(self.repair, exposure)
        else:
            factor = np.where(exposure.carries_damage, 1.0, 1 / exposure.fractions)
        return -self.alpha * exposure.dose - self.beta * (factor * exposure.dose**2)

    def unused_parameters(self, exposure: Exposure) -> set[Path]:
        return set() if exposure.depends_on_repair or self.repair is not None else {("repair",)}

    def _levels(self) -> list[list[Path]]:
        return [[("alpha",), ("beta",)]]

    def _derived(self) -> dict[str, Derived]:
        repair = {"repair_half_time": half_time(self.repair)} if xp.is_symbolic(self.repair) else {}
        return alpha_over_beta(self.alpha, self.beta) | repair


def _lea_catcheside(rate: Numeric, exposure: Exposure) -> Array:
    count, hours, close = exposure.fractions, exposure.hours_per_fraction, exposure.carries_damage
    within = xp.exp_remainder(rate * hours, 2)
    if not close.any():
        return within / count
    # Two fractions k apart interact by (mean decay within one)² × e^(-rate × (gap + (k - 1) × period)).
    gap = np.where(close, exposure.gap, 0.0)
    period = rate * (gap + hours)
    pairs = (
        count
        * (count * xp.exp_remainder(count * period, 2) - xp.exp_remainder(period, 2))
        / (2 * xp.exp_remainder(period, 1) ** 2)
    )
    far = period > 1  # the same sum of (count - k) decay^(k - 1), in the form that does not cancel there
    decay = xp.exp(-xp.where(far, period, 1.0))
    pairs = xp.where(far, (count - (1 - decay**count) / (1 - decay)) / (1 - decay), pairs)
    return within / count + close * 2 * xp.exp_remainder(rate * hours, 1) ** 2 * xp.exp(-rate * gap) * pairs / count**2
