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
# nutpie calls a function of this type to turn each draw into the numbers that it stores.
_EXPAND = types.int64(types.uint64, types.uint64, _POINTER, _POINTER, types.voidptr)


@dataclass(frozen=True)
class Run:
    """The draws of a run of NUTS and their statistics, without the tuning steps."""

    z: np.ndarray  # (chain, draw, coordinate)
    statistics: dict[str, np.ndarray]  # under nutpie's names, each shaped (chain, draw)


@jit.entry
def _record(size: int, _: int, z: types.CPointer, out: types.CPointer, table: types.RawPointer) -> int:
    """Store a draw of z as it is. This is nutpie's second callback, and a status of zero means success."""
    source = numba.carray(z, size)
    target = numba.carray(out, size)
    for i in range(size):
        target[i] = source[i]
    return 0


def obstacle() -> str | None:
    """Say why `sample` cannot be used with the installed nutpie and numba, or return None if it can."""
    try:
        import nutpie
        from nutpie._lib import PyTrace
        from nutpie.compile_pymc import CompiledPyMCModel
        from nutpie.sample import _BackgroundSampler

        inspect.signature(CompiledPyMCModel).bind(**_model_fields(0, 0, np.empty(0), [], np.empty((0, 0))))
        options = inspect.signature(nutpie.sample).parameters
        methods = (_BackgroundSampler.wait, _BackgroundSampler.cancel, PyTrace.get_arrow_trace)
    except (TypeError, AttributeError, ImportError):
        return _UNEXPECTED
    if not all(map(callable, methods)) or not {"return_raw_trace", "blocking"} <= options.keys():
        return _UNEXPECTED
    return jit.obstacle()


def _model_fields(
    logp_address: int, expand_address: int, table: np.ndarray, kept_alive: list[np.ndarray], starts: np.ndarray
) -> dict[str, Any]:
    """Return the fields of a `CompiledPyMCModel` that presents a density to nutpie as a model with one variable, z.

    The addresses are those of the two compiled callbacks. `table` and `kept_alive` come from `Density.pack`.
    """
    size = starts.shape[-1]
    return {
        "dims": {},
        "compiled_logp_func": SimpleNamespace(address=logp_address),
        "compiled_expand_func": SimpleNamespace(address=expand_address),
        "initial_point_func": lambda seed: np.array(starts[seed % len(starts)]),
        "shared_data": {},
        "shared_var_keys": {},
        "user_data": table,
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "logp_func": kept_alive,  # held here so that the arrays last as long as the model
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
    """Run NUTS on the density. Raise `Unsupported` if nutpie or numba is not as expected.

    Each chain begins at a random row of `starts`, which are in z. It adapts for `tune` steps, aiming at a mean
    acceptance probability of `accept`, and then makes `draws` draws.
    """
    if reason := jit.obstacle():
        raise Unsupported(reason)
    threads = min(chains, cores())
    table, kept_alive = density.pack(threads)
    logp_address = jit.address(log_density, CALLBACK)
    expand_address = jit.address(_record, _EXPAND)
    fields = _model_fields(logp_address, expand_address, table, kept_alive, starts)
    try:
        import nutpie
        from nutpie.compile_pymc import CompiledPyMCModel

        sampler = nutpie.sample(
            CompiledPyMCModel(**fields),
            chains=chains,
            cores=threads,
            tune=tune,
            draws=draws,
            target_accept=accept,
            seed=seed,
            progress_bar=progress,
            return_raw_trace=True,
            blocking=False,  # when blocking, nutpie answers Ctrl-C with a short trace instead of stopping
        )
        try:
            draws_by_chain, statistics_by_chain = sampler.wait().get_arrow_trace()
        except BaseException:
            sampler.cancel()
            raise
        z = _column(draws_by_chain, "z", tune).reshape(chains, draws, density.size)
        statistics = {name: _column(statistics_by_chain, name, tune) for name in _STATISTICS}
    except (TypeError, AttributeError, ImportError, KeyError) as error:
        raise Unsupported(_UNEXPECTED) from error
    return Run(z, statistics)


def _column(chains: "list[RecordBatch]", name: str, tune: int) -> np.ndarray:
    """Return one column of nutpie's trace as an array with a row for each chain, without the tuning steps."""
    import pyarrow

    rows = []
    for chain in chains:
        column = pyarrow.array(chain.column(name))[tune:]
        if name == "z":  # each of its entries is a list of coordinates
            column = column.flatten()
        rows.append(column.to_numpy(zero_copy_only=False))
    return np.stack(rows)
