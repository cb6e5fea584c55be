"""Where jobs run. Local processes and a Dask cluster are both plain executors."""

import os
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager

from infer.batch.jobs import Job, failure, run
from infer.batch.work import SummaryRow
from infer.support.cores import collect_seldom
from infer.support.messages import InputError


def _stop_with(parent: int) -> None:
    """A worker must not outlive a batch that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    collect_seldom()


@contextmanager
def _executor(scheduler: str | None, workers: int) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many jobs to hand it at a time."""
    if scheduler is None:
        from loky import ProcessPoolExecutor

        single = (
            dict.fromkeys(("MULTIHIT_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1") if workers > 1 else {}
        )
        pool = ProcessPoolExecutor(workers, initializer=_stop_with, initargs=(os.getpid(),), env=single)
        try:
            yield pool, workers + 1
        finally:
            pool.shutdown(wait=True, kill_workers=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install multihit with its `dask` extra.") from None
    try:
        client = Client(scheduler, timeout=10)
        client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"Found no Dask scheduler with workers at {scheduler}. Start `dask scheduler` and `dask worker`."
        ) from None
    with client:
        yield client.get_executor(pure=False), 2 * sum(client.nthreads().values())


def results(jobs: Sequence[Job], scheduler: str | None, workers: int) -> Iterator[tuple[Job, SummaryRow, bytes | None]]:
    """Each job with its row and its fit, as they finish. A job that is lost with its worker gets two more tries."""
    waiting, lost = list(reversed(jobs)), dict.fromkeys(map(id, jobs), 0)
    while waiting:
        with _executor(scheduler, min(workers, len(waiting))) as (executor, room):
            running: dict[Future[tuple[SummaryRow, bytes | None]], Job] = {}
            broken = False
            while running or (waiting and not broken):
                try:
                    while waiting and len(running) < room and not broken:
                        future = executor.submit(run, waiting[-1])
                        running[future] = waiting.pop()
                except BrokenExecutor:
                    broken = True
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    job = running.pop(future)
                    try:
                        outcome = future.result()
                    except Exception as error:
                        broken, lost[id(job)] = True, lost[id(job)] + 1
                        if lost[id(job)] < 3:
                            waiting.insert(len(waiting) * lost[id(job)] // 3, job)  # not with the same companions again
                            continue
                        outcome = (
                            failure(f"Its worker died three times ({type(error).__name__}). Run the batch again."),
                            None,
                        )
                    yield job, outcome[0], outcome[1]
