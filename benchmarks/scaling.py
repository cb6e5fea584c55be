"""Time and peak memory for ten times the rows. Each size runs in a new process.

The work is a fit with its leave-one-out score; for event times, three fits and their comparison.
"""

import logging
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from tables import simulated

import infer
import likelihoods as lk
from infer.checks.loo import score

ROWS = {
    "incidence": 100,
    "colonies": 100,
    "surviving-fraction": 100,
    "aberrations": 100,
    "tumour-control": 100,
    "repair-log": 1000,
    "event-times": 10_000,
}


def measure(kind, rows):
    warnings.simplefilter("ignore", infer.FitWarning)
    logging.getLogger("multihit").setLevel(logging.ERROR)
    for size in (50, rows):  # the first loads the libraries and the compiled code
        model, table = simulated(kind, size)
        start = time.perf_counter()
        if kind == "event-times":
            infer.compare([model, lk.Gamma(), lk.LogNormal()], table, progress=False)
        else:
            score(infer.fit(model, table, progress=False).analysis)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, peak


if __name__ == "__main__":
    print("| Simulated table | Rows | Seconds | Peak MB | At most ten times, and 2 GB |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for kind in sys.argv[1:] or ROWS:
            rows = ROWS[kind]
            (short, small), (long, large) = pool.map(measure, [kind, kind], [rows, 10 * rows])
            met = "yes" if long <= 10 * short and large <= min(10 * small, 2000) else "NO"
            figures = f"{short:.1f} → {long:.1f} | {small:.0f} → {large:.0f}"
            print(f"| {kind} | {rows:,} → {10 * rows:,} | {figures} | {met} |", flush=True)
