"""The PyTensor Op around any kernel, with its gradient and its numba form."""

from hashlib import sha256
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from likelihoods.kernels.jit import source_hash
from likelihoods.kernels.kernel import Kernel


class KernelOp(Op):
    __props__ = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def __str__(self) -> str:
        return f"{type(self).__name__}{{{self.kernel.run.__name__}}}"

    def make_node(self, args: Any, points: Any) -> Apply:
        args, points = (pt.as_tensor(each).astype("float64") for each in (args, points))
        return Apply(
            self,
            [args, points],
            [pt.tensor(dtype="float64", shape=(self.kernel.outputs, *points.type.shape))],
        )

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.kernel.forward(*inputs)

    def infer_shape(self, *context: Any) -> list[Any]:
        return [(self.kernel.outputs, *context[-1][1])]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return _Pullback(self.kernel)(*inputs, *outputs, *cotangents)


class _Pullback(KernelOp):
    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type(), inputs[1].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = self.kernel.backward(*inputs)

    def infer_shape(self, *context: Any) -> list[Any]:
        return list(context[-1][:2])

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        raise NotImplementedError("Kernels have first derivatives only; difference the gradient for a Hessian.")


def _register_for_numba() -> None:
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    @register_funcify_and_cache_key(KernelOp)
    def funcify(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, str]:
        run, count, spec = op.kernel.run, op.kernel.outputs, np.array(op.kernel.spec, np.int64)

        @numba_njit(fastmath=False)
        def forward(args: Any, points: Any) -> Any:
            a = args.copy().reshape(len(args), -1)
            t = points.copy().reshape(-1, a.shape[1])
            out = np.empty((count, *t.shape))
            run(spec.copy(), a, t, out, out, a, t, False)
            return out.reshape((count, *points.shape))

        @numba_njit(fastmath=False)
        def backward(args: Any, points: Any, out: Any, out_bar: Any) -> Any:
            a = args.copy().reshape(len(args), -1)
            t = points.copy().reshape(-1, a.shape[1])
            shape = (count, *t.shape)
            a_bar, t_bar = np.zeros_like(a), np.zeros_like(t)
            run(
                spec.copy(),
                a,
                t,
                out.copy().reshape(shape),
                out_bar.copy().reshape(shape),
                a_bar,
                t_bar,
                True,
            )
            return a_bar.reshape(args.shape), t_bar.reshape(points.shape)

        # PyTensor's default key ignores the kernel's source, and would serve stale code after an upgrade.
        key = (str(op), count, op.kernel.spec, source_hash(run.__module__), source_hash(__name__))
        return backward if isinstance(op, _Pullback) else forward, sha256(repr(key).encode()).hexdigest()


_register_for_numba()
