"""Compile with numba, and keep the machine code on disk safely.

Numba's own cache watches only the file that defines a function, and fails on a damaged entry. Here the key
covers every source file the function draws on, the versions and the processor. An entry carries a checksum,
appears by atomic rename, and is rebuilt when it cannot be read; a read-only folder is simply not written to.

Every use of numba's non-public interfaces is in this file. Where they have changed, the cache is bypassed, or
`obstacle` says that compiled functions cannot be linked by address.
"""

import ast
import contextlib
import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import llvmlite
import numba
import numpy as np
import platformdirs
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

if TYPE_CHECKING:
    from numba.core import base, caching, codegen, compiler, dispatcher, typing

type Compiled = dispatcher.Dispatcher
type Signature = typing.Signature
type TypingContext = typing.Context
type Context = base.BaseContext
# What an intrinsic returns: its signature, and the function that emits its code.
type Intrinsic = tuple[Signature, Callable[[Context, ir.IRBuilder, Signature, list[ir.Value]], ir.Value | None]]

UNEXPECTED = "this version of numba is not as expected"
# No fast-math beyond fused multiply-add: infinities, NaN and the order of sums keep their meaning.
FLAGS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}}


def _known(**options: bool) -> dict[str, bool]:
    """Those of these options that numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def inner(function: Callable[..., Any], **options: bool) -> Compiled:
    """Compile a function that only other compiled functions call."""
    return numba.njit(**_known(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options), **FLAGS)(function)


def borrowing(function: Callable[..., Any]) -> Compiled:
    """Like `inner`, for a function that neither makes nor returns an array: it skips reference counting."""
    return inner(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Compiled:
    """Like `borrowing`, for a small function that is copied into its callers, so that its values stay in registers."""
    return inner(function, _nrt=False, forceinline=True)


def entry(function: Callable[..., Any]) -> Compiled:
    """Compile, on first use, a function that Python calls, and keep it on disk."""
    compiled = numba.njit(**_known(no_cfunc_wrapper=False), **FLAGS)(function)
    if _DiskCache.can_replace(getattr(compiled, "_cache", None)):
        compiled._cache = _DiskCache(function, compiled._cache)
    if function.__module__ != "__main__" and function.__qualname__.isidentifier():
        # Pickle by name: numba's own way sends the bytecode, which the receiver compiles without the cache.
        compiled.__reduce_ex__ = lambda protocol: function.__qualname__
    return compiled


@cache
def address(function: Compiled, signature: Signature) -> int:
    """Where the C-callable form of an `entry` function lives in this process. Ask `obstacle` first."""
    function.compile(signature)
    result = function.overloads[signature.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


def obstacle() -> str | None:
    """Why `address` and `view` cannot be used, or None if they can."""
    try:
        return None if address(_probe, _PROBE) else UNEXPECTED
    except Exception:
        return UNEXPECTED


@intrinsic
def view(_: TypingContext, array: types.Array, offset: types.Integer, shape: types.UniTuple) -> Intrinsic:
    """Part of a flat array of 8-byte numbers in another shape, without the cost of a reference count."""
    kind = types.Array(array.dtype, len(shape), "C")

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        data = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        sizes = [builder.extract_value(values[2], n) for n in range(len(shape))]
        strides = [context.get_constant(types.intp, 8)]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        part = context.make_array(kind)(context, builder)
        context.populate_array(part, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None)
        return part._getvalue()

    return kind(array, offset, shape), emit


@cache
def source_hash(module: str) -> str:
    """A digest of a module's source and of every module of ours that it imports, however indirectly."""
    packages = {module.partition(".")[0], "likelihoods"}
    found, waiting = {__name__}, [module]
    while waiting:
        found.add(name := waiting.pop())
        imported = (each for each in _imports(name) if each.partition(".")[0] in packages and each not in found)
        waiting += [each for each in imported if getattr(sys.modules.get(each), "__file__", None)]
    digest = hashlib.sha256()
    for name in sorted(found):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    return digest.hexdigest()


@cache
def _imports(module: str) -> list[str]:
    """The names in a module's import statements. A constant leaves no other trace of where it came from."""
    names = []
    for node in ast.parse(Path(str(sys.modules[module].__file__)).read_bytes()).body:
        if isinstance(node, ast.Import):
            names += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{each.name}" for each in node.names)]
    return names


class _DiskCache:
    """Stands in for a dispatcher's cache. Whatever fails here, the code is compiled again, nothing worse."""

    def __init__(self, function: Callable[..., Any], replaced: "caching.NullCache") -> None:
        self._function, self._replaced = function, replaced

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    @staticmethod
    def can_replace(other: "caching.NullCache | None") -> bool:
        methods = [getattr(other, name, None) for name in ("load_overload", "save_overload")]
        return all(callable(each) and len(inspect.signature(each).parameters) == 2 for each in methods)

    def _path(self, signature: Signature, target: "codegen.Codegen") -> Path:
        arguments = getattr(signature, "args", signature)
        versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        key = repr((source_hash(self._function.__module__), str(arguments), target.magic_tuple(), versions))
        folder = os.environ.get("MULTIHIT_CACHE") or platformdirs.user_cache_dir("multihit")
        name = f"{self._function.__module__}.{self._function.__name__}"
        return Path(folder) / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Signature, context: Context) -> "compiler.CompileResult | None":
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult

            context.refresh()
            stored = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Signature, result: "compiler.CompileResult") -> None:
        with contextlib.suppress(Exception):
            path = self._path(signature, result.codegen)
            payload = numba.core.serialize.dumps(result._reduce())
            partial = path.with_name(f".{uuid.uuid4().hex}")
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)


_PROBE = types.float64(types.float64[::1])


@entry
def _probe(array: np.ndarray) -> float:
    return view(array, 0, (1,))[0]
