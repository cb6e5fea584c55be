"""Side-by-side timing."""

import statistics
import time


def medians(*jobs, rounds=15, seconds=0.02):
    """Median seconds a call for each job. The jobs take turns, so that a busy machine slows them alike."""
    counts = []
    for job in jobs:
        job()
        start = time.perf_counter()
        job()
        counts.append(max(1, int(seconds / (time.perf_counter() - start))))
    times = [[] for _ in jobs]
    for _ in range(rounds):
        for job, count, record in zip(jobs, counts, times, strict=True):
            start = time.perf_counter()
            for _ in range(count):
                job()
            record.append((time.perf_counter() - start) / count)
    return [statistics.median(record) for record in times]


def row(work, ours, baseline, ratio, target, met):
    print(f"| {work} | {ours} | {baseline} | {ratio:.3g} | {target} | {'yes' if met else 'NO'} |", flush=True)


def report(work, mine, theirs, most):
    """A row for two times in seconds."""
    row(work, f"{mine:.2f} s", f"{theirs:.2f} s", mine / theirs, f"at most {most}", mine <= most * theirs)
