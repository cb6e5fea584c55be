"""One calling convention for every kernel, so that NumPy, PyTensor and the sampler share the same code.

    run(spec, args, points, out, out_bar, args_bar, points_bar, backward)

`spec` holds fixed integers. `args` is (arguments, groups), `points` is (points, groups) and `out` is
(outputs, points, groups): a group is one set of argument values. With `backward`, `out` is already filled and
the kernel adds the pullback of `out_bar` to `args_bar` and `points_bar`. A kernel may keep derivatives for that in
spare outputs, which are themselves not differentiated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from likelihoods import math as xp

_MATRIX, _BLOCK = types.float64[:, ::1], types.float64[:, :, ::1]
SIGNATURE = types.void(types.int64[::1], _MATRIX, _MATRIX, _BLOCK, _BLOCK, _MATRIX, _MATRIX, types.boolean)


@dataclass(frozen=True)
class Kernel:
    run: Any
    outputs: int
    spec: tuple[int, ...] = ()
    shares_work: bool = False  # many points with the same arguments cost far less than as many groups

    def __call__(self, args: Sequence[Any], points: Any) -> list[Any]:
        """Each output at `points`. The arguments broadcast against each other and the points."""
        out = self.whole(args, points)
        return [out[index] for index in range(self.outputs)]

    def whole(self, args: Sequence[Any], points: Any) -> Any:
        """The outputs along a new first axis."""
        return self.on_stacked(xp.stack(args), points)

    def on_stacked(self, stacked: Any, points: Any) -> Any:
        """The same, with the arguments along the first axis of one array."""
        points = xp.broadcast(points, stacked[0])[0]
        if stacked.ndim > 1:  # the trailing axes are the groups
            stacked = xp.broadcast(stacked, points[(0,) * (points.ndim - stacked.ndim + 1)])[0]
        if not xp.is_symbolic(stacked, points):
            return self.forward(stacked, points)
        from likelihoods.kernels.op import KernelOp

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


def _flatten(args: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = np.array(args, float, order="C").reshape(len(args), -1)
    return flat, np.array(points, float, order="C").reshape(np.size(points) // max(flat.shape[1], 1), flat.shape[1])
