"""How a model declares its arguments: parameters, whole-number counts, and other models as parts."""

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from likelihoods import math as xp
from likelihoods._prior import Prior
from likelihoods.errors import InputError, unknown

# name: (lowest, highest, whether a fixed value may be the lowest, in words)
DOMAINS = {
    "positive": (0.0, math.inf, False, "a positive number"),
    "nonnegative": (0.0, math.inf, True, "zero or a positive number"),
    "probability": (0.0, 1.0, True, "a number from 0 to 1"),
    "power": (-1.0, math.inf, False, "a number above -1"),
    "real": (-math.inf, math.inf, False, "a finite number"),
}


@dataclass(eq=False)
class Field:
    _: KW_ONLY
    about: str = ""
    default: Any = None
    length: str | None = None  # for a list: the Count that says how long it is
    shorter: int = 0  # … and by how many entries the list falls short of that count
    name: str = field(default="", init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        return self if model is None else model._values[self.name]

    def accept(self, given: Any, count: int | None) -> Any:
        """The checked value, a tuple of them for a list."""
        given = self.default if given is None else given
        if self.length is None or count is None:
            return self.accept_one(given, self.name)
        wanted = count - self.shorter
        entries = entries_of(given)
        if entries is None:  # one prior for a whole list is that prior for each entry, not a tie
            entries = [given.copy() if isinstance(given, Prior) else given for _ in range(wanted)]
        if len(entries) != wanted:
            raise InputError(f"{self.name} needs {wanted} entries when {self.length} is {count}, not {len(entries)}.")
        return tuple(self.accept_one(entry, f"{self.name}[{n}]") for n, entry in enumerate(entries))

    def accept_one(self, value: Any, name: str) -> Any:
        raise NotImplementedError


@dataclass(eq=False)
class Parameter(Field):
    """Declares a parameter of a model, as a class attribute.

    `prior` is its default prior, or a function of the model and the data's time scale that returns one. `domain`
    is "positive", "nonnegative", "probability" or "real". With a `default` it is fixed unless the user frees it.
    """

    prior: Prior | Callable[[Any, float], Prior]
    _: KW_ONLY
    domain: str = "positive"
    unit: str = ""
    column: str | None = None  # when left out, it is read from this column of the data instead of being fitted

    def __post_init__(self) -> None:
        if self.domain not in DOMAINS:
            raise unknown("domain", self.domain, DOMAINS)

    def default_prior(self, model: Any, scale: float) -> Prior:
        return self.prior if isinstance(self.prior, Prior) else self.prior(model, scale)

    def accept_one(self, value: Any, name: str) -> Any:
        lowest, highest, closed, words = DOMAINS[self.domain]
        if value is None:
            return None
        if xp.is_symbolic(value):
            return xp.array(value)
        if isinstance(value, Prior):
            if value.family and not (lowest <= value.support[0] and value.support[1] <= highest):
                way = "Beta or Uniform" if highest == 1 else "LogNormal, or TruncatedNormal with lower=0"
                raise InputError(f"{name} must be {words}, but the prior {value} allows other values. Use {way}.")
            return value
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{name} must be {words}, a Prior or a PyTensor variable, not {value!r}.")
        value = float(value)
        if not (math.isfinite(value) and value <= highest and (value > lowest or (closed and value == lowest))):
            raise InputError(f"{name} must be {words}, not {value!r}.")
        return value


@dataclass(eq=False)
class Count(Field):
    """A whole number that fixes the model's structure. One that sizes a list need not be given with the list."""

    _: KW_ONLY
    least: int = 1
    most: int = 100

    def accept_one(self, value: Any, name: str) -> int:
        if value is None:
            raise InputError(f"Give {name}, a whole number from {self.least} to {self.most}.")
        whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
        if not whole or not self.least <= value <= self.most:
            raise InputError(f"{name} must be a whole number from {self.least} to {self.most}, not {value!r}.")
        return int(value)


@dataclass(eq=False)
class Part(Field):
    """Another model inside this one. `variadic` parts are the constructor's *args."""

    kind: type
    _: KW_ONLY
    variadic: bool = False
    missing: Callable[[], Any] | None = None  # makes the part when it is left out

    def accept(self, given: Any, count: int | None) -> Any:
        if not self.variadic:
            return super().accept(given, count)
        if not 1 <= len(given or ()) <= 100:
            raise InputError(f"Give at least one model as {self.name}, and at most 100.")
        return tuple(self.accept_one(entry, f"{self.name}[{n}]") for n, entry in enumerate(given))

    def accept_one(self, value: Any, name: str) -> Any:
        if value is None and self.missing is not None:
            return self.missing()
        if not isinstance(value, self.kind):
            raise InputError(f"{name} must be a {self.kind.__name__} model, not {value!r}.")
        return value


def entries_of(value: Any) -> list[Any] | None:
    """The entries of a list, an array or a PyTensor vector; None for a single value."""
    if xp.is_symbolic(value):
        if value.ndim == 0:
            return None
        from pytensor.graph.utils import MissingInputError

        try:
            length = value.type.shape[0] or int(value.shape[0].eval(mode="FAST_COMPILE"))
        except MissingInputError:
            raise InputError(
                f"The length of {value} is not known. Declare it, as in pt.vector(shape=(3,)), or pass a list."
            ) from None
        return [value[n] for n in range(length)]
    if isinstance(value, Iterable) and not isinstance(value, str | dict) and getattr(value, "ndim", None) != 0:
        return list(value)
    return None


def log_normal(median: float, sigma: float) -> Prior:
    """A default prior by its median, rounded so that it prints in full."""
    return Prior("LogNormal", mu=round(math.log(median), 2), sigma=sigma)


def typical(value: Any, otherwise: float) -> float:
    """A parameter's fixed value or log-normal median, for centring the default prior of another."""
    if isinstance(value, Prior) and value.family == "LogNormal":
        return math.exp(dict(value.arguments)["mu"])
    return value if isinstance(value, float) and value > 0 else otherwise
