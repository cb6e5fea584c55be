"""Ali (2003), section 4.2.3: a cell with two compartments, such as nucleus and cytoplasm.

They are damaged at rates `lam` and `mu`, and repaired at rates `theta1` and `theta2`. The cell is lost when one is
damaged while the other is still under repair.

The lifetime depends only on the sum and product of the damage rates, and of the repair rates (4.3.29). So it does
not say which repair rate goes with which damage rate; the undamaged fraction does.
"""

from likelihoods import math as xp
from likelihoods._model import Derived, Path
from likelihoods.lifetimes.waiting import exponential, rate_parameter
from likelihoods.radiation._scheme import Scheme
from likelihoods.radiation.cell import Cell, damage_parameter
from likelihoods.radiation.dose_response import half_time


class TwoCompartment(Cell):
    """Two compartments with exponential repair; the cell is lost when both are damaged at once.

    >>> lk.TwoCompartment(0.2, 0.1, 0.5, 2).state_probabilities(3)
    """

    _words = "two compartments"
    _citation = "Ali (2003)"
    lam = damage_parameter("damage rate of the first compartment")
    mu = damage_parameter("damage rate of the second compartment")
    theta1 = rate_parameter("repair rate of the first compartment", domain="nonnegative")
    theta2 = rate_parameter("repair rate of the second compartment", domain="nonnegative")

    def state_scheme(self) -> Scheme:
        return Scheme(
            [self.lam, self.mu], [exponential(self.theta1), exponential(self.theta2)], [], [self.mu, self.lam]
        )

    def _levels(self) -> list[list[Path]]:
        return [[("lam",), ("mu",)]]

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        return [(("theta1",), ("lam",)), (("theta2",), ("mu",))]

    def _twins(self) -> tuple[Path, Path]:
        return ("lam",), ("mu",)

    def _derived(self) -> dict[str, Derived]:
        fitted = [rate for rate in dict.fromkeys([self.theta1, self.theta2]) if xp.is_symbolic(rate)]
        if len(fitted) == 1:
            return {"repair_half_time": half_time(fitted[0])}
        return {f"repair_half_time{n + 1}": half_time(rate) for n, rate in enumerate(fitted)}
