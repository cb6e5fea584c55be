"""One calling convention for every kernel, so that NumPy, PyTensor and the sampler share the same code.

    run(spec, args, points, out, out_bar, args_bar, points_bar, backward)

`spec` holds fixed integers. `args` is (arguments, groups), `points` is (points, groups) and `out` is
(outputs, points, groups): a group is one set of argument values. With `backward`, `out` is already filled and
the kernel adds the pullback of `out_bar` to `args_bar` and `points_bar`. A kernel may keep derivatives for that in
spare outputs, which are themselves not differentiated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np
from numba import types

from likelihoods import math as xp
from likelihoods.math import Array, Numeric

_MATRIX, _BLOCK = types.float64[:, ::1], types.float64[:, :, ::1]
SIGNATURE = types.void(types.int64[::1], _MATRIX, _MATRIX, _BLOCK, _BLOCK, _MATRIX, _MATRIX, types.boolean)


@dataclass(frozen=True)
class Kernel:
    run: Callable[..., None]  # a `jit.entry` function at the top level of its module
    outputs: int
    spec: tuple[int, ...] = ()
    shares_work: bool = False  # many points with the same arguments cost far less than as many groups

    def __reduce__(self) -> tuple[Callable[..., "Kernel"], tuple[str, str, int, tuple[int, ...], bool]]:
        # Numba would pickle the function by value, without its disk cache and the overloads that it calls.
        return _imported, (self.run.__module__, self.run.__name__, self.outputs, self.spec, self.shares_work)

    def __call__(self, args: Sequence[Numeric], points: Numeric) -> list[Array]:
        """Each output at `points`. The arguments broadcast against each other and the points."""
        out = self.whole(args, points)
        return [out[index] for index in range(self.outputs)]

    def whole(self, args: Sequence[Numeric], points: Numeric) -> Array:
        """The outputs along a new first axis."""
        return self.on_stacked(xp.stack(args), points)

    def on_stacked(self, stacked: Array, points: Numeric) -> Array:
        """The same, with the arguments along the first axis of one array."""
        points = xp.broadcast(points, stacked[0])[0]
        if stacked.ndim > 1:  # the trailing axes are the groups
            stacked = xp.broadcast(stacked, points[(0,) * (points.ndim - stacked.ndim + 1)])[0]
        if not xp.is_symbolic(stacked, points):
            return self.forward(np.asarray(stacked), np.asarray(points))
        from likelihoods.kernels.op import KernelOp  # PyTensor is slow to import

        return KernelOp(self)(stacked, points)

    def forward(self, args: np.ndarray, points: np.ndarray) -> np.ndarray:
        flat_args, flat_points = _flatten(args, points)
        out = np.empty((self.outputs, *flat_points.shape))
        self.run(np.array(self.spec, np.int64), flat_args, flat_points, out, out, flat_args, flat_points, False)
        return out.reshape(self.outputs, *np.shape(points))

    def backward(
        self, args: np.ndarray, points: np.ndarray, out: np.ndarray, out_bar: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        flat = _flatten(args, points)
        blocks = (np.array(each, float, order="C").reshape(self.outputs, *flat[1].shape) for each in (out, out_bar))
        args_bar, points_bar = map(np.zeros_like, flat)
        self.run(np.array(self.spec, np.int64), *flat, *blocks, args_bar, points_bar, True)
        return args_bar.reshape(args.shape), points_bar.reshape(np.shape(points))


def _imported(module: str, name: str, outputs: int, spec: tuple[int, ...], shares_work: bool) -> Kernel:
    return Kernel(getattr(import_module(module), name), outputs, spec, shares_work)


def _flatten(args: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = np.array(args, float, order="C").reshape(len(args), -1)
    return flat, np.array(points, float, order="C").reshape(np.size(points) // max(flat.shape[1], 1), flat.shape[1])
