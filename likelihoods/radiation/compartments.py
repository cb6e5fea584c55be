"""Ali (2003), sections 4.2 and 4.3: a cell with n compartments and any repair laws.

The cell is lost when any second compartment is damaged while the first is under repair. That follows Ali's
equations; the thesis's prose asks for all the others to be damaged. Damage clocks restart at every transition.
"""

from likelihoods import math as xp
from likelihoods._fields import Count
from likelihoods._model import Path, swappable
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.combinators import AnyOf
from likelihoods.lifetimes.rate_or_law import as_law, as_rates, rate_or_law
from likelihoods.lifetimes.repair_laws import repair_laws
from likelihoods.lifetimes.waiting import Exponential
from likelihoods.radiation._scheme import Scheme, scheme_of
from likelihoods.radiation.cell import PER_EXPOSURE, Cell
from likelihoods.states.diagram import Diagram


class Compartments(Cell):
    """Several compartments with any repair laws; the cell is lost when two are damaged at once.

    >>> lk.Compartments([0.2, 0.1], [lk.Gamma(2.5, 3), lk.Exponential(0.5)]).log_undamaged(4)
    """

    _words = "compartments"
    _citation = "Ali (2003)"
    damage = rate_or_law("damage rate of each compartment", PER_EXPOSURE).per("compartments")
    repair = repair_laws("compartments")
    compartments = Count(default=2, least=2, most=50, about="number of compartments, when the lists are left out")

    def state_scheme(self) -> Scheme | Diagram:
        if (rates := as_rates(*self.damage)) is not None:
            return Scheme(rates, self.repair, [], [xp.total(rates[:n] + rates[n + 1 :]) for n in range(len(rates))])
        laws = [*map(as_law, self.damage)]
        others = [
            AnyOf(Exponential()).with_values({("routes",): (*laws[:n], *laws[n + 1 :])}) for n in range(len(laws))
        ]
        return scheme_of(laws, self.repair, [], laws[::-1] if len(laws) == 2 else others)

    def _levels(self) -> list[list[Path]]:
        return [[("damage", n) for n in range(self.compartments)]]

    def _twins(self) -> tuple[Path, Path] | None:
        return (("damage", 0), ("damage", 1)) if self.compartments == 2 else None

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        timed = any(isinstance(each, Lifetime) for each in self.damage)
        return [] if timed else [(*unit, ("damage", unit[0][1])) for unit in swappable("repair", self.repair)]
