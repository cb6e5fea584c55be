"""The dose response of a cell model, whose damage rates are then per Gy and whose repair times are in hours.

    S = exp(-direct × dose) × (1 - P(absorbed))^sites

Damage arrives only while the beam is on. Repair goes on during and between fractions, and damage still unrepaired
at the end is repaired later: only absorbed cells are lost. With many sites this is the linear-quadratic model.
"""

from collections.abc import Sequence

import numpy as np

from likelihoods import math as xp
from likelihoods._fields import Parameter, Part, log_normal
from likelihoods._model import Path, levels_of
from likelihoods.errors import InputError
from likelihoods.kernels import steps
from likelihoods.kernels.chain import Chain
from likelihoods.kernels.kernel import Kernel
from likelihoods.kernels.overlap import no_overlap
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric
from likelihoods.radiation._scheme import Scheme
from likelihoods.radiation.cell import Cell
from likelihoods.radiation.dose_response import DoseResponse
from likelihoods.radiation.exposure import Exposure
from likelihoods.states.solutions import curves_of
from likelihoods.states.solvable import Layout

_FOREVER = 1e15  # hours. Unlike resetting the cell, this leaves damage with a repair rate of zero unrepaired.
_INSTANT = 1e-30  # hours, for an acute dose among protracted ones


class Irradiated(DoseResponse):
    """A cell model under acute, protracted or fractionated doses.

    >>> cell = lk.Irradiated(lk.TwoCompartment(0.1, 0.1, 0.3, 0.3), sites=10)
    >>> cell.log_survival(lk.Exposure(5, dose_rate=1))
    """

    _citation = "Ali (2003)"
    cell = Part(Cell, about="the model of one site")
    sites = Parameter(
        log_normal(30, 2),
        default=1,
        role="multiplicity",
        about="number of independent sites, any of which can kill the cell",
    )
    direct = Parameter(
        log_normal(0.1, 1.5), domain="nonnegative", default=0, unit="per Gy", about="rate of unrepairable hits"
    )

    def _title(self, parts: list[str]) -> str:
        return parts[0]

    def _check(self) -> None:
        if not isinstance(self._as_if_fitted().cell.state_scheme(), Scheme):
            raise InputError(
                "damage must be rates per Gy to an undamaged cell, not waiting times. Give numbers or Priors, and no start."
            )

    def log_survival_at(self, exposure: Exposure) -> Array:
        return self.sites * self._site(exposure) - self.direct * exposure.dose

    def _site(self, exposure: Exposure) -> Array:
        """The log of the chance that one site is not absorbed."""
        scheme = self.cell.state_scheme()
        assert isinstance(scheme, Scheme)
        if np.all(exposure.fractions == 1) and (pair := scheme.as_pair()):
            return _by_overlap(pair[0], pair[1], exposure)
        if layout := scheme.layout():
            return _by_chain(layout, exposure)
        acute = not (exposure.depends_on_repair or exposure.carries_damage.any())
        if acute and (layout := scheme.without_repair().layout()):
            return exposure.fractions * _by_chain(layout, Exposure(exposure.dose_per_fraction))
        if exposure.carries_damage.any():
            raise InputError(
                "A gap between fractions needs repair laws made of exponential steps, such as a Gamma with a fixed whole "
                "shape. Use one, or leave out the gap to assume complete repair."
            )
        hours = np.where(exposure.hours_per_fraction > 0, exposure.hours_per_fraction, _INSTANT)
        dose = np.where(exposure.dose > 0, exposure.dose_per_fraction, 1.0)
        curves = curves_of(scheme.scaled(dose / hours), hours, hours, *self.cell.parameter_values())
        return xp.where(exposure.dose > 0, exposure.fractions * curves.log_sf, 0.0)

    def anchor_at(self, exposure: Exposure) -> Array:
        return xp.log(-self.sites * self._site(exposure))

    def _levels(self) -> list[list[Path]]:
        return [[("sites",)], *levels_of(self.cell, "cell")]

    def caveats(self, exposure: Exposure) -> list[str]:
        if exposure.depends_on_repair:
            return []
        return [
            "Repair is not determined: acute doses say nothing about it. Add data at other dose rates, or split doses."
        ]


def _by_overlap(damage: Sequence[Numeric], repair: Sequence[Numeric], exposure: Exposure) -> Array:
    amounts = []
    for (first, second), length in ((damage, exposure.dose), (repair, exposure.hours_per_fraction)):
        amounts += [(first + second) * length, first * second * length**2]
    return Kernel(no_overlap, 5)(amounts, 0.0)[0]


def _by_chain(layout: Layout, exposure: Exposure) -> Array:
    def during(dose: np.ndarray, hours: np.ndarray) -> Array:
        damage = [(a, b, rate * dose) for a, b, rate in layout.damage]
        repair = [(a, b, rate * hours) for a, b, rate in layout.repair]
        return steps.transition_matrix(Chain(layout.size, damage + repair))

    matrix = during(exposure.dose_per_fraction, exposure.hours_per_fraction)
    if np.all(exposure.fractions == 1):
        alive = xp.log(matrix[0, :-1].sum(axis=0))
        lost = xp.branch(exposure.dose > 0, matrix[0, -1], 1.0, xp.log, -np.inf)
    else:
        gaps = np.where(exposure.fractions > 1, np.minimum(exposure.gap, _FOREVER), 0.0)
        states = steps.log_states_after(steps.product(matrix, during(0 * gaps, gaps)), layout.size, exposure.fractions)
        alive, lost = xp.logsumexp(states[:-1]), states[-1]
    return Curves.from_tails(0.0, lost, alive).log_sf
