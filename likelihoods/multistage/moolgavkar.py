"""Moolgavkar (1978): the exact time for a cell to pass through stages with exponential waiting times.

The density is Webster (2019), eq. 37. That sum cancels catastrophically for small or similar rates, so the same
distribution is computed as the absorption time of the chain 0 → 1 → … → stages. The order of the rates makes no
difference, and a stage much faster than the time observed leaves no trace.
"""

from likelihoods._fields import Count, Parameter
from likelihoods._model import Path
from likelihoods.kernels.quadrature import End
from likelihoods.lifetimes.any_cell import cells_parameter, first_of
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.lifetimes.phases import Phases
from likelihoods.math import Array
from likelihoods.multistage._priors import stage_rate


class Moolgavkar(Lifetime):
    """Stages in sequence, each with its own rate, solved exactly.

    >>> lk.Moolgavkar([0.01, 0.02, 0.05]).hazard([40, 80])
    """

    _citation = "Moolgavkar (1978)"
    _hides_fast_stages = True
    rates = Parameter(
        lambda model, scale: stage_rate(model, scale, 2), unit="per time", about="rate of each stage"
    ).per("stages")
    cells = cells_parameter()
    stages = Count(about="number of stages, when the rates are fitted")

    def _curves(self, t: Array) -> Curves:
        return first_of(Phases.in_series(self.rates).curves(t), self.cells)

    def density_onset(self) -> End:
        return End()

    def as_phases(self) -> Phases | None:
        return Phases.in_series(self.rates) if isinstance(self.cells, float) and self.cells == 1 else None

    def _levels(self) -> list[list[Path]]:
        return [[("cells",)], [("rates", n) for n in range(self.stages)]]

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        return [(("rates", n),) for n in range(self.stages)]
