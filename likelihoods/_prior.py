"""Priors: a PyMC distribution by name, held as plain data."""

import ast
import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from likelihoods.errors import InputError, unknown

if TYPE_CHECKING:
    from likelihoods.math import Tensor

Support = tuple[float, float]
_REAL, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)

# Each family's support, and the sets of arguments that define it.
_FAMILIES: dict[str, tuple[Support, list[str]]] = {
    "Beta": (_UNIT, ["alpha beta"]),
    "Cauchy": (_REAL, ["alpha beta"]),
    "Exponential": (_POSITIVE, ["lam", "scale"]),
    "Gamma": (_POSITIVE, ["alpha beta", "mu sigma"]),
    "HalfCauchy": (_POSITIVE, ["beta"]),
    "HalfNormal": (_POSITIVE, ["sigma"]),
    "HalfStudentT": (_POSITIVE, ["nu sigma"]),
    "InverseGamma": (_POSITIVE, ["alpha beta", "mu sigma"]),
    "Laplace": (_REAL, ["mu b"]),
    "LogitNormal": (_UNIT, ["mu sigma"]),
    "LogNormal": (_POSITIVE, ["mu sigma"]),
    "Normal": (_REAL, ["mu sigma"]),
    "StudentT": (_REAL, ["nu mu sigma"]),
    "TruncatedNormal": (_REAL, ["mu sigma lower upper", "mu sigma lower", "mu sigma upper"]),
    "Uniform": (_REAL, ["lower upper"]),
    "Weibull": (_POSITIVE, ["alpha beta"]),
}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Prior:
    """Marks a parameter as fitted: `Prior("LogNormal", mu=-5, sigma=1)`, or `Prior()` for the model's default.

    One Prior object used for two parameters ties them together.

    >>> lk.Weibull(shape=lk.Prior("LogNormal", mu=0.5, sigma=0.3))
    """

    family: str | None
    arguments: tuple[tuple[str, float], ...]

    def __init__(self, family: str | None = None, **arguments: float) -> None:
        if family is not None or arguments:
            _check(family, arguments)
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "arguments", tuple((name, float(value)) for name, value in arguments.items()))

    def __repr__(self) -> str:
        parts = [f'"{self.family}"'] if self.family else []
        return f"Prior({', '.join(parts + [f'{name}={number(value)}' for name, value in self.arguments])})"

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{k}={v:.4g}' for k, v in self.arguments)})" if self.family else "default"

    @property
    def key(self) -> tuple[str | None, tuple[tuple[str, float], ...]]:
        """Equal for priors that describe the same distribution."""
        return self.family, tuple(sorted(self.arguments))

    @property
    def support(self) -> Support:
        """The lowest and highest values that it allows."""
        lower, upper = _FAMILIES[str(self.family)][0]
        return dict(self.arguments).get("lower", lower), dict(self.arguments).get("upper", upper)

    def copy(self) -> "Prior":
        """The same distribution, not tied to this one."""
        return Prior(self.family, **dict(self.arguments))

    def to_pymc(self, name: str | None = None, **options: Any) -> "Tensor":
        """A random variable in the current PyMC model, or with no name an unnamed one. Options are PyMC's."""
        import numpy as np
        import pymc as pm

        # PyTensor would store a plain float such as 2.5 in single precision, and take its log in it.
        arguments = {key: np.float64(value) for key, value in self.arguments}
        family = getattr(pm, str(self.family))
        return family.dist(**arguments, **options) if name is None else family(name, **arguments, **options)


def number(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    short = f"{value:g}".replace("e+0", "e").replace("e+", "e")
    return short if float(short) == value else repr(float(value))


def parse_prior(text: str) -> Prior:
    """Read `LogNormal(mu=-5, sigma=1)` or `default`. The text is parsed, never evaluated."""
    if text.strip() == "default":
        return Prior()
    wrong = InputError(f"Cannot read the prior {text!r}. Write it like LogNormal(mu=-5, sigma=1), or `default`.")
    try:
        call = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise wrong from None
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)) or call.args:
        raise wrong
    try:
        arguments = {str(each.arg): float(ast.unparse(each.value)) for each in call.keywords}
    except (ValueError, RecursionError):
        raise wrong from None
    _check(call.func.id, arguments)
    return Prior(call.func.id, **arguments)


def _check(family: str | None, arguments: dict[str, float]) -> None:
    if not isinstance(family, str) or family not in _FAMILIES:
        raise unknown("prior", family, _FAMILIES)
    support, forms = _FAMILIES[family]
    if not any(set(form.split()) == set(arguments) for form in forms):
        wanted = " or ".join(f"({form.replace(' ', ', ')})" for form in forms)
        raise InputError(f"The {family} prior takes {wanted}, not ({', '.join(arguments)}).")
    for name, value in arguments.items():
        location = name in ("lower", "upper") or (family, name) == ("Cauchy", "alpha")
        location |= name == "mu" and "Gamma" not in family
        if not isinstance(value, Real) or not math.isfinite(value) or (not location and float(value) <= 0):
            kind = "finite" if location else "positive"
            raise InputError(f"{name} of the {family} prior must be a {kind} number, not {value!r}.")
    if arguments.get("lower", support[0]) >= arguments.get("upper", support[1]):
        raise InputError(f"lower must be below upper in the {family} prior.")
