"""An argument that is a constant rate, or any waiting time in its place."""

from dataclasses import dataclass

from likelihoods._fields import Entry, Field, Given, Parameter, log_normal
from likelihoods.errors import InputError
from likelihoods.lifetimes.base import Lifetime
from likelihoods.lifetimes.waiting import Exponential, exponential
from likelihoods.math import Numeric

type Clock = Numeric | Lifetime


@dataclass(eq=False)
class RateOrLaw(Parameter):
    def accept_one(self, value: Given, name: str) -> Entry:  # type: ignore[override]  # a law stands in for a number
        if not isinstance(value, Lifetime):
            return super().accept_one(value, name)
        if value.has_jumps:
            raise InputError(f"{name} needs a density, which {value} lacks. Use a Gamma with a large shape.")
        return value


def rate_or_law(about: str, unit: str = "per time", domain: str = "nonnegative") -> Field[Clock]:
    return RateOrLaw(
        lambda _, scale: log_normal(1 / scale, 2.5), domain=domain, unit=unit, about=f"{about}, or its waiting time"
    )


def as_law(clock: Clock) -> Lifetime:
    return clock if isinstance(clock, Lifetime) else exponential(clock)


def as_rates(*clocks: Clock) -> list[Numeric] | None:
    """None unless every one is exponential."""
    given = [each.rate if isinstance(each, Exponential) else each for each in clocks]
    rates = [each for each in given if not isinstance(each, Lifetime)]
    return rates if len(rates) == len(given) else None
