"""The first of many independent cells to fail: S(t) = S_cell(t)^cells (Webster 2019, eq. 8)."""

from likelihoods import math as xp
from likelihoods._fields import Parameter, Part, log_normal
from likelihoods._model import Path, levels_of
from likelihoods.kernels.quadrature import End
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.curves import Curves
from likelihoods.math import Array, Numeric

TYPICAL_CELLS = 1e8


def cells_parameter(default: float | None = 1) -> Parameter:
    return Parameter(
        log_normal(TYPICAL_CELLS, 4), default=default, role="multiplicity", about="number of cells at risk"
    )


def first_of(curves: Curves, cells: Numeric) -> Curves:
    """Hazards add, so the whole tissue has `cells` times the hazard of one cell."""
    if isinstance(cells, float) and cells == 1:
        return curves
    log_cells = xp.log(cells)
    return Curves(curves.log_cumulative + log_cells, lambda: curves.log_hazard + log_cells)


class AnyCell(Lifetime):
    """The earliest failure among `cells` independent copies of a lifetime.

    >>> lk.AnyCell(lk.Moolgavkar([1e-5, 1e-4]), cells=1e4).hazard(60)
    """

    _words = "the first of many cells"
    _citation = "Webster (2019)"
    life = Part(Lifetime, about="the lifetime of one cell")
    cells = cells_parameter(default=None)

    def _curves(self, t: Array) -> Curves:
        return first_of(self.life.curves_at(t), self.cells)

    def log_never(self) -> Numeric:
        never = self.life.log_never()
        return never if isinstance(never, float) and never == -float("inf") else self.cells * never

    def density_onset(self) -> End:
        of_one = self.life.density_onset()
        return of_one if of_one.knee is None else super().density_onset()

    def _levels(self) -> list[list[Path]]:
        return [[("cells",)], *levels_of(self.life, "life")]
