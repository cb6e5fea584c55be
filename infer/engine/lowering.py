"""Lower a PyTensor graph to a tape.

Shapes are known here, so each variable is either a constant or an array of memory addresses. Work on constants
is done now. Indexing, reshaping and joining only move addresses about, and cost nothing when the tape runs.

The machine knows only float64. A result of another type is accepted when float64 provably holds the same number.
Whatever cannot be translated faithfully raises `Unsupported`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import ScalarOp
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import Elemwise

from infer.engine.instructions import Code
from infer.engine.recorder import Recorder
from infer.engine.tape import Tape, Unsupported
from likelihoods.kernels.op import KernelOp
from likelihoods.math import Array

# Operations that rearrange their first input; those that rearrange them all; those that pass one through.
_MOVES = {"DimShuffle", "Subtensor", "AdvancedSubtensor", "Reshape", "Alloc", "Split", "Repeat"}
_MOVES |= {"JoinDims", "SplitDims"}
_JOINS = {"Join", "MakeVector"}
_SAME = {"SpecifyShape", "ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor"}
_DETACHED = {"DisconnectedGrad", "ZeroGrad"}
# Operations whose every result is an element of an input; those that answer a question; those on truth values.
_CHOICES = {"Switch", "Second", "Identity", "Cast", "Clip", "Maximum", "Minimum", "Max"}
_CHOICES |= _MOVES | _JOINS | _SAME | _DETACHED
_QUESTIONS = {"LT", "LE", "GT", "GE", "EQ", "NEQ", "IsNan", "IsInf"}
_LOGIC = {"AND", "OR", "Invert", "Any", "All"}
_SYNONYMS = {"AND": Code.Minimum, "OR": Code.Maximum}


@dataclass(frozen=True)
class _Stored:
    """A value that is only known when the tape runs."""

    places: np.ndarray
    opposite: "_Value | None" = None  # of a condition that is another's negation
    largest: float = math.inf  # of an integer: a bound on its size


type _Value = _Stored | np.ndarray | float


def lower(inputs: TensorVariable, outputs: Sequence[Array], settings: TensorVariable | None = None) -> Tape:
    """A tape from a vector of known length to the outputs. `settings`, another such vector, starts as ones."""
    recorder = Recorder(inputs.type.shape[0])
    known: dict[Variable, _Value] = {inputs: _Stored(np.arange(recorder.inputs))}
    if settings is not None:
        known[settings] = _Stored(recorder.constant(np.ones(settings.type.shape), shared=False))
    lowering = _Lowering(recorder)
    return recorder.finish([lowering.places(each) for each in lowering.graph(known, [*map(pt.as_tensor, outputs)])])


class _Lowering:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def places(self, value: _Value) -> np.ndarray:
        if isinstance(value, _Stored):
            return value.places
        if np.iscomplexobj(value):
            raise Unsupported("the engine lacks complex numbers")
        return self.recorder.constant(np.asarray(value))

    def graph(self, known: dict[Variable, _Value], outputs: Sequence[Variable]) -> list[_Value]:
        def value(variable: Variable) -> _Value:
            if isinstance(variable, Constant):
                return variable.data
            if variable not in known:
                raise Unsupported("the engine lacks random and shared variables")
            return known[variable]

        for node in toposort(outputs, blockers=list(known)):
            try:
                known.update(zip(node.outputs, self.node(node, [*map(value, node.inputs)]), strict=True))
            except Unsupported:
                raise
            except Exception as error:  # no `perform`, say; if the graph itself is at fault, PyTensor will say so
                raise _lacks(node) from error
        return [*map(value, outputs)]

    def node(self, node: Apply, values: list[_Value]) -> list[_Value]:
        op, name = node.op, _name(node.op)
        varying = [isinstance(value, _Stored) for value in values]
        if isinstance(op, OpFromGraph):
            if any(varying) and _has_own_gradient(op, varying):
                raise _lacks(node, " with a gradient of its own")
            return self.graph(dict(zip(op.inner_inputs, values, strict=True)), op.inner_outputs)
        if name in _SAME:
            return values[:1]
        if isinstance(op, CheckAndRaise):
            return [self.checked(node, values[0], values[1:])]
        if not any(varying):
            return _perform(node, values)
        if name == "Max" and not _array(values[0]).size:  # the least number of its type, or an error
            return _perform(node, [_array(values[0]).astype(node.inputs[0].dtype)])
        if name in ("Shape", "Shape_i"):
            return _perform(node, [self.places(values[0])])
        if name in _MOVES and any(varying[1:]):
            raise _lacks(node, " with an index or shape that depends on a parameter")
        found, dtype = self.translated(node, name, values), node.outputs[0].dtype
        largest = math.inf if dtype == "float64" else _largest(node, name, values)
        if "int" in dtype and name in ("Mul", "Neg"):  # integers have no negative zero
            found = [_Stored(self.recorder.each(Code.Add, self.places(found[0]), self.places(0.0)))]
        return [
            replace(each, largest=largest) if isinstance(each, _Stored) else np.asarray(each, dtype) for each in found
        ]

    def checked(self, node: Apply, value: _Value, conditions: list[_Value]) -> _Value:
        """A failed check makes the value NaN."""
        doubts = [each for each in conditions if isinstance(each, _Stored) or not each]
        if doubts and node.outputs[0].dtype != "float64":
            raise _lacks(node, f" for {node.outputs[0].dtype}")
        return reduce(lambda value, passed: self.elementwise("Switch", [passed, value, np.nan]), doubts, value)

    def translated(self, node: Apply, name: str, values: list[_Value]) -> list[_Value]:
        if name in _MOVES:
            moved = _perform(node, [self.places(values[0]).astype(float), *values[1:]])
            return [_Stored(np.asarray(each, int)) for each in moved]
        if type(node.op) is Elemwise or isinstance(node.op, ScalarOp):
            to_bool = name == "Cast" and node.outputs[0].dtype == "bool"
            return [self.elementwise("NEQ", [values[0], 0]) if to_bool else self.elementwise(name, values)]
        return [_Stored(self.whole(node, name, [*map(self.places, values)]))]

    def whole(self, node: Apply, name: str, places: list[np.ndarray]) -> np.ndarray:
        """Operations that combine many elements."""
        op, x, record = node.op, places[0], self.recorder
        if type(op) is KernelOp:
            return record.kernel(op.kernel, *places)
        if name in _JOINS:
            return np.concatenate(places, op.axis) if name == "Join" else np.array(places)
        if name in _DETACHED:
            return record.each(Code.Detach, x)
        is_product = name == "Dot" or (name == "Blockwise" and _name(op.core_op) == "Dot")
        if is_product and x.shape[-1] == places[1].shape[-2]:
            return record.reduce(Code.Dot, x[..., :, None, :], np.swapaxes(places[1], -1, -2)[..., None, :, :])
        if name not in ("Sum", "Max", "Any", "All"):
            raise _lacks(node)
        axes = tuple(range(x.ndim)) if op.axis is None else op.axis
        kept = [size for axis, size in enumerate(x.shape) if axis not in axes]
        x = np.moveaxis(x, axes, range(-len(axes), 0)).reshape(*kept, math.prod(x.shape[axis] for axis in axes))
        if x.shape[-1] == 1:
            return x[..., 0]
        found = record.reduce(Code.Max if name == "Max" else Code.Sum, x)
        if name in _LOGIC:
            return record.each(Code.LE, self.places(x.shape[-1] if name == "All" else 1), found)
        return found

    def elementwise(self, name: str, values: list[_Value]) -> _Value:
        def spread(value: _Value) -> _Value:
            shape = np.broadcast_shapes(*(np.shape(_array(each)) for each in values))
            wide = np.broadcast_to(_array(value), shape)
            return _Stored(wide) if isinstance(value, _Stored) else wide

        def call(name: str, *operands: _Value) -> _Value:
            return self.elementwise(name, list(operands))

        x = values[0]
        if name == "Switch" and isinstance(x, _Stored) and x.opposite is not None:
            return call(name, x.opposite, values[2], values[1])
        if name == "Switch" and not isinstance(x, _Stored):
            if np.all(x) or not np.any(x):
                return spread(values[1 if np.all(x) else 2])
            return _Stored(np.where(x, self.places(values[1]), self.places(values[2])))
        if name in ("Add", "Mul", "Maximum", "Minimum", "AND", "OR") and len(values) != 2:
            return reduce(lambda a, b: call(name, a, b), values)
        if name in ("Add", "Mul") and not isinstance(x, _Stored) and isinstance(values[1], _Stored):
            return call(name, values[1], x)
        neutral = {"Add": 0, "Sub": 0, "Mul": 1, "TrueDiv": 1}.get(name)
        if neutral is not None and not isinstance(values[1], _Stored) and np.all(values[1] == neutral):
            return spread(x)
        rewritten: dict[str, Callable[[], _Value]] = {
            "Cast": lambda: x,
            "Identity": lambda: x,
            "Second": lambda: spread(values[1]),
            "Neg": lambda: call("Mul", x, -1),
            "Sqr": lambda: call("Mul", x, x),
            "Reciprocal": lambda: call("TrueDiv", 1, x),
            "GT": lambda: call("LT", values[1], x),
            "GE": lambda: call("LE", values[1], x),
            "Invert": lambda: _Stored(self.places(call("EQ", x, 0)), opposite=x),
            "IsNan": lambda: call("NEQ", x, x),
            "IsInf": lambda: call("EQ", call("Abs", x), np.inf),
            "Clip": lambda: call(
                "Switch", call("LT", x, values[1]), values[1], call("Switch", call("GT", x, values[2]), values[2], x)
            ),
        }
        if name in rewritten:
            return rewritten[name]()
        if name not in _SYNONYMS and name not in Code.__members__:
            raise NotImplementedError(name)
        return _Stored(self.recorder.each(_SYNONYMS.get(name) or Code[name], *map(self.places, values)))


def _array(value: _Value) -> np.ndarray:
    return np.asarray(value.places if isinstance(value, _Stored) else value)


def _name(op: Op) -> str:
    """The name of PyTensor's own operation. Another of the same name, or a subclass, keeps its module's name too."""
    kind = type(op.scalar_op if type(op) is Elemwise else op)
    own = kind.__module__.startswith(("pytensor.tensor.", "pytensor.scalar.", "pytensor.compile.", "pytensor.gradient"))
    return kind.__name__ if own else f"{kind.__module__}.{kind.__name__}"


def _has_own_gradient(op: OpFromGraph, varying: list[bool]) -> bool:
    """Whether its gradient may differ from that of the graph inside it."""
    if _name(op) in ("XLogY", "XLog1PY"):  # only that in the first operand does, at zero
        return varying[0]
    overridden = type(op).pullback is not OpFromGraph.pullback and _name(op) not in ("Softmax", "LogSoftmax")
    return overridden or op.pullback_overrides is not None


def _largest(node: Apply, name: str, values: list[_Value]) -> float:
    """A bound on a result that is not float64. Raises `Unsupported` if its type would round it or wrap it around."""
    dtype = np.dtype(node.outputs[0].dtype)
    data = slice(1, None) if name in ("Switch", "Second") else slice(1) if name in _MOVES else slice(None)
    types = {each.dtype for each in node.inputs[data]}
    if dtype.kind == "b" and (name in _QUESTIONS or name == "Cast" or (name in _LOGIC and types == {"bool"})):
        return 1
    sizes = [each.largest if isinstance(each, _Stored) else _size(each) for each in values[data]]
    if name in _CHOICES and dtype.kind != "c" and all(np.can_cast(each, dtype) for each in types):
        if dtype.kind == "f" or max(sizes) < 2**53:
            return max(sizes)
    elif dtype.kind in "bi" and all(np.dtype(each).kind != "f" for each in types):
        bounds = dict.fromkeys(("Add", "Sub", "Neg", "Abs", "Cast"), sum(sizes))
        bounds |= {"Mul": math.prod(max(size, 1) for size in sizes), "Sum": sizes[0] * _array(values[0]).size}
        if bounds.get(name, math.inf) <= (1 if dtype.kind == "b" else min(np.iinfo(dtype).max, 2**53 - 1)):
            return bounds[name]
    raise _lacks(node, f" for {dtype}")


def _size(constant: np.ndarray | float) -> float:
    return float(np.abs(np.asarray(constant, float)).max(initial=0))


def _perform(node: Apply, values: Sequence[_Value]) -> list[_Value]:
    if node.op.destroy_map:  # it would overwrite a constant
        raise _lacks(node, " in place")
    if type(node.op) is Elemwise and node.inputs[0].dtype != "float64":  # or NumPy may choose float16
        node.op.prepare_node(node, None, None, "py")
    results: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):  # a branch that is not taken may be undefined; NaN still reaches the result
        node.op.perform(node, values, results)
    return [result[0] for result in results]


def _lacks(node: Apply, detail: str = "") -> Unsupported:
    return Unsupported(f"the engine lacks the PyTensor operation {_name(getattr(node.op, 'core_op', node.op))}{detail}")
