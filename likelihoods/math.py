"""Functions that take NumPy arrays or PyTensor variables alike, so that a formula is written once."""

import sys
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

__all__ = ["exp", "expm1", "gammaln", "log", "log1p", "sqrt", "where"]

Array = Any  # a number, a NumPy array or a PyTensor variable


def is_symbolic(*values: Any) -> bool:
    graph = sys.modules.get("pytensor.graph.basic")  # nothing is symbolic before PyTensor is imported
    return graph is not None and any(isinstance(value, graph.Variable) for value in values)


def _module(*values: Any) -> Any:
    return sys.modules["pytensor.tensor"] if is_symbolic(*values) else np


def array(value: Any) -> Array:
    return value.astype("float64") if is_symbolic(value) else np.asarray(value, float)


def _shared(name: str) -> Callable[..., Array]:
    def function(*values: Array) -> Array:
        return getattr(_module(*values), name)(*map(array, values))

    function.__name__ = name
    return function


exp, expm1, log1p, sqrt = map(_shared, ["exp", "expm1", "log1p", "sqrt"])
maximum, minimum, cos, sin, arctan2 = map(_shared, ["maximum", "minimum", "cos", "sin", "arctan2"])


def log(x: Array) -> Array:
    """The natural logarithm. The log of zero is minus infinity, which is no cause for a warning."""
    with np.errstate(divide="ignore"):
        return _module(x).log(array(x))


def arcsinh(x: Array) -> Array:
    """For x ≥ 0."""
    return log(x + sqrt(1 + x * x))


def gammaln(x: Array) -> Array:
    if is_symbolic(x):
        return _module(x).gammaln(array(x))
    from scipy.special import gammaln

    return gammaln(x)


def where(condition: Array, a: Array, b: Array) -> Array:
    condition = condition if is_symbolic(condition) else np.asarray(condition)
    return _module(condition, a, b).where(condition, array(a), array(b))


def branch(condition: Array, x: Array, safe: float, then: Callable[[Array], Array], otherwise: Array) -> Array:
    """`then(x)` where the condition holds. Elsewhere `then` sees `safe`, so that no NaN enters a gradient."""
    return where(condition, then(where(condition, x, safe)), otherwise)


def broadcast(*values: Array) -> list[Array]:
    arrays = [array(value) for value in values]
    if len({np.ndim(each) if not is_symbolic(each) else each.ndim for each in arrays} - {0}) == 0:
        return arrays
    return list(_module(*arrays).broadcast_arrays(*arrays))


def stack(values: Sequence[Array]) -> Array:
    return _module(*values).stack(broadcast(*values))


def total(values: Sequence[Array]) -> Array:
    return reduce(lambda a, b: a + b, values) if len(values) else 0.0


def constant(x: Array) -> Array:
    """The same value, with no gradient: for choices, such as quadrature nodes, that the result does not depend on."""
    return sys.modules["pytensor.gradient"].disconnected_grad(x) if is_symbolic(x) else x


def leading(nodes: np.ndarray, *others: Array) -> np.ndarray:
    """Put the axes of `nodes` in front of those of the other arrays."""
    return nodes.reshape(nodes.shape + (1,) * max(getattr(other, "ndim", 0) for other in others))


def log1mexp(x: Array) -> Array:
    """log(1 - e^x), for x ≤ 0."""
    if is_symbolic(x):
        return _module(x).log1mexp(x)
    near = np.asarray(x) > -np.log(2)
    return branch(near, x, -1.0, lambda x: log(-np.expm1(x)), np.log1p(-np.exp(np.where(near, -1.0, x))))


def softplus(x: Array) -> Array:
    """log(1 + e^x)."""
    return _module(x).softplus(x) if is_symbolic(x) else np.logaddexp(0.0, x)


def logistic(x: Array) -> Array:
    """The chance with these log odds."""
    return exp(-softplus(-x))


def logsumexp(x: Array) -> Array:
    """The log of the sum of e^x along the first axis."""
    top = constant(x.max(axis=0))
    finite = abs(top) < np.inf
    terms = exp(where(finite, x, 0.0) - where(finite, top, 0.0))
    return top + log(terms.sum(axis=0))


def logaddexp(*terms: Array) -> Array:
    return logsumexp(stack(terms)) if len(terms) > 1 else terms[0]


def log_power(base: Array, exponent: Array) -> Array:
    """log(base^exponent) for base ≥ 0, with 0^0 = 1 and a finite gradient at zero."""
    at_zero = where(exponent > 0, -np.inf, where(exponent < 0, np.inf, 0.0))
    return branch(base > 0, base, 1.0, lambda base: exponent * log(base), at_zero)


def flatten(x: Array) -> Array:
    """Merge the first two axes."""
    return _module(x).join_dims(x, 0, 2) if is_symbolic(x) else x.reshape(-1, *x.shape[2:])


def concatenate(parts: Sequence[Array]) -> Array:
    return _module(*parts).concatenate(parts)


def contract(a: Array, b: Array) -> Array:
    """The sum of a × b along the first axis."""
    return (b * a).sum(axis=0) if is_symbolic(a, b) else np.einsum("i...,i...->...", a, b, optimize=np.size(b) > 5000)


def floor(x: Array) -> Array:
    return _module(x).floor(x)


def last_axis(values: Sequence[Array]) -> Array:
    """Stack along a new last axis."""
    return _module(*values).stack(broadcast(*values), axis=-1)


def exp_remainder(x: Array, order: int) -> Array:
    """(1 - e^-x) / x for order 1, and 2 (x - 1 + e^-x) / x² for order 2; by their series where they cancel."""
    near = abs(array(x)) < 0.003
    small, series = where(near, x, 0.0), 1.0
    for n in range(order + 4, order, -1):
        series = 1 - small * series * (1 / n)
    direct = (lambda x: -expm1(-x) / x) if order == 1 else (lambda x: 2 * (x + expm1(-x)) / (x * x))
    return branch(~near, x, 1.0, direct, series)
