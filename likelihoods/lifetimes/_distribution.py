"""A lifetime as a PyMC distribution."""

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import log as log_transform
from pymc.logprob.abstract import _logccdf
from pytensor.graph.op import Op

from likelihoods import math as xp
from likelihoods.lifetimes.generic import Life, median_near
from likelihoods.math import Array, Tensor


class _Distributed(Life, Protocol):
    def logpdf(self, t: Array) -> Array: ...
    def logcdf(self, t: Array) -> Array: ...
    def logsf(self, t: Array) -> Array: ...
    def draw_times(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array: ...


def random_variable(life: _Distributed, name: str | None, options: dict[str, Any]) -> Tensor:
    symbolic = {leaf.path: leaf.value for leaf in life.walk_leaves() if xp.is_symbolic(leaf.value)}

    def given(values: Iterable[np.ndarray | pt.TensorVariable]) -> _Distributed:
        # PyMC pads parameters with axes of length one, which would cost a kernel call per observation.
        squeezed = [value.squeeze() if value.ndim and all(n == 1 for n in _shape(value)) else value for value in values]
        return life.with_values(dict(zip(symbolic, squeezed, strict=True)))

    def draw(*values: np.ndarray, rng: np.random.Generator, size: Iterable[int] | None) -> np.ndarray:
        shape = np.broadcast_shapes(*map(np.shape, values)) if size is None else tuple(size)
        return np.asarray(given(map(np.asarray, values)).draw_times(shape, rng))

    def median(rv: Tensor, size: Tensor, *values: Tensor) -> Array:
        return pt.zeros_like(rv) + median_near(given(values).curves_at, *values)

    definition = {
        "logp": lambda t, *values: given(values).logpdf(t),
        "logcdf": lambda t, *values: given(values).logcdf(t),
        "random": draw,
        "support_point": median,
        "dtype": "float64",
    }
    if name is None:
        variable = pm.CustomDist.dist(*symbolic.values(), class_name=type(life).__name__, **definition, **options)
    else:
        options = {"default_transform": log_transform, **options}
        variable = pm.CustomDist(name, *symbolic.values(), **definition, **options)

    @_logccdf.register(type(variable.owner.op))
    def logsf(op: Op, t: Tensor, rng: Tensor, size: Tensor, *values: Tensor, **_: Tensor) -> Array:
        return given(values).logsf(t)  # 1 - CDF would lose the far tail of censored data

    return variable


def _shape(value: pt.TensorVariable) -> tuple[int | None, ...]:
    return tuple(value.type.shape if xp.is_symbolic(value) else value.shape)
