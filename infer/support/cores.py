"""How many processors to use, and how to waste less of them."""

import gc
import os


def cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(os.environ.get("MULTIHIT_THREADS") or available or 1)


def collect_seldom() -> None:
    """For a process of our own. Collecting garbage among the libraries' objects would take a fifth of a short fit."""
    gc.set_threshold(1_000_000)
