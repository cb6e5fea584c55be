"""Armitage and Doll (1954): a cell becomes malignant after several rare changes, in order.

    H(t) = cells × (rate × t)^stages / Γ(stages + 1)

`rate` is the geometric mean of the stages' rates. The formula is the limit of `Moolgavkar` for slow stages
(Webster 2019, eq. 29), and the number of stages need not be whole.
"""

from likelihoods import math as xp
from likelihoods._fields import Parameter, log_normal
from likelihoods._model import Path
from likelihoods.kernels.quadrature import End
from likelihoods.lifetimes.any_cell import cells_parameter
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves, power_law
from likelihoods.math import Array
from likelihoods.multistage._priors import stage_rate


class ArmitageDoll(Lifetime):
    """Incidence that rises as a power of age.

    >>> lk.ArmitageDoll(stages=6, rate=0.001, cells=1e9).hazard([40, 80])
    """

    _words = "Armitage-Doll"
    _citation = "Armitage and Doll (1954)"
    stages = Parameter(log_normal(5, 0.6), role="stages", about="number of stages, whole or not")
    rate = Parameter(lambda model, scale: stage_rate(model, scale, 3), unit="per time", about="rate of each stage")
    cells = cells_parameter()

    def _curves(self, t: Array) -> Curves:
        level = xp.log(self.cells) + self.stages * xp.log(self.rate) - xp.gammaln(self.stages + 1)
        return power_law(level, self.stages, t)

    def density_onset(self) -> End:
        return End(isinstance(self.stages, float) and self.stages >= 1)

    def _levels(self) -> list[list[Path]]:
        return [[("cells",)], [("rate",)]]
