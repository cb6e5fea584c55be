"""A clone grows logistically from one cell, and is detected at a rate in proportion to its size.

    hazard = detection / (1 + (cells - 1) e^(-growth t)),   H = (detection / growth) log(1 + (e^(growth t) - 1) / cells)

Webster (2019), eqs. 49 and 50. The integral printed there lacks the division by `cells`.
"""

from likelihoods import math as xp
from likelihoods._fields import Parameter, log_normal
from likelihoods._model import Path
from likelihoods.kernels.quadrature import End
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array


class LogisticClone(Lifetime):
    """The time to detect a clone that grows logistically.

    >>> lk.LogisticClone(detection=0.5, growth=2, cells=1e5).mean()
    """

    _words = "logistic clone"
    _citation = "Webster (2019)"
    detection = Parameter(lambda _, scale: log_normal(20 / scale, 1.5), unit="per time", about="hazard at full size")
    growth = Parameter(lambda _, scale: log_normal(100 / scale, 1), unit="per time", about="growth rate while small")
    cells = Parameter(log_normal(1e5, 2), role="multiplicity", about="full size of the clone")

    def _curves(self, t: Array) -> Curves:
        x = self.growth * t
        excess = xp.log(-xp.expm1(-x)) + x - xp.log(self.cells)  # log of (e^x - 1) / cells
        grown = xp.softplus(excess)
        log_grown = xp.branch(excess > -37, grown, 1.0, xp.log, excess)
        return Curves(
            xp.log(self.detection / self.growth) + log_grown, lambda: xp.log(self.detection / self.cells) + x - grown
        )

    def density_onset(self) -> End:
        """The density turns where the clone fills up, or at the median if detection comes first."""
        full = xp.log1p(self.cells * xp.expm1(xp.minimum(self.growth / self.detection, 1.0) * 0.7)) / self.growth
        return End(True, xp.constant(full))

    def _levels(self) -> list[list[Path]]:
        return [[("detection",)]]
