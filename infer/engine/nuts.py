"""Run nutpie's No-U-Turn sampler on a `Density`. Every use of nutpie's non-public interfaces is here."""

import inspect
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from numba import types

from infer.engine.density import Density
from infer.engine.evaluation import CALLBACK, log_density
from infer.engine.tape import Unsupported
from infer.support.cores import cores
from likelihoods.kernels import jit

if TYPE_CHECKING:
    from pyarrow import RecordBatch

_UNEXPECTED = "this version of nutpie is not as expected"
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
    z: np.ndarray  # (chain, draw, coordinate)
    statistics: dict[str, np.ndarray]


@jit.entry
def _record(size: int, _: int, z: types.CPointer, out: types.CPointer, table: types.RawPointer) -> int:
    source, target = numba.carray(z, size), numba.carray(out, size)
    for i in range(size):
        target[i] = source[i]
    return 0


def obstacle() -> str | None:
    """Why `sample` cannot be used with the installed nutpie and numba, or None if it can."""
    try:
        import nutpie
        from nutpie._lib import PyTrace
        from nutpie.compile_pymc import CompiledPyMCModel
        from nutpie.sample import _BackgroundSampler

        inspect.signature(CompiledPyMCModel).bind(**_fields(0, 0, np.empty(0), [], np.empty((0, 0))))
        options = inspect.signature(nutpie.sample).parameters
        methods = (_BackgroundSampler.wait, _BackgroundSampler.cancel, PyTrace.get_arrow_trace)
    except (TypeError, AttributeError, ImportError):
        return _UNEXPECTED
    expected = all(map(callable, methods)) and {"return_raw_trace", "blocking"} <= options.keys()
    return jit.obstacle() if expected else _UNEXPECTED


def _fields(logp: int, expand: int, table: np.ndarray, alive: list[np.ndarray], starts: np.ndarray) -> dict[str, Any]:
    """Those of a compiled PyMC model, from the addresses of its two callbacks."""
    size = starts.shape[-1]
    return {
        "dims": {},
        "compiled_logp_func": SimpleNamespace(address=logp),
        "compiled_expand_func": SimpleNamespace(address=expand),
        "initial_point_func": lambda seed: np.array(starts[seed % len(starts)]),
        "shared_data": {},
        "shared_var_keys": {},
        "user_data": table,
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "logp_func": alive,
        "expand_func": None,
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }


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
    """Each chain begins at one of `starts`, which are in z. Raises `Unsupported` if nutpie or numba has changed."""
    if reason := jit.obstacle():
        raise Unsupported(reason)
    table, alive = density.pack(min(chains, cores()))
    fields = _fields(jit.address(log_density, CALLBACK), jit.address(_record, _EXPAND), table, alive, starts)
    try:
        import nutpie
        from nutpie.compile_pymc import CompiledPyMCModel

        sampler = nutpie.sample(
            CompiledPyMCModel(**fields),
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
        z = _column(positions, "z", tune).reshape(chains, draws, density.size)
        statistics = {name: _column(records, name, tune) for name in _STATISTICS}
    except (TypeError, AttributeError, ImportError, KeyError) as error:
        raise Unsupported(_UNEXPECTED) from error
    return Run(z, statistics)


def _column(batches: "list[RecordBatch]", name: str, tune: int) -> np.ndarray:
    import pyarrow

    arrays = [pyarrow.array(batch.column(name))[tune:] for batch in batches]
    return np.stack([(each.flatten() if name == "z" else each).to_numpy(zero_copy_only=False) for each in arrays])
