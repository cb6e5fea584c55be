"""What the tape declines, the fallback that runs it instead, and tapes in other processes."""

import copy
import dataclasses
import importlib
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import cloudpickle
import numpy as np
import nutpie
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import wrap_py
from pytensor.raise_op import Assert
from pytensor.tensor.elemwise import Elemwise
from scipy import special
from support import PYTHON_MODE, differences

import likelihoods as lk
from infer.engine import bridge, nuts, optimise
from infer.engine.density import Density
from infer.engine.lowering import lower
from infer.engine.program import Unsupported, program_for
from likelihoods.kernels import jit

X = pt.vector("x", shape=(3,))
AT = np.array([-1.7, 0.4, 2.6])
AGES = np.linspace(1, 90, 20)


class Exp(ps.UnaryScalarOp):
    """An operation that has the name of PyTensor's exponential, but doubles its input."""

    resolve_dtypes = type(ps.exp).resolve_dtypes

    def impl(self, x):
        return 2 * x


DECLINED = {
    "operation I0": lambda: pt.i0(X),
    "operation CumOp": lambda: pt.cumsum(X),
    "Cast for int8": lambda: X.astype("int8"),
    "Cast for float32": lambda: X.astype("float32"),
    "Invert for int64": lambda: ~(X > 0).astype("int64"),
    "AND for int64": lambda: (X > 0).sum() & 5,
    "Mul for int8": lambda: (X > 0) * np.int8(100) * np.int8(2),
    "Subtensor with an index": lambda: X[(X > 0).sum()],
    "AdvancedSubtensor with an index": lambda: X[X > 0],
    "shared variables": lambda: X * pytensor.shared(2.0),
    "IfElse": lambda: X * pytensor.ifelse(pt.as_tensor(1) > 0, 2.0, 3.0),
    "test_program.Exp": lambda: Elemwise(Exp())(X),
    "gradient of its own": lambda: OpFromGraph([X], [2 * X], pullback=lambda inputs, outputs, pulls: pulls)(X),
}


@pytest.mark.parametrize("phrase", DECLINED)
def test_what_the_tape_declines_is_named_and_run_by_pytensor(phrase):
    graph = DECLINED[phrase]()
    with pytest.raises(Unsupported, match=phrase):
        lower(X, [graph])
    program = program_for(X, [graph])
    assert phrase in program.obstacle
    np.testing.assert_allclose(program(AT)[0], graph.eval({X: AT}, mode=PYTHON_MODE), rtol=1e-13)


@pytest.mark.parametrize(
    "graph",
    [
        lambda: 1 - (X > 0),
        lambda: 1 / ((X > 0) * -1),
        lambda: pt.clip(X, 1.0, 0.0),
        lambda: pt.sign(pt.log(X)),
        lambda: pt.log(X).max(),
        lambda: X[:0].sum() + pt.any(X[:0]) + pt.all(X[:0]) + X[:0] @ X[:0],
        lambda: pt.concatenate([X > 0, X < 0]),
    ],
)
def test_corners_that_stay_on_the_tape(graph):
    np.testing.assert_array_equal(lower(X, [graph()])(AT)[0], graph().eval({X: AT}, mode=PYTHON_MODE))


def test_gammaln_has_a_slope_below_zero():
    np.testing.assert_allclose(lower(X, [pt.gammaln(X).sum()]).gradient(AT)[1], special.digamma(AT), rtol=1e-12)


def test_the_fallback_answers_as_a_tape_does(monkeypatch, recwarn):
    """The two agree on batches, settings, a failed check, a division by zero and a branch that is not taken."""
    keep = pt.vector(shape=(3,))
    outputs = [(keep * X**2).sum(), pt.switch(X > 0, pt.log(X), 1 / X), Assert()(X, X[0] < 0), 1 / X[1], X > 0, 2.0]
    tape = program_for(X, outputs, keep)
    monkeypatch.setattr(jit, "obstacle", lambda: "a reason")
    fallback = program_for(X, outputs, keep)
    assert (tape.obstacle, fallback.obstacle) == (None, "a reason")
    settings = np.array([0, 2, 1])
    pairs = [(tape, fallback), (tape.with_settings(settings), fallback.with_settings(settings))]

    def answers(program, at):
        return [*program(at), *program.gradient(at)]

    for at in (AT, np.array([[AT, -AT, 0 * AT]] * 2), np.empty((0, 3))):
        for as_tape, as_fallback in pairs:
            for by_tape, by_fallback in zip(answers(as_tape, at), answers(as_fallback, at), strict=True):
                np.testing.assert_allclose(by_fallback, by_tape, rtol=1e-14, strict=True)
    np.testing.assert_array_equal(pickle.loads(cloudpickle.dumps(fallback))(AT)[1], fallback(AT)[1])
    assert not [warning for warning in recwarn if warning.category is RuntimeWarning]


@pytest.mark.slow
def test_the_fallback_differentiates_a_derived_hazard_beside_a_kernel():
    class Summed(lk.Lifetime):
        shape = lk.Parameter(lk.Prior("LogNormal", mu=1, sigma=1))
        rate = lk.Parameter(lk.Prior("LogNormal", mu=-4, sigma=1))

        def cumulative_hazard(self, t):
            return pt.cumsum(pt.stack([pt.gammainc(self.shape, self.rate * t), self.rate * t]), axis=0)[-1]

    shape, rate, other = (pt.exp(X[n]) for n in range(3))
    program = program_for(X, [Summed(shape, rate).logpdf(AGES).sum() + lk.Gamma(other, rate).logsf(AGES).sum()])
    at = np.array([1.0, -3.0, 0.5])
    assert program.obstacle
    np.testing.assert_allclose(program.gradient(at)[1], differences(lambda x: program(x)[0], at), rtol=1e-6)


def test_a_graph_without_a_gradient_has_values_and_one_clear_error():
    program = program_for(X, [wrap_py([pt.dvector], [pt.dvector])(lambda x: 2 * x)(X).sum()])
    assert program(AT)[0] == pytest.approx(2 * AT.sum())
    with pytest.raises(lk.InputError, match="cannot differentiate"):
        program.gradient(AT)


def test_a_density_on_the_fallback_has_its_mode_and_evidence():
    density = Density(program_for(X, [-0.5 * ((pt.cumsum(X) - 1) ** 2).sum()]), np.zeros(3), np.eye(3))
    mode = optimise.maximise(density, AT, 1e-11)
    np.testing.assert_allclose(mode.x, [1, 0, 0], atol=1e-6)
    local = density.around(mode.x, optimise.spread(mode))
    rng = np.random.default_rng(0)
    np.testing.assert_allclose(local.z_of(local.x_of(AT)), AT)
    np.testing.assert_allclose(local(AT)[1], differences(lambda z: local.values(z)[0], AT), rtol=1e-8)
    draws = np.diff(rng.normal(1, 1, (2, 500, 3)), prepend=0)
    value, _ = bridge.log_evidence(density, draws, rng, lambda x: np.ones(x.shape[:-1], bool))
    assert value == pytest.approx(1.5 * np.log(2 * np.pi), abs=0.05)


def with_kernel():
    return [lk.Gamma(pt.exp(X[1]), pt.exp(X[0])).logsf(AGES).sum()]


def sample():
    density = Density(lower(X, [-(X**2).sum()]), np.zeros(3), np.eye(3))
    return nuts.sample(density, AT[None], chains=1, tune=20, draws=20, accept=0.8, seed=0, progress=False)


@pytest.mark.parametrize("broken", [lambda *_: 0, lambda function, _: function.no_such_attribute])
def test_without_addresses_everything_falls_back(monkeypatch, broken):
    wanted = lower(X, with_kernel())(AT)[0]
    monkeypatch.setattr(jit, "address", broken)
    program = program_for(X, with_kernel())
    assert program.obstacle == nuts.obstacle() == "this version of numba is not as expected"
    assert program(AT)[0] == pytest.approx(wanted)
    for attempt in (sample, lambda: lower(X, with_kernel())):
        with pytest.raises(Unsupported, match="numba"):
            attempt()


@pytest.mark.parametrize(
    "module, name, other",
    [
        ("nutpie.compile_pymc", "CompiledPyMCModel", dataclasses.make_dataclass("Model", ["dims"])),
        ("nutpie.compile_pymc", "CompiledPyMCModel", None),
        ("nutpie", "sample", lambda model: None),
    ],
)
def test_a_changed_nutpie_is_noticed(monkeypatch, module, name, other):
    assert nuts.obstacle() is None
    monkeypatch.setattr(importlib.import_module(module), name, other)
    assert "nutpie" in nuts.obstacle()
    with pytest.raises(Unsupported, match="nutpie"):
        sample()


def test_a_trace_that_cannot_be_read_is_unsupported(monkeypatch):
    original = nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda *args, **options: original(*args, **options | {"blocking": True}))
    with pytest.raises(Unsupported, match="nutpie"):
        sample()


def evaluated(pickled):
    return pickle.loads(pickled)(AT)


def test_a_density_with_a_kernel_runs_in_another_process():
    density = Density(lower(X, with_kernel()), np.zeros(3), np.eye(3))
    assert density.tape.kernels
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(evaluated, [pickle.dumps(density), cloudpickle.dumps(density)]))
    for result in [*results, copy.deepcopy(density)(AT)]:
        np.testing.assert_array_equal(np.hstack(result), np.hstack(density(AT)))
