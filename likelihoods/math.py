"""Functions that take NumPy arrays or PyTensor variables alike, so that a formula is written once."""

import sys
from collections.abc import Callable, Sequence
from functools import reduce
from types import ModuleType
from typing import Protocol, Self, TypeGuard

import numpy as np

__all__ = ["exp", "expm1", "gammaln", "log", "log1p", "sqrt", "where"]


class Arithmetic[Other](Protocol):
    """Numbers that are added, multiplied and compared entry by entry, with their own kind or with `Other`."""

    def __add__(self, other: Self | Other, /) -> Self: ...
    def __sub__(self, other: Self | Other, /) -> Self: ...
    def __mul__(self, other: Self | Other, /) -> Self: ...
    def __truediv__(self, other: Self | Other, /) -> Self: ...
    def __radd__(self, other: Other, /) -> Self: ...
    def __rsub__(self, other: Other, /) -> Self: ...
    def __rmul__(self, other: Other, /) -> Self: ...
    def __rtruediv__(self, other: Other, /) -> Self: ...
    def __lt__(self, other: Self | Other, /) -> Self: ...
    def __le__(self, other: Self | Other, /) -> Self: ...
    def __gt__(self, other: Self | Other, /) -> Self: ...
    def __ge__(self, other: Self | Other, /) -> Self: ...
    def __and__(self, other: Self | Other, /) -> Self: ...
    def __or__(self, other: Self | Other, /) -> Self: ...
    def __neg__(self) -> Self: ...
    def __abs__(self) -> Self: ...
    def __invert__(self) -> Self: ...


class Tensor(np.ndarray):
    """What a type checker sees of a PyTensor variable: formulas use one as they would an array.

    Naming its own class would import PyTensor, and a second array type makes checking each formula exponentially slow.
    """


class _Convertible(Protocol):
    """Such as a pandas column, a NumPy integer or a PyTensor variable."""

    @property
    def ndim(self) -> int: ...


Array = np.ndarray  # or a Tensor. A NumPy scalar has the same methods, and counts as one
Numeric = float | Array
type Numbers = float | _Convertible | Sequence[float | _Convertible | Sequence[float]]  # what a user may pass


def is_symbolic(*values: object) -> bool:
    """Whether any of these is a PyTensor variable."""
    graph = sys.modules.get("pytensor.graph.basic")  # nothing is symbolic before PyTensor is imported
    return graph is not None and any(isinstance(value, graph.Variable) for value in values)


def is_tensor(value: object) -> TypeGuard[Tensor]:
    return is_symbolic(value)


def _module(*values: Numbers) -> ModuleType:
    return sys.modules["pytensor.tensor"] if is_symbolic(*values) else np


def array(value: Numbers) -> Array:
    """As an array or a variable of floats."""
    return _module(value).cast(value, "float64") if is_symbolic(value) else np.asarray(value, float)


class _Elementwise(Protocol):
    def __call__(self, *values: Numeric) -> Array: ...


def _shared(name: str) -> _Elementwise:
    def function(*values: Numeric) -> Array:
        return getattr(_module(*values), name)(*map(array, values))

    function.__name__ = function.__qualname__ = name
    function.__doc__ = f"`numpy.{name}`, for numbers, arrays and PyTensor variables."
    return function


exp, expm1, log1p, sqrt = map(_shared, ["exp", "expm1", "log1p", "sqrt"])
maximum, minimum, cos, sin, arctan2 = map(_shared, ["maximum", "minimum", "cos", "sin", "arctan2"])
absolute = _shared("abs")


def log(x: Numeric) -> Array:
    """The natural logarithm. The log of zero is minus infinity, which is no cause for a warning."""
    with np.errstate(divide="ignore"):
        return _module(x).log(array(x))


def arcsinh(x: Numeric) -> Array:
    """For x ≥ 0."""
    return log(x + sqrt(1 + x * x))


def gammaln(x: Numeric) -> Array:
    """The log of the gamma function."""
    if is_symbolic(x):
        return _module(x).gammaln(array(x))
    from scipy.special import gammaln

    return gammaln(x)


def where(condition: Numeric, a: Numeric, b: Numeric) -> Array:
    """`a` where the condition holds, and `b` elsewhere: the `if` of a formula."""
    condition = condition if is_symbolic(condition) else np.asarray(condition)
    return _module(condition, a, b).where(condition, array(a), array(b))


def branch(condition: Numeric, x: Numeric, safe: float, then: Callable[[Array], Numeric], otherwise: Numeric) -> Array:
    """`then(x)` where the condition holds. Elsewhere `then` sees `safe`, so that no NaN enters a gradient."""
    return where(condition, then(where(condition, x, safe)), otherwise)


def broadcast(*values: Numeric) -> list[Array]:
    arrays = [array(value) for value in values]
    if not any(each.ndim for each in arrays):
        return arrays
    return list(_module(*arrays).broadcast_arrays(*arrays))


def stack(values: Sequence[Numeric]) -> Array:
    return _module(*values).stack(broadcast(*values))


def total(values: Sequence[Numeric]) -> Numeric:
    return reduce(lambda a, b: a + b, values) if len(values) else 0.0


def constant(x: Numeric) -> Array:
    """The same value, with no gradient: for choices, such as quadrature nodes, that the result does not depend on."""
    return sys.modules["pytensor.gradient"].disconnected_grad(x) if is_symbolic(x) else array(x)


def leading(nodes: np.ndarray, *others: Numeric) -> np.ndarray:
    """Put the axes of `nodes` in front of those of the other arrays."""
    return nodes.reshape(nodes.shape + (1,) * max(getattr(other, "ndim", 0) for other in others))


def log1mexp(x: Numeric) -> Array:
    """log(1 - e^x), for x ≤ 0."""
    if is_symbolic(x):
        return _module(x).log1mexp(x)
    near = np.asarray(x) > -np.log(2)
    return branch(near, x, -1.0, lambda x: log(-np.expm1(x)), np.log1p(-np.exp(np.where(near, -1.0, x))))


def softplus(x: Numeric) -> Array:
    """log(1 + e^x)."""
    return _module(x).softplus(x) if is_symbolic(x) else np.logaddexp(0.0, x)


def logistic(x: Numeric) -> Array:
    """The chance with these log odds."""
    return exp(-softplus(-x))


def logsumexp(x: Array) -> Array:
    """The log of the sum of e^x along the first axis."""
    top = constant(x.max(axis=0))
    finite = absolute(top) < np.inf
    terms = exp(where(finite, x, 0.0) - where(finite, top, 0.0))
    return top + log(terms.sum(axis=0))


def logaddexp(*terms: Numeric) -> Array:
    return logsumexp(stack(terms)) if len(terms) > 1 else array(terms[0])


def log_power(base: Numeric, exponent: Numeric) -> Array:
    """log(base^exponent) for base ≥ 0, with 0^0 = 1 and a finite gradient at zero."""
    at_zero = where(exponent > 0, -np.inf, where(exponent < 0, np.inf, 0.0))
    return branch(base > 0, base, 1.0, lambda base: exponent * log(base), at_zero)


def flatten(x: Array) -> Array:
    """Merge the first two axes."""
    return _module(x).join_dims(x, 0, 2) if is_symbolic(x) else np.reshape(x, (-1, *x.shape[2:]))


def concatenate(parts: Sequence[Array]) -> Array:
    return _module(*parts).concatenate(parts)


def take(x: Array, positions: np.ndarray) -> Array:
    """`x[positions]`. Given a bare array of them, PyTensor would look at each in Python."""
    return x[_module(x).constant(positions)] if is_symbolic(x) else x[positions]


def contract(a: Array, b: Numeric) -> Array:
    """The sum of a × b along the first axis."""
    return (b * a).sum(axis=0) if is_symbolic(a, b) else np.einsum("i...,i...->...", a, b, optimize=np.size(b) > 5000)


def floor(x: Numeric) -> Array:
    return _module(x).floor(x)


def last_axis(values: Sequence[Numeric]) -> Array:
    """Stack along a new last axis."""
    return _module(*values).stack(broadcast(*values), axis=-1)


def exp_remainder(x: Numeric, order: int) -> Array:
    """(1 - e^-x) / x for order 1, and 2 (x - 1 + e^-x) / x² for order 2; by their series where they cancel."""
    near = absolute(x) < 0.003
    small = where(near, x, 0.0)
    series: Numeric = 1.0
    for n in range(order + 4, order, -1):
        series = 1 - small * series * (1 / n)
    direct = (lambda x: -expm1(-x) / x) if order == 1 else (lambda x: 2 * (x + expm1(-x)) / (x * x))
    return branch(~near, x, 1.0, direct, series)
