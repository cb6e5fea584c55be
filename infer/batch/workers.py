"""Run the jobs of a batch, in local processes or on a Dask cluster. Both are used as plain executors."""

from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager

from infer.batch.jobs import Job, failure, run
from infer.batch.work import SummaryRow
from infer.support.messages import InputError
from infer.support.processes import local_pool

type _Outcome = tuple[SummaryRow, bytes | None]  # a group's row of the summary, and its saved fit if it has one

# These are all judgements.
_CONNECTION_SECONDS = 10  # to wait for a Dask scheduler
_FIRST_WORKER_SECONDS = 60  # to wait for its first worker, which may still be starting
_TRIES = 3  # of a job whose worker dies; the message in `results` spells this number out


@contextmanager
def _local_executor(workers: int) -> Iterator[tuple[Executor, int]]:
    """Give a pool of processes and how many jobs to hand it at a time, which is enough to keep one ready."""
    # Several workers get one thread each, or they would compete for the same cores.
    with local_pool(workers, one_thread_each=workers > 1) as pool:
        yield pool, workers + 1


@contextmanager
def _dask_executor(scheduler: str) -> Iterator[tuple[Executor, int]]:
    """Give a cluster's executor and how many jobs to hand it at a time, which is enough to keep one ready for each thread."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install multihit with its `dask` extra.") from None
    try:
        client = Client(scheduler, timeout=_CONNECTION_SECONDS)
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"Found no Dask scheduler with workers at {scheduler}. Start `dask scheduler` and `dask worker`."
        ) from None
    with client:
        yield client.get_executor(pure=False), 2 * sum(client.nthreads().values())


def results(jobs: Sequence[Job], scheduler: str | None, workers: int) -> Iterator[tuple[Job, SummaryRow, bytes | None]]:
    """Yield each job with its row of the summary and its saved fit, in the order in which they finish.

    A job reports its errors in its row, so an exception here is taken to mean that a worker died. The executor is then
    given no more jobs, and is replaced once the running ones have ended. A job that was lost gets two more tries.
    """
    waiting = list(reversed(jobs))  # the next job is the last
    losses = {id(job): 0 for job in jobs}
    while waiting:
        context = _local_executor(min(workers, len(waiting))) if scheduler is None else _dask_executor(scheduler)
        with context as (executor, capacity):
            running: dict[Future[_Outcome], Job] = {}
            usable = True
            while running or (waiting and usable):
                if usable:
                    usable = _submit(executor, capacity, waiting, running)
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    job = running.pop(future)
                    try:
                        row, fit_bytes = future.result()
                    except Exception as error:
                        usable = False
                        losses[id(job)] += 1
                        if losses[id(job)] < _TRIES:
                            # Another job may have killed the worker, so each try goes to a different part of the queue.
                            waiting.insert(len(waiting) * losses[id(job)] // _TRIES, job)
                            continue
                        row = failure(f"Its worker died three times ({type(error).__name__}). Run the batch again.")
                        fit_bytes = None
                    yield job, row, fit_bytes


def _submit(executor: Executor, capacity: int, waiting: list[Job], running: dict[Future[_Outcome], Job]) -> bool:
    """Move jobs from `waiting` to `running` until the executor is full. Return False if it turns out to be broken."""
    try:
        while waiting and len(running) < capacity:
            future = executor.submit(run, waiting[-1])  # the job stays in the queue if this fails
            running[future] = waiting.pop()
    except BrokenExecutor:
        return False
    return True
