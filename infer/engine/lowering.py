"""Lower a PyTensor graph to a tape.

Shapes are known here, so each variable is either a constant or an array of memory addresses. Work on constants
is done now. Indexing, reshaping and joining only move addresses about, and cost nothing when the tape runs.

The machine knows only float64. A result of another type is accepted when float64 provably holds the same number.
Whatever cannot be translated faithfully raises `Unsupported`.
"""

import math
from collections.abc import Sequence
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

# Families of PyTensor operations, by name.
# These rearrange their first input, as the others direct.
_MOVES = {"DimShuffle", "Subtensor", "AdvancedSubtensor", "Reshape", "Alloc", "Split", "Repeat"}
_MOVES |= {"JoinDims", "SplitDims"}
# These join all their inputs.
_JOINS = {"Join", "MakeVector"}
# These return their first input unchanged.
_PASS_THROUGH = {"SpecifyShape", "ViewOp", "DeepCopyOp", "TensorFromScalar", "ScalarFromTensor"}
# These return their input, but pass no derivative back.
_DETACHED = {"DisconnectedGrad", "ZeroGrad"}
# Every result of these is an element of an input.
_CHOICES = {"Switch", "Second", "Identity", "Cast", "Clip", "Maximum", "Minimum", "Max"}
_CHOICES |= _MOVES | _JOINS | _PASS_THROUGH | _DETACHED
# These turn numbers into truth values.
_COMPARISONS = {"LT", "LE", "GT", "GE", "EQ", "NEQ", "IsNan", "IsInf"}
# These combine truth values.
_LOGIC = {"AND", "OR", "Invert", "Any", "All"}
# These take any number of operands, in any grouping.
_ASSOCIATIVE = {"Add", "Mul", "Maximum", "Minimum", "AND", "OR"}

_SYNONYMS = {"AND": Code.Minimum, "OR": Code.Maximum}  # since truth values are 0 and 1
_NEUTRAL_OPERAND = {"Add": 0, "Sub": 0, "Mul": 1, "TrueDiv": 1}  # a second operand that changes nothing
_EXACT_INTEGERS = 2**53  # float64 holds every integer below this exactly
_PYTENSOR_MODULES = ("pytensor.tensor.", "pytensor.scalar.", "pytensor.compile.", "pytensor.gradient")


@dataclass(frozen=True)
class _Stored:
    """A value that is only known when the tape runs."""

    places: np.ndarray  # its addresses, in its shape
    opposite: "_Value | None" = None  # if this is the negation of a condition, that condition
    largest: float = math.inf  # if this is not a float64, a bound on its absolute value


type _Value = _Stored | np.ndarray | float  # anything that is not stored is a constant


def lower(inputs: TensorVariable, outputs: Sequence[Array], settings: TensorVariable | None = None) -> Tape:
    """Translate the graph from `inputs` to `outputs` into a tape, or raise `Unsupported`.

    `inputs` and `settings` are symbolic vectors of known length. The settings start as ones.
    """
    recorder = Recorder(inputs.type.shape[0])
    values: dict[Variable, _Value] = {inputs: _Stored(np.arange(recorder.inputs))}
    if settings is not None:
        values[settings] = _Stored(recorder.constant(np.ones(settings.type.shape), shared=False))
    lowering = _Lowering(recorder)
    results = lowering.graph(values, [pt.as_tensor(output) for output in outputs])
    return recorder.finish([lowering.places(result) for result in results])


class _Lowering:
    """Translates the nodes of a graph, one at a time, into calls of a `Recorder`."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder

    def places(self, value: _Value) -> np.ndarray:
        """Return the addresses of a value. A constant is stored first."""
        if isinstance(value, _Stored):
            return value.places
        if np.iscomplexobj(value):
            raise Unsupported("the engine lacks complex numbers")
        return self.recorder.constant(np.asarray(value))

    def graph(self, values: dict[Variable, _Value], outputs: Sequence[Variable]) -> list[_Value]:
        """Return the values of the outputs. `values` starts with those of the inputs, and gains every variable between."""

        def value_of(variable: Variable) -> _Value:
            if isinstance(variable, Constant):
                return variable.data
            if variable not in values:
                raise Unsupported("the engine lacks random and shared variables")
            return values[variable]

        for node in toposort(outputs, blockers=list(values)):
            try:
                results = self.node(node, [value_of(variable) for variable in node.inputs])
                values.update(zip(node.outputs, results, strict=True))
            except Unsupported:
                raise
            except Exception as error:  # no `perform`, say; if the graph itself is at fault, PyTensor will say so
                raise _lacks(node) from error
        return [value_of(output) for output in outputs]

    def node(self, node: Apply, values: list[_Value]) -> list[_Value]:
        """Return the values of a node's outputs from those of its inputs. What can be computed now is not recorded."""
        op = node.op
        name = _name(op)
        varying = [isinstance(value, _Stored) for value in values]
        if isinstance(op, OpFromGraph):
            if any(varying) and _has_custom_gradient(op, varying):
                raise _lacks(node, " with a gradient of its own")
            return self.graph(dict(zip(op.inner_inputs, values, strict=True)), op.inner_outputs)
        if name in _PASS_THROUGH:
            return values[:1]
        if isinstance(op, CheckAndRaise):
            return [self.checked(node, values[0], values[1:])]
        if not any(varying):
            return _perform(node, values)
        if name == "Max" and not _array(values[0]).size:  # of nothing: the least number of its type, or an error
            return _perform(node, [_array(values[0]).astype(node.inputs[0].dtype)])
        if name in ("Shape", "Shape_i"):
            return _perform(node, [self.places(values[0])])
        if name in _MOVES and any(varying[1:]):
            raise _lacks(node, " with an index or shape that depends on a parameter")
        return self.typed(node, name, values, self.translated(node, name, values))

    def typed(self, node: Apply, name: str, values: list[_Value], results: list[_Value]) -> list[_Value]:
        """Make results that were computed in float64 stand for the node's type, or raise `Unsupported` if they cannot."""
        dtype = node.outputs[0].dtype
        largest = math.inf if dtype == "float64" else _largest(node, name, values)
        if "int" in dtype and name in ("Mul", "Neg"):  # integers have no negative zero, and adding zero removes it
            results = [_Stored(self.recorder.elementwise(Code.Add, self.places(results[0]), self.places(0.0)))]
        return [
            replace(result, largest=largest) if isinstance(result, _Stored) else np.asarray(result, dtype)
            for result in results
        ]

    def checked(self, node: Apply, value: _Value, conditions: list[_Value]) -> _Value:
        """Return the value of an assertion: its input if all the conditions hold, and otherwise NaN."""
        may_fail = [condition for condition in conditions if isinstance(condition, _Stored) or not condition]
        if may_fail and node.outputs[0].dtype != "float64":
            raise _lacks(node, f" for {node.outputs[0].dtype}")
        for condition in may_fail:
            value = self.elementwise("Switch", condition, value, np.nan)
        return value

    def translated(self, node: Apply, name: str, values: list[_Value]) -> list[_Value]:
        """Record a node that has at least one stored input, as if all its types were float64."""
        if name in _MOVES:  # PyTensor moves the addresses just as it would move the numbers
            moved = _perform(node, [self.places(values[0]).astype(float), *values[1:]])
            return [_Stored(np.asarray(places, int)) for places in moved]
        if type(node.op) is Elemwise or isinstance(node.op, ScalarOp):
            if name == "Cast" and node.outputs[0].dtype == "bool":
                return [self.elementwise("NEQ", values[0], 0)]
            return [self.elementwise(name, *values)]
        return [_Stored(self.on_whole_arrays(node, name, [self.places(value) for value in values]))]

    def on_whole_arrays(self, node: Apply, name: str, operands: list[np.ndarray]) -> np.ndarray:
        """Record an operation that is not elementwise. It takes and returns addresses."""
        op = node.op
        if type(op) is KernelOp:
            return self.recorder.kernel(op.kernel, *operands)
        if name in _JOINS:
            return np.concatenate(operands, op.axis) if name == "Join" else np.array(operands)
        if name in _DETACHED:
            return self.recorder.elementwise(Code.Detach, operands[0])
        is_product = name == "Dot" or (name == "Blockwise" and _name(op.core_op) == "Dot")
        if is_product and operands[0].shape[-1] == operands[1].shape[-2]:
            rows = operands[0][..., :, None, :]
            columns = np.swapaxes(operands[1], -1, -2)[..., None, :, :]
            return self.recorder.reduce(Code.Dot, rows, columns)
        if name in ("Sum", "Max", "Any", "All"):
            return self.reduction(name, operands[0], op.axis)
        raise _lacks(node)

    def reduction(self, name: str, operand: np.ndarray, axes: Sequence[int] | None) -> np.ndarray:
        """Record a Sum, Max, Any or All over these axes, or over every axis if they are None."""
        if axes is None:
            axes = tuple(range(operand.ndim))
        result_shape = [size for axis, size in enumerate(operand.shape) if axis not in axes]
        count = math.prod(operand.shape[axis] for axis in axes)
        terms = np.moveaxis(operand, axes, range(-len(axes), 0)).reshape(*result_shape, count)
        if count == 1:
            return terms[..., 0]
        reduced = self.recorder.reduce(Code.Max if name == "Max" else Code.Sum, terms)
        if name in _LOGIC:  # the sum has counted the true terms
            required = count if name == "All" else 1
            return self.recorder.elementwise(Code.LE, self.places(required), reduced)
        return reduced

    def elementwise(self, name: str, *values: _Value) -> _Value:
        """Record the elementwise operation of this name, in the simplest form that the machine has."""
        simpler = self.simplified(name, values)
        if simpler is not None:
            return simpler
        rewritten = self.rewritten(name, values)
        if rewritten is not None:
            return rewritten
        if name not in _SYNONYMS and name not in Code.__members__:
            raise NotImplementedError(name)
        code = _SYNONYMS[name] if name in _SYNONYMS else Code[name]
        return _Stored(self.recorder.elementwise(code, *map(self.places, values)))

    def simplified(self, name: str, values: Sequence[_Value]) -> _Value | None:
        """Return the result of an elementwise operation if its operands allow a simpler form, and otherwise None."""
        if name == "Switch":
            condition, if_true, if_false = values
            if isinstance(condition, _Stored):
                if condition.opposite is None:
                    return None
                return self.elementwise("Switch", condition.opposite, if_false, if_true)
            if np.all(condition):
                return _broadcast(if_true, values)
            if not np.any(condition):
                return _broadcast(if_false, values)
            return _Stored(np.where(condition, self.places(if_true), self.places(if_false)))
        if name in _ASSOCIATIVE and len(values) != 2:
            return reduce(lambda left, right: self.elementwise(name, left, right), values)
        if name in ("Add", "Mul") and not isinstance(values[0], _Stored) and isinstance(values[1], _Stored):
            return self.elementwise(name, values[1], values[0])  # a constant goes second, where the next rule looks
        has_constant_second = name in _NEUTRAL_OPERAND and not isinstance(values[1], _Stored)
        if has_constant_second and np.all(values[1] == _NEUTRAL_OPERAND[name]):
            return _broadcast(values[0], values)
        return None

    def rewritten(self, name: str, values: Sequence[_Value]) -> _Value | None:
        """Return the result of an elementwise operation that is written in terms of others, or None for any other."""
        apply = self.elementwise
        first = values[0]
        match name:
            case "Cast" | "Identity":
                return first
            case "Second":
                return _broadcast(values[1], values)
            case "Neg":
                return apply("Mul", first, -1)
            case "Sqr":
                return apply("Mul", first, first)
            case "Reciprocal":
                return apply("TrueDiv", 1, first)
            case "GT":
                return apply("LT", values[1], first)
            case "GE":
                return apply("LE", values[1], first)
            case "Invert":
                return _Stored(self.places(apply("EQ", first, 0)), opposite=first)
            case "IsNan":
                return apply("NEQ", first, first)
            case "IsInf":
                return apply("EQ", apply("Abs", first), np.inf)
            case "Clip":
                _, low, high = values
                is_below = apply("LT", first, low)
                capped = apply("Switch", apply("GT", first, high), high, first)
                return apply("Switch", is_below, low, capped)
        return None


def _array(value: _Value) -> np.ndarray:
    """Return an array with the value's shape: its addresses if it is stored, and otherwise its numbers."""
    return np.asarray(value.places if isinstance(value, _Stored) else value)


def _broadcast(value: _Value, operands: Sequence[_Value]) -> _Value:
    """Return the value in the shape that an elementwise operation on these operands has."""
    shape = np.broadcast_shapes(*(_array(operand).shape for operand in operands))
    broadcast = np.broadcast_to(_array(value), shape)
    return _Stored(broadcast) if isinstance(value, _Stored) else broadcast


def _name(op: Op) -> str:
    """Return an operation's class name.

    One that is not PyTensor's gets its module's name too, so that a namesake or a subclass is not taken for the original.
    """
    kind = type(op.scalar_op if type(op) is Elemwise else op)
    if kind.__module__.startswith(_PYTENSOR_MODULES):
        return kind.__name__
    return f"{kind.__module__}.{kind.__name__}"


def _has_custom_gradient(op: OpFromGraph, varying: list[bool]) -> bool:
    """Say whether the gradient of a wrapped graph, in its varying inputs, may differ from that of the graph inside."""
    if _name(op) in ("XLogY", "XLog1PY"):  # only the gradient in the first operand differs, at zero
        return varying[0]
    overridden = type(op).pullback is not OpFromGraph.pullback and _name(op) not in ("Softmax", "LogSoftmax")
    return overridden or op.pullback_overrides is not None


def _largest(node: Apply, name: str, values: list[_Value]) -> float:
    """Return a bound on the absolute value of a result whose type is not float64.

    Raise `Unsupported` if that type might round the result or wrap it around, since the machine would do neither.
    """
    dtype = np.dtype(node.outputs[0].dtype)
    sources = _source_inputs(name)
    source_types = {variable.dtype for variable in node.inputs[sources]}
    is_logic_on_truth_values = name in _LOGIC and source_types == {"bool"}
    if dtype.kind == "b" and (name in _COMPARISONS or name == "Cast" or is_logic_on_truth_values):
        return 1
    bounds = [_bound_on(value) for value in values[sources]]
    if name in _CHOICES and dtype.kind != "c" and all(np.can_cast(source, dtype) for source in source_types):
        if dtype.kind == "f" or max(bounds) < _EXACT_INTEGERS:
            return max(bounds)
    elif dtype.kind in "bi" and all(np.dtype(source).kind != "f" for source in source_types):
        bound = _bound_on_integer_arithmetic(name, bounds, _array(values[0]).size)
        limit = 1 if dtype.kind == "b" else min(np.iinfo(dtype).max, _EXACT_INTEGERS - 1)
        if bound <= limit:
            return bound
    raise _lacks(node, f" for {dtype}")


def _source_inputs(name: str) -> slice:
    """Return the inputs whose numbers reach an operation's result, as against conditions, indices and shapes."""
    if name in ("Switch", "Second"):
        return slice(1, None)
    if name in _MOVES:
        return slice(1)
    return slice(None)


def _bound_on(value: _Value) -> float:
    """Return a bound on the absolute value of every element."""
    if isinstance(value, _Stored):
        return value.largest
    return float(np.abs(np.asarray(value, float)).max(initial=0))


def _bound_on_integer_arithmetic(name: str, bounds: list[float], elements: int) -> float:
    """Return a bound on a result from those on its operands, of which the first has this many elements."""
    if name in ("Add", "Sub", "Neg", "Abs", "Cast"):
        return sum(bounds)
    if name == "Mul":
        return math.prod(max(bound, 1) for bound in bounds)
    if name == "Sum":
        return bounds[0] * elements
    return math.inf


def _perform(node: Apply, values: Sequence[_Value]) -> list[_Value]:
    """Compute a node's outputs now, by PyTensor's Python implementation."""
    if node.op.destroy_map:  # it would overwrite a constant
        raise _lacks(node, " in place")
    if type(node.op) is Elemwise and node.inputs[0].dtype != "float64":  # or NumPy may choose float16
        node.op.prepare_node(node, None, None, "py")
    results: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):  # a branch that is not taken may be undefined; NaN still reaches the result
        node.op.perform(node, values, results)
    return [result[0] for result in results]


def _lacks(node: Apply, detail: str = "") -> Unsupported:
    """Return the error that names the operation which the engine cannot run."""
    op = getattr(node.op, "core_op", node.op)
    return Unsupported(f"the engine lacks the PyTensor operation {_name(op)}{detail}")
