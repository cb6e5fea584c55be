"""Helpers shared by the tests."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

import infer
import likelihoods as lk
from infer.engine.lowering import lower

ROOT = Path(__file__).parent.parent
PYTHON_MODE = Mode("py", None)  # PyTensor without compilation


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data, kept outside the repository in ../shared")
    return path


def case(name):
    return ROOT / "tests/cases" / name


def model_from(call):
    """The model that a call such as `Gamma(shape=2, rate=1)` makes, parsed rather than evaluated."""
    named = {}

    def value(node):
        if isinstance(node, ast.Call):
            return getattr(lk, node.func.id)(
                *map(value, node.args), **{each.arg: value(each.value) for each in node.keywords}
            )
        if isinstance(node, ast.Dict):
            return dict(zip(map(value, node.keys), map(value, node.values), strict=True))
        if isinstance(node, ast.NamedExpr):
            return named.setdefault(node.target.id, value(node.value))
        if isinstance(node, ast.Name):
            return named[node.id]
        return [*map(value, node.elts)] if isinstance(node, ast.List) else ast.literal_eval(node)

    return value(ast.parse(call, mode="eval").body)


def _is_erlang(leaf):
    return (
        isinstance(leaf.owner, lk.Gamma) and leaf.path[-1] == "shape" and leaf.value.is_integer() and len(leaf.path) > 1
    )


def _is_tied_weight(leaf):
    return isinstance(leaf.owner, lk.Mixture) and None not in leaf.owner.weights


def freed(model):
    """The model's non-zero numbers as a vector, and a function that makes the model from such a vector."""
    leaves = [
        leaf for leaf in model.walk_leaves() if leaf.value != 0 and not _is_erlang(leaf) and not _is_tied_weight(leaf)
    ]
    return np.array([leaf.value for leaf in leaves]), lambda x: model.with_values(
        {leaf.path: x[n] for n, leaf in enumerate(leaves)}
    )


def gradients(function, at):
    """The gradient of a scalar function by the fitting engine, and by PyTensor."""
    x = pt.vector(shape=(len(at),))
    y = function(x)
    with np.errstate(all="ignore"):  # PyTensor evaluates branches that are not taken
        by_pytensor = pytensor.function([x], pt.grad(y, x, disconnected_inputs="ignore"), mode=PYTHON_MODE)(at)
    return lower(x, [y]).gradient(at)[1], by_pytensor


def differences(function, at, step=1e-4):
    """Fourth-order central differences, with steps relative to each value."""

    def slope(h):
        return (8 * (function(at + h) - function(at - h)) - function(at + 2 * h) + function(at - 2 * h)) / (
            12 * h.sum()
        )

    return np.array([slope(h) for h in np.diag(step * np.abs(at))])


def quiet(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", infer.FitWarning)
        return function(*args, **kwargs)


def fit(*args, **kwargs):
    return quiet(infer.fit, *args, progress=False, **kwargs)


def compare(*args, **kwargs):
    return quiet(infer.compare, *args, progress=False, **kwargs)


def recovers(result, name, truth):
    """Within three standard deviations and 20%: for checks of several parameters, where a 95% interval often misses one."""
    row = result.summary().loc[name]
    return abs(row.estimate - truth) < min(3 * row.sd, 0.2 * abs(truth))


def covers(result, name, truth):
    row = result.summary().loc[name]
    return row.lower < truth < row.upper
