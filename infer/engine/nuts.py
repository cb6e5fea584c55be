"""Run nutpie's No-U-Turn sampler on a `Density`."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import types

from infer.engine.density import Density
from infer.engine.evaluation import CALLBACK, log_density
from infer.support.cores import cores
from likelihoods.kernels.jit import address, entry

_STATISTICS = (
    "diverging",
    "energy",
    "logp",
    "depth",
    "maxdepth_reached",
    "n_steps",
    "step_size",
    "mean_tree_accept",
)
_POINTER = types.CPointer(types.float64)
_EXPAND = types.int64(types.uint64, types.uint64, _POINTER, _POINTER, types.voidptr)


@dataclass(frozen=True)
class Run:
    x: np.ndarray  # (chain, draw, coordinate)
    statistics: dict[str, np.ndarray]


@entry
def _record(size: int, _: int, z: Any, out: Any, table: Any) -> int:
    source, target = numba.carray(z, size), numba.carray(out, size)
    for i in range(size):
        target[i] = source[i]
    return 0


def sample(
    density: Density,
    starts: np.ndarray,
    *,
    chains: int,
    tune: int,
    draws: int,
    accept: float,
    seed: int,
    progress: bool,
) -> Run:
    """Each chain begins at one of `starts`, which are in z."""
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

    table, alive = density.pack(min(chains, cores()))
    size = density.size
    model = CompiledPyMCModel(
        dims={},
        compiled_logp_func=SimpleNamespace(address=address(log_density, CALLBACK)),
        compiled_expand_func=SimpleNamespace(address=address(_record, _EXPAND)),
        initial_point_func=lambda seed: np.array(starts[seed % len(starts)]),
        shared_data={},
        shared_var_keys={},
        user_data=table,
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        logp_func=alive,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )
    sampler = nutpie.sample(
        model,
        chains=chains,
        cores=min(chains, cores()),
        tune=tune,
        draws=draws,
        target_accept=accept,
        seed=seed,
        progress_bar=progress,
        return_raw_trace=True,
        blocking=False,  # when blocking, nutpie answers Ctrl-C with a short trace instead of stopping
    )
    try:
        positions, records = sampler.wait().get_arrow_trace()
    except BaseException:
        sampler.cancel()
        raise

    def column(batches: Any, name: str) -> np.ndarray:
        import pyarrow

        arrays = [pyarrow.array(batch.column(name))[tune:] for batch in batches]
        return np.stack([(each.flatten() if name == "z" else each).to_numpy(zero_copy_only=False) for each in arrays])

    x = density.x_of(column(positions, "z").reshape(chains, draws, size))
    return Run(x, {name: column(records, name) for name in _STATISTICS})
