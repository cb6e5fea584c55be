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
    """A compiled function from one vector of inputs to a list of outputs, all of which are floats.

    The inputs run along the last axis of an array. Any axes before it hold separate points, and lead every result too.
    A program may also read *settings*, such as a weight for each row of a table. They are constants that can be changed
    without compiling again, and no gradient is taken in them. A failed check in the graph gives NaN and not an error.
    """

    @property
    def obstacle(self) -> str | None:
        """A short phrase that says why the graph could not be made a tape, or None if this program is a tape."""

    def __call__(self, inputs: np.ndarray) -> list[np.ndarray]:
        """Return every output at each point."""

    def gradient(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first output, which must be a scalar, and its gradient in the inputs, at each point."""

    def with_settings(self, settings: np.ndarray) -> "Program":
        """Return a copy of the program with these values for its settings. This program is not changed."""


def program_for(inputs: TensorVariable, outputs: Sequence[Array], settings: TensorVariable | None = None) -> Program:
    """Compile the graph from `inputs` to `outputs`: as a tape if that is possible, and otherwise by PyTensor.

    `inputs` and `settings` are symbolic vectors of known length. The settings start as ones.
    """
    obstacle = jit.obstacle()
    if not obstacle:
        try:
            return lower(inputs, outputs, settings)
        except Unsupported as error:
            obstacle = str(error)
    if settings is None:
        settings = pt.vector(shape=(0,))
    floats = [pt.as_tensor(output).astype("float64") for output in outputs]
    return _Fallback(obstacle, [inputs, settings], floats, np.ones(settings.type.shape))


@dataclass(frozen=True, eq=False)
class _Fallback:
    """A `Program` that PyTensor runs, one point at a time. Each of its two functions is compiled on first use."""

    obstacle: str
    arguments: list[TensorVariable]  # the symbolic inputs and settings
    outputs: list[TensorVariable]
    settings: np.ndarray
    # The key says whether the function gives the gradient. The copies that `with_settings` makes share this dictionary.
    functions: dict[bool, "pytensor.compile.Function"] = field(default_factory=dict)

    def __call__(self, inputs: np.ndarray) -> list[np.ndarray]:
        return self._run(inputs, gradient=False)

    def gradient(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._run(inputs, gradient=True)
        return values, gradients

    def with_settings(self, settings: np.ndarray) -> "_Fallback":
        return replace(self, settings=np.array(settings, float))

    def _run(self, inputs: np.ndarray, gradient: bool) -> list[np.ndarray]:
        """Return every output at each point, or with `gradient` the first output and its gradient."""
        batch_shape = np.shape(inputs)[:-1]
        count = int(np.prod(batch_shape))
        size = self.arguments[0].type.shape[0]
        # If there are no points, one is made up to learn the shapes of the results, and is dropped below.
        points = np.array(inputs, float, order="C").reshape(count, size) if count else np.ones((1, size))
        with _LOCK, np.errstate(all="ignore"):  # a branch that is not taken may be undefined
            if gradient not in self.functions:
                outputs = self._with_gradient() if gradient else self.outputs
                self.functions[gradient] = self._compiled(outputs, points[0])
            by_point = [self.functions[gradient](point, self.settings) for point in points]
        by_output = zip(*by_point, strict=True)
        return [np.array(values)[:count].reshape(batch_shape + np.shape(values[0])) for values in by_output]

    def _with_gradient(self) -> list[TensorVariable]:
        """Return the graphs of the first output and of its gradient."""
        try:
            return [self.outputs[0], pytensor.grad(self.outputs[0], self.arguments[0], disconnected_inputs="ignore")]
        except (NullTypeGradError, NotImplementedError) as error:
            raise InputError(
                "Fitting needs the model's gradient, and PyTensor cannot differentiate one of its operations. "
                f"Write that step another way, or fix the parameters that enter it. PyTensor says: {error!r}"
            ) from error

    def _compiled(self, outputs: list[TensorVariable], trial: np.ndarray) -> "pytensor.compile.Function":
        """Compile the outputs with numba or, if that fails at the `trial` point, leave them to run in Python.

        Numba takes seconds to compile, and then runs 20 to 1,000 times faster than Python.
        """
        graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False)
        in2out(_nan_for_failure).rewrite(graph)

        def compile_and_try(mode: str) -> "pytensor.compile.Function":
            function = pytensor.function(self.arguments, graph.outputs, mode=mode, on_unused_input="ignore")
            function.trust_input = True
            function(trial, self.settings)  # numba compiles on the first call
            return function

        with warnings.catch_warnings(), pytensor.config.change_flags(numba__fastmath=False):
            warnings.filterwarnings("ignore", "Numba will use object mode")
            try:
                return compile_and_try("NUMBA")
            except Exception:
                return compile_and_try("FAST_COMPILE")


@node_rewriter([CheckAndRaise])
def _nan_for_failure(_: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Rewrite a check in the graph so that, as on a tape, its failure makes the value NaN."""
    value, *conditions = node.inputs
    if not isinstance(value, TensorVariable) or value.dtype != "float64":
        return None
    passed = pt.all([pt.as_tensor(condition) for condition in conditions])
    return [pt.switch(passed, value, np.nan)]
