"""How a model declares its arguments: parameters, whole-number counts, and other models as parts."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any, Literal, Protocol, Self, TypeGuard, cast, get_args, overload

import numpy as np

from likelihoods import math as xp
from likelihoods._prior import Prior
from likelihoods.errors import InputError, unknown
from likelihoods.math import Numbers, Numeric

# name: (lowest, highest, whether a fixed value may be the lowest, in words)
DOMAINS = {
    "positive": (0.0, math.inf, False, "a positive number"),
    "nonnegative": (0.0, math.inf, True, "zero or a positive number"),
    "probability": (0.0, 1.0, True, "a number from 0 to 1"),
    "power": (-1.0, math.inf, False, "a number above -1"),
    "above_one": (1.0, math.inf, False, "a number above 1"),
    "real": (-math.inf, math.inf, False, "a finite number"),
}

# What a parameter is for. Fitting decides how to report a parameter from its role, and never from its name.
Role = Literal[
    "ordinary",
    "stages",  # a number of stages, which is reported with the assumptions that it rests on
    "multiplicity",  # a number of cells or sites, which the data often determine only in a product with a rate
    "effect",  # the effect of a covariate on another parameter
    "normalisation",  # scales the outcome, like a plating efficiency, and is left out of a test between groups
    "noise",  # the size of the scatter of the data around the curve
    "nuisance",  # needed by the fit, but of no interest in itself: no warning is given if the data leave it open
    "internal",  # a device of the model that is never reported
]


class Node(Protocol):
    """A model, as far as its fields know it."""

    def parameter_values(self) -> list[Numeric]: ...


Value = Numeric | Prior | None  # of a parameter: fixed, fitted, or left out
type Entry = Value | Node | tuple[Entry, ...]  # what a model holds under one name
type Given = Numbers | Prior | Node | Sequence[Given] | None  # what its constructor takes


@dataclass(eq=False)
class Field[T]:
    """A class attribute that declares an argument. `T` is what formulas see there, once every parameter has a value."""

    _: KW_ONLY
    about: str = ""
    default: float | None = None
    length: str | None = None  # for a list: the Count that says how long it is
    shorter: int = 0  # … and by how many entries the list falls short of that count
    name: str = field(default="", init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name.removesuffix("_")  # that underscore keeps the attribute from hiding a method

    @overload
    def __get__(self, model: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, model: Node, owner: type | None = None) -> T: ...
    def __get__(self, model: Node | None, owner: type | None = None) -> Self | T:
        return self if model is None else vars(model)[self.name]

    def per(self, length: str, shorter: int = 0) -> "Field[tuple[T, ...]]":
        """A list of these: as long as the field named `length` says, less `shorter`."""
        return cast("Field[tuple[T, ...]]", replace(self, length=length, shorter=shorter))

    def accept(self, given: Given, count: int | None) -> Entry:
        """The checked value, a tuple of them for a list."""
        given = self.default if given is None else given
        if self.length is None or count is None:
            return self.accept_one(given, self.name)
        return tuple(self.accept_one(entry, name) for name, entry in self._listed(given, count))

    def _listed(self, given: Given, count: int) -> list[tuple[str, Given]]:
        wanted, entries = count - self.shorter, entries_of(given)
        if entries is None:  # one prior for a whole list is that prior for each entry, not a tie
            entries = [given.copy() if isinstance(given, Prior) else given for _ in range(wanted)]
        if len(entries) != wanted:
            raise InputError(f"{self.name} needs {wanted} entries when {self.length} is {count}, not {len(entries)}.")
        return [(f"{self.name}[{n}]", entry) for n, entry in enumerate(entries)]

    def accept_one(self, value: Given, name: str) -> Entry:
        raise NotImplementedError


@dataclass(eq=False)
class Parameter(Field[Numeric]):
    """Declares a parameter of a model, as a class attribute.

    `prior` is its default prior, or a function of the model and the data's time scale that returns one. `domain`
    is "positive", "nonnegative", "probability" or "real". With a `default` it is fixed unless the user frees it.
    With a `column`, a parameter that is given no value is read from that column of the data instead of being fitted.
    `role` says how to report it: "ordinary", "stages" for a number of stages, "multiplicity" for a number of cells,
    or "nuisance" for one that needs no warning when the data leave it open. The other roles are the package's own.
    `effect_sd` is the prior standard deviation of a covariate's effect on its log or logit, if 2 does not suit it.

    >>> lk.Parameter(lk.Prior("LogNormal", mu=-10, sigma=3), unit="per year")
    """

    prior: Prior | Callable[[Any, float], Prior]  # sees the attributes of whichever model declares it
    _: KW_ONLY
    domain: str = "positive"
    unit: str = ""
    column: str | None = None
    role: Role = "ordinary"
    effect_sd: float | None = None

    def __post_init__(self) -> None:
        if self.domain not in DOMAINS:
            raise unknown("domain", self.domain, DOMAINS)
        if self.role not in get_args(Role):
            raise unknown("role", self.role, get_args(Role))

    def default_prior(self, model: Node, scale: float) -> Prior:
        """Its prior in this model when none is given, for data whose times are about `scale`."""
        return self.prior if isinstance(self.prior, Prior) else self.prior(model, scale)

    def accept_list(self, given: Given, count: int) -> list[Value]:
        """One checked value for each of `count` entries."""
        return [self.accept_one(entry, name) for name, entry in self._listed(given, count)]

    def accept_one(self, value: Given, name: str) -> Value:
        lowest, highest, closed, words = DOMAINS[self.domain]
        if value is None:
            return None
        if xp.is_tensor(value):
            return xp.array(value)
        if isinstance(value, Prior):
            if value.family and not (lowest <= value.support[0] and value.support[1] <= highest):
                way = "Beta or Uniform" if highest == 1 else "LogNormal, or TruncatedNormal with lower=0"
                raise InputError(f"{name} must be {words}, but the prior {value} allows other values. Use {way}.")
            return value
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if not _is_number(value):
            raise InputError(f"{name} must be {words}, a Prior or a PyTensor variable, not {value!r}.")
        value = float(value)
        if not (math.isfinite(value) and value <= highest and (value > lowest or (closed and value == lowest))):
            raise InputError(f"{name} must be {words}, not {value!r}.")
        return value


@dataclass(eq=False)
class Count(Field[int]):
    """A whole number that fixes the model's structure. One that sizes a list need not be given with the list."""

    _: KW_ONLY
    least: int = 1
    most: int = 100

    def accept_one(self, value: Given, name: str) -> int:
        if value is None:
            raise InputError(f"Give {name}, a whole number from {self.least} to {self.most}.")
        if not (_is_number(value) and float(value).is_integer() and self.least <= value <= self.most):
            raise InputError(f"{name} must be a whole number from {self.least} to {self.most}, not {value!r}.")
        return int(value)


@dataclass(eq=False)
class Part[M: Node](Field[M]):
    """Another model inside this one."""

    kind: type[M]
    _: KW_ONLY
    variadic: bool = False
    missing: Callable[[], Node] | None = None  # makes the part when it is left out

    def several(self) -> Field[tuple[M, ...]]:
        """Any number of these, as the constructor's *args."""
        return cast("Field[tuple[M, ...]]", replace(self, variadic=True))

    def accept(self, given: Given, count: int | None) -> Entry:
        if not self.variadic:
            return super().accept(given, count)
        entries = entries_of(given) or []
        if not 1 <= len(entries) <= 100:
            raise InputError(f"Give at least one model as {self.name}, and at most 100.")
        return tuple(self.accept_one(entry, f"{self.name}[{n}]") for n, entry in enumerate(entries))

    def accept_one(self, value: Given, name: str) -> Entry:
        if value is None and self.missing is not None:
            return self.missing()
        if not isinstance(value, self.kind):
            raise InputError(f"{name} must be a {self.kind.__name__} model, not {value!r}.")
        return value


def _is_number(value: Given) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def entries_of(value: Given) -> list[Given] | None:
    """The entries of a list, an array or a PyTensor vector; None for a single value."""
    if xp.is_tensor(value):
        if value.ndim == 0:
            return None
        import pytensor.tensor as pt
        from pytensor.graph.utils import MissingInputError

        vector = pt.as_tensor(value)
        try:
            length = vector.type.shape[0] or int(vector.shape[0].eval(mode="FAST_COMPILE"))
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


def typical(value: Value, otherwise: float) -> float:
    """A parameter's fixed value or log-normal median, for centring the default prior of another."""
    if isinstance(value, Prior) and value.family == "LogNormal":
        return math.exp(dict(value.arguments)["mu"])
    return value if isinstance(value, float) and value > 0 else otherwise
