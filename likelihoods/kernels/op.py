"""The PyTensor Op around any kernel, with its gradient and its numba form."""

from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from likelihoods.kernels.jit import source_hash

type _Variables = Sequence[pt.TensorVariable]
type _Shapes = list[tuple[pt.TensorVariable | int, ...]]


class _Kernel(Protocol):
    @property
    def run(self) -> Callable[..., None]: ...
    @property
    def outputs(self) -> int: ...
    @property
    def spec(self) -> tuple[int, ...]: ...
    @property
    def forward(self) -> Callable[..., np.ndarray]: ...
    @property
    def backward(self) -> Callable[..., tuple[np.ndarray, np.ndarray]]: ...


class KernelOp[K: _Kernel](Op):
    __props__ = ("kernel",)

    def __init__(self, kernel: K) -> None:
        self.kernel = kernel

    def __str__(self) -> str:
        return f"{type(self).__name__}{{{self.kernel.run.__name__}}}"

    def make_node(self, *inputs: pt.TensorVariable) -> Apply:
        args, points = (pt.as_tensor(each).astype("float64") for each in inputs)
        return Apply(
            self, [args, points], [pt.tensor(dtype="float64", shape=(self.kernel.outputs, *points.type.shape))]
        )

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        outputs[0][0] = self.kernel.forward(*inputs)

    def infer_shape(self, *context: _Shapes) -> _Shapes:
        return [(self.kernel.outputs, *context[-1][1])]

    def pullback(self, inputs: _Variables, outputs: _Variables, cotangents: _Variables) -> _Variables:
        return _Pullback(self.kernel)(*inputs, *outputs, *cotangents)


class _Pullback(KernelOp[_Kernel]):
    def make_node(self, *inputs: pt.TensorVariable) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type(), inputs[1].type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        outputs[0][0], outputs[1][0] = self.kernel.backward(*inputs)

    def infer_shape(self, *context: _Shapes) -> _Shapes:
        return list(context[-1][:2])

    def pullback(self, inputs: _Variables, outputs: _Variables, cotangents: _Variables) -> _Variables:
        raise NotImplementedError("Kernels have first derivatives only; difference the gradient for a Hessian.")


def _register_for_numba() -> None:
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    @register_funcify_and_cache_key(KernelOp)
    def funcify(op: KernelOp[_Kernel], node: Apply, **_: Any) -> tuple[Callable, str]:
        run, count, spec = op.kernel.run, op.kernel.outputs, np.array(op.kernel.spec, np.int64)

        @numba_njit(fastmath=False)
        def forward(args: np.ndarray, points: np.ndarray) -> np.ndarray:
            a = args.copy().reshape(len(args), -1)
            t = points.copy().reshape(-1, a.shape[1])
            out = np.empty((count, *t.shape))
            run(spec.copy(), a, t, out, out, a, t, False)
            return out.reshape((count, *points.shape))

        @numba_njit(fastmath=False)
        def backward(
            args: np.ndarray, points: np.ndarray, out: np.ndarray, out_bar: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            a = args.copy().reshape(len(args), -1)
            t = points.copy().reshape(-1, a.shape[1])
            shape = (count, *t.shape)
            a_bar, t_bar = np.zeros_like(a), np.zeros_like(t)
            run(spec.copy(), a, t, out.copy().reshape(shape), out_bar.copy().reshape(shape), a_bar, t_bar, True)
            return a_bar.reshape(args.shape), t_bar.reshape(points.shape)

        # PyTensor's default key ignores the kernel's source, and would serve stale code after an upgrade.
        key = (str(op), count, op.kernel.spec, source_hash(run.__module__), source_hash(__name__))
        return backward if isinstance(op, _Pullback) else forward, sha256(repr(key).encode()).hexdigest()


_register_for_numba()
