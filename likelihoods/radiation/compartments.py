"""Ali (2003), sections 4.2 and 4.3: a cell with n compartments and any repair laws.

The cell is lost when any second compartment is damaged while the first is under repair. That follows Ali's
equations; the thesis's prose asks for all the others to be damaged. Damage clocks restart at every transition.
"""

from dataclasses import dataclass

from likelihoods import math as xp
from likelihoods._fields import Count, Entry, Field, Given, Parameter, log_normal
from likelihoods._model import Path, swappable
from likelihoods.errors import InputError
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.repair_laws import repair_laws
from likelihoods.lifetimes.waiting import Exponential, exponential
from likelihoods.math import Numeric
from likelihoods.radiation._scheme import Scheme, TimedScheme
from likelihoods.radiation.cell import Cell


@dataclass(eq=False)
class _RateOrLaw(Parameter):
    def accept_one(self, value: Given, name: str) -> Entry:  # type: ignore[override]  # a law stands in for a number
        if not isinstance(value, Lifetime):
            return super().accept_one(value, name)
        if value.is_discrete:
            raise InputError(f"{name} needs a density, which {value} lacks. Use a Gamma with a large shape.")
        return value


class Compartments(Cell):
    """Several compartments with any repair laws; the cell is lost when two are damaged at once."""

    _words = "compartments"
    _citation = "Ali (2003)"
    damage: Field[tuple[Numeric | Lifetime, ...]] = _RateOrLaw(
        lambda _, scale: log_normal(1 / scale, 2.5),
        domain="nonnegative",
        unit="per exposure",
        about="damage rate of each compartment, or its waiting time",
    ).per("compartments")
    repair = repair_laws("compartments")
    compartments = Count(default=2, least=2, most=50, about="number of compartments, when the lists are left out")

    def damage_scheme(self) -> Scheme | TimedScheme:
        given = [each.rate if isinstance(each, Exponential) else each for each in self.damage]
        rates = [each for each in given if not isinstance(each, Lifetime)]
        if len(rates) < len(given):
            return TimedScheme(
                [each if isinstance(each, Lifetime) else exponential(each) for each in given], self.repair
            )
        return Scheme(rates, self.repair, [], [xp.total(rates[:n] + rates[n + 1 :]) for n in range(len(rates))])

    def _levels(self) -> list[list[Path]]:
        return [[("damage", n) for n in range(self.compartments)]]

    def _twins(self) -> tuple[Path, Path] | None:
        return (("damage", 0), ("damage", 1)) if self.compartments == 2 else None

    def _exchangeable(self) -> list[tuple[Path, ...]]:
        timed = any(isinstance(each, Lifetime) for each in self.damage)
        return [] if timed else [(*unit, ("damage", unit[0][1])) for unit in swappable("repair", self.repair)]
