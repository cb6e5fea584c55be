"""Decides how many processors to use, and limits the time that garbage collection and BLAS threads take."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_ALLOCATIONS_BETWEEN_COLLECTIONS = 1_000_000  # A judgement: high enough that a short fit seldom collects.


def cores() -> int:
    """Return the number of processors to use: MULTIHIT_THREADS if it is set, or else all that this process may use."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(os.environ.get("MULTIHIT_THREADS") or available or 1)


def collect_seldom() -> None:
    """Make garbage collection rare. Call this only in a process that the package owns.

    Collecting garbage among the libraries' objects would take a fifth of a short fit.
    """
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)


@contextmanager
def plain_algebra() -> Iterator[None]:
    """Run linear algebra (BLAS) on one thread within this block.

    With more threads the rounding depends on their number, and so would the draws from a seed.
    """
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> "ThreadpoolController":
    """Return the controller of the thread pools of NumPy's and SciPy's libraries."""
    import scipy.linalg  # noqa: F401  It has a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
