"""Lower a PyTensor graph to a tape.

Shapes are known here, so each variable is either a constant or an array of memory addresses. Work on constants
is done now. Indexing, reshaping and joining only move addresses about, and cost nothing when the tape runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from infer.engine.instructions import Code
from infer.engine.recorder import Recorder
from infer.engine.tape import Tape
from likelihoods import InputError
from likelihoods.kernels.op import KernelOp

# Operations that rearrange their first input; those that rearrange them all; those that pass one through.
_MOVES = {
    "DimShuffle",
    "Subtensor",
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "Reshape",
    "Alloc",
    "Split",
    "Repeat",
}
_MOVES |= {"JoinDims", "SplitDims"}
_JOINS = {"Join", "MakeVector"}
_SAME = {"SpecifyShape", "ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor"}
_SYNONYMS = {
    "AND": Code.Minimum,
    "OR": Code.Maximum,
    "ScalarMaximum": Code.Maximum,
    "ScalarMinimum": Code.Minimum,
}


@dataclass(frozen=True)
class _Stored:
    """A value that is only known when the tape runs."""

    places: np.ndarray
    opposite: Any = None  # of a condition that is another's negation


def lower(inputs: Any, outputs: Sequence[Any], settings: Any = None) -> Tape:
    """A tape from a vector of known length to the outputs. `settings`, another such vector, starts as ones."""
    recorder = Recorder(inputs.type.shape[0])
    known = {inputs: _Stored(np.arange(recorder.inputs))}
    if settings is not None:
        known[settings] = _Stored(recorder.constant(np.ones(settings.type.shape), shared=False))
    lowering = _Lowering(recorder)
    return recorder.finish([lowering.places(each) for each in lowering.graph(known, [*map(pt.as_tensor, outputs)])])


class _Lowering:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def places(self, value: Any) -> np.ndarray:
        return value.places if isinstance(value, _Stored) else self.recorder.constant(value)

    def graph(self, known: dict[Any, Any], outputs: Sequence[Any]) -> list[Any]:
        def value(variable: Any) -> Any:
            return variable.data if isinstance(variable, Constant) else known[variable]

        for node in toposort(outputs, blockers=list(known)):
            known.update(zip(node.outputs, self.node(node, [*map(value, node.inputs)]), strict=True))
        return [*map(value, outputs)]

    def node(self, node: Any, values: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, OpFromGraph):
            return self.graph(dict(zip(op.inner_inputs, values, strict=True)), op.inner_outputs)
        if name in _SAME:
            return values[:1]
        if isinstance(op, CheckAndRaise):  # a failed check makes the value NaN
            passed = reduce(lambda a, b: self.elementwise("AND", [a, b]), values[1:])
            return [self.elementwise("Switch", [passed, values[0], np.nan])]
        if not any(isinstance(value, _Stored) for value in values):
            return _perform(node, values)
        if name in ("Shape", "Shape_i"):
            return _perform(node, [values[0].places])
        if name in _MOVES | _JOINS:
            moved = len(values) if name in _JOINS else 1
            data = [self.places(value).astype(float) for value in values[:moved]]
            if name == "MakeVector":
                return [_Stored(np.array(data, int))]
            return [_Stored(np.asarray(each, int)) for each in _perform(node, data + values[moved:])]
        if isinstance(op, Elemwise):
            return [self.elementwise(type(op.scalar_op).__name__, values, node.outputs[0].dtype)]
        return [_Stored(self.whole(node, name, [*map(self.places, values)]))]

    def whole(self, node: Any, name: str, places: list[np.ndarray]) -> np.ndarray:
        """Operations that combine many elements."""
        op, x, record = node.op, places[0], self.recorder
        if type(op) is KernelOp:
            return record.kernel(op.kernel, *places)
        if name == "DisconnectedGrad":
            return record.each(Code.Detach, x)
        if name == "Dot" or type(getattr(op, "core_op", None)).__name__ == "Dot":
            return record.reduce(Code.Dot, x[..., :, None, :], np.swapaxes(places[1], -1, -2)[..., None, :, :])
        if isinstance(op, CAReduce) and name in ("Sum", "Max", "Any", "All"):
            axes = tuple(range(x.ndim)) if op.axis is None else op.axis
            kept = [size for axis, size in enumerate(x.shape) if axis not in axes]
            x = np.moveaxis(x, axes, range(-len(axes), 0)).reshape(*kept, int(np.prod([x.shape[a] for a in axes])))
            if name == "All":
                return record.each(Code.EQ, record.reduce(Code.Sum, x), record.constant(np.array(x.shape[-1])))
            return x[..., 0] if x.shape[-1] == 1 else record.reduce(Code.Sum if name == "Sum" else Code.Max, x)
        raise _unsupported(str(op))

    def elementwise(self, name: str, values: list[Any], dtype: str = "float64") -> Any:
        def spread(value: Any) -> Any:
            shape = np.broadcast_shapes(*(np.shape(getattr(each, "places", each)) for each in values))
            stored = isinstance(value, _Stored)
            return _Stored(np.broadcast_to(value.places, shape)) if stored else np.broadcast_to(value, shape)

        def call(name: str, *operands: Any) -> Any:
            return self.elementwise(name, list(operands))

        x = values[0]
        if name == "Switch" and getattr(x, "opposite", None) is not None:
            return call(name, x.opposite, values[2], values[1])
        if name == "Switch" and not isinstance(x, _Stored):
            if np.all(x) or not np.any(x):
                return spread(values[1 if np.all(x) else 2])
            return _Stored(np.where(x, self.places(values[1]), self.places(values[2])))
        if name == "AND" and not any(isinstance(value, _Stored) for value in values):
            return np.logical_and(*values)
        if name in ("Add", "Mul") and len(values) != 2:
            return reduce(lambda a, b: call(name, a, b), values)
        if name in ("Add", "Mul") and not isinstance(x, _Stored) and isinstance(values[1], _Stored):
            return call(name, values[1], x)
        neutral = {"Add": 0, "Sub": 0, "Mul": 1, "TrueDiv": 1}.get(name)
        if neutral is not None and not isinstance(values[1], _Stored) and np.all(values[1] == neutral):
            return spread(x)
        if name == "Cast" and dtype != "float64":
            return x if dtype == "float32" else call("NEQ", x, 0) if dtype == "bool" else call("Floor", x)
        rewritten: dict[str, Callable[[], Any]] = {
            "Cast": lambda: x,
            "Identity": lambda: x,
            "Second": lambda: spread(values[1]),
            "Neg": lambda: call("Mul", x, -1),
            "Sqr": lambda: call("Mul", x, x),
            "Reciprocal": lambda: call("TrueDiv", 1, x),
            "GT": lambda: call("LT", values[1], x),
            "GE": lambda: call("LE", values[1], x),
            "Invert": lambda: _Stored(call("EQ", x, 0).places, opposite=x),
            "IsNan": lambda: call("NEQ", x, x),
            "IsInf": lambda: call("EQ", call("Abs", x), np.inf),
            "Clip": lambda: call("Minimum", call("Maximum", x, values[1]), values[2]),
        }
        if name in rewritten:
            return rewritten[name]()
        if name not in _SYNONYMS and name not in Code.__members__:
            raise _unsupported(name)
        return _Stored(self.recorder.each(_SYNONYMS.get(name) or Code[name], *map(self.places, values)))


def _perform(node: Any, values: list[Any]) -> list[Any]:
    results: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):  # a branch that is not taken may be undefined; NaN still reaches the result
        node.op.perform(node, values, results)
    return [result[0] for result in results]


def _unsupported(name: str) -> InputError:
    return InputError(
        f"The model uses the PyTensor operation {name}, which infer.fit cannot run. Write it with likelihoods.math, "
        "or sample it in your own PyMC model through .distribution()."
    )
