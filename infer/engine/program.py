"""Run any graph: as a tape where the engine can, and otherwise through PyTensor, which is slower to start and to run."""

import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Apply, FunctionGraph, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from infer.engine.lowering import lower
from infer.engine.tape import Unsupported
from likelihoods import InputError
from likelihoods.kernels import jit
from likelihoods.math import Array

__all__ = ["Program", "Unsupported", "program_for"]

_LOCK = threading.RLock()  # a PyTensor function keeps its arguments and results in itself


class Program(Protocol):
    """A function of a vector. Inputs run along the last axis; any axes before it lead every result too."""

    @property
    def obstacle(self) -> str | None:
        """Why this is not a tape, as a short phrase. None if it is one."""

    def __call__(self, inputs: np.ndarray) -> list[np.ndarray]:
        """Every output."""

    def gradient(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first output, a scalar, and its gradient."""

    def with_settings(self, settings: np.ndarray) -> "Program":
        """The same program with other values for its settings."""


def program_for(inputs: TensorVariable, outputs: Sequence[Array], settings: TensorVariable | None = None) -> Program:
    """A program from a vector of known length to the outputs. `settings`, another such vector, starts as ones."""
    if not (obstacle := jit.obstacle()):
        try:
            return lower(inputs, outputs, settings)
        except Unsupported as error:
            obstacle = str(error)
    settings = pt.vector(shape=(0,)) if settings is None else settings
    floats = [pt.as_tensor(each).astype("float64") for each in outputs]
    return _Fallback(obstacle, [inputs, settings], floats, np.ones(settings.type.shape))


@dataclass(frozen=True, eq=False)
class _Fallback:
    obstacle: str
    arguments: list[TensorVariable]
    outputs: list[TensorVariable]
    settings: np.ndarray
    functions: dict[bool, "pytensor.compile.Function"] = field(default_factory=dict)  # shared by `with_settings`

    def __call__(self, inputs: np.ndarray) -> list[np.ndarray]:
        return self._run(inputs, gradient=False)

    def gradient(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._run(inputs, gradient=True)
        return values, gradients

    def with_settings(self, settings: np.ndarray) -> "_Fallback":
        return replace(self, settings=np.array(settings, float))

    def _run(self, inputs: np.ndarray, gradient: bool) -> list[np.ndarray]:
        batch, size = np.shape(inputs)[:-1], self.arguments[0].type.shape[0]
        count = int(np.prod(batch))
        rows = np.array(inputs, float, order="C").reshape(count, size) if count else np.ones((1, size))  # for shapes
        with _LOCK, np.errstate(all="ignore"):  # a branch that is not taken may be undefined
            if gradient not in self.functions:
                self.functions[gradient] = self._compiled(self._with_gradient() if gradient else self.outputs, rows[0])
            results = [self.functions[gradient](row, self.settings) for row in rows]
        return [np.array(each)[:count].reshape(batch + np.shape(each[0])) for each in zip(*results, strict=True)]

    def _with_gradient(self) -> list[TensorVariable]:
        try:
            return [self.outputs[0], pytensor.grad(self.outputs[0], self.arguments[0], disconnected_inputs="ignore")]
        except (NullTypeGradError, NotImplementedError) as error:
            raise InputError(
                "Fitting needs the model's gradient, and PyTensor cannot differentiate one of its operations. "
                f"Write that step another way, or fix the parameters that enter it. PyTensor says: {error!r}"
            ) from error

    def _compiled(self, outputs: list[TensorVariable], trial: np.ndarray) -> "pytensor.compile.Function":
        """By numba, which takes seconds and then runs 20 to 1,000 times faster than Python; failing that, in Python."""
        graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False)
        in2out(_nan_for_failure).rewrite(graph)

        def tried(mode: str) -> "pytensor.compile.Function":
            function = pytensor.function(self.arguments, graph.outputs, mode=mode, on_unused_input="ignore")
            function.trust_input = True
            function(trial, self.settings)  # numba compiles on the first call
            return function

        with warnings.catch_warnings(), pytensor.config.change_flags(numba__fastmath=False):
            warnings.filterwarnings("ignore", "Numba will use object mode")
            try:
                return tried("NUMBA")
            except Exception:
                return tried("FAST_COMPILE")


@node_rewriter([CheckAndRaise])
def _nan_for_failure(_: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """As on a tape, a failed check makes the value NaN."""
    value, *conditions = node.inputs
    if not isinstance(value, TensorVariable) or value.dtype != "float64":
        return None
    return [pt.switch(pt.all([pt.as_tensor(each) for each in conditions]), value, np.nan)]
