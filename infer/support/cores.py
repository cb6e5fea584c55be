"""How many processors to use, and how to waste less of them."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


def cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(os.environ.get("MULTIHIT_THREADS") or available or 1)


def collect_seldom() -> None:
    """For a process of our own. Collecting garbage among the libraries' objects would take a fifth of a short fit."""
    gc.set_threshold(1_000_000)


@contextmanager
def plain_algebra() -> Iterator[None]:
    """One thread of BLAS. With more, its rounding depends on their number, and so would the draws from a seed."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  It has a BLAS of its own.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
