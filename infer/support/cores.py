"""How many processors to use."""

import os


def cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(os.environ.get("MULTIHIT_THREADS") or available or 1)
