"""Compile with numba, and keep the machine code on disk safely.

Numba's own cache watches only the file that defines a function, and fails on a damaged entry. Here the key
covers every source file the function draws on, the versions and the processor. An entry carries a checksum,
appears by atomic rename, and is rebuilt when it cannot be read; a read-only folder is simply not written to.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

# No fast-math beyond fused multiply-add: infinities, NaN and the order of sums keep their meaning.
FLAGS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}}


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **FLAGS)(function)


def borrowing(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a function that neither makes nor returns an array: it skips reference counting."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **FLAGS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `borrowing`, for a small function that is copied into its callers, so that its values stay in registers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True, **FLAGS)(function)


def entry(function: Callable[..., Any]) -> Any:
    """Compile, on first use, a function that Python calls, and keep it on disk."""
    dispatcher = numba.njit(**FLAGS)(function)
    dispatcher._cache = _DiskCache(function)
    dispatcher.targetoptions["no_cfunc_wrapper"] = False
    return dispatcher


@cache
def address(function: Any, signature: Any) -> int:
    """Where the C-callable form of an `entry` function lives in this process."""
    function.compile(signature)
    result = function.overloads[signature.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


@cache
def source_hash(module: str) -> str:
    """A digest of a module's source and of the sibling modules it imports from, however indirectly."""
    package = module.partition(".")[0]
    found, waiting = {__name__}, [module]
    while waiting:
        found.add(name := waiting.pop())
        for value in vars(sys.modules[name]).values():
            origin = getattr(value, "__module__", None)
            if isinstance(origin, str) and origin.startswith((package, "likelihoods.")) and origin not in found:
                waiting.append(origin)
    digest = hashlib.sha256()
    for name in sorted(found):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    return digest.hexdigest()


class _DiskCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        arguments = getattr(signature, "args", signature)
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        key = repr((source_hash(self._function.__module__), str(arguments), codegen.magic_tuple(), versions))
        folder = os.environ.get("MULTIHIT_CACHE") or platformdirs.user_cache_dir("multihit")
        name = f"{self._function.__module__}.{self._function.__name__}"
        return Path(folder) / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        return CompileResult._rebuild(context, *pickle.loads(stored[32:]))

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        payload = numba.core.serialize.dumps(result._reduce())
        partial = path.with_name(f".{uuid.uuid4().hex}")
        with contextlib.suppress(OSError):  # without a cache the code is compiled again, nothing worse
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
