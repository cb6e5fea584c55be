"""Local worker processes, and a way to share numbered pieces of work between them and this process.

The workers are loky's. They do not import the user's script, which therefore needs no `__main__` guard, and they can be
sent models that were defined in a script or a notebook.
"""

import multiprocessing
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from infer.support.cores import collect_seldom, cores

type Work[T] = Callable[[int], T]  # does the piece that has this number

# These are all judgements.
_PARENT_CHECK_SECONDS = 0.5
_START_SECONDS = 5.0  # about what a worker takes to load the libraries, so less work than this is not shared
_QUEUED_FOR_EACH = 4  # pieces, so that a worker does not run out while this process is busy with a slow one
_MOST_WORKERS = 15  # each holds its own copy of the libraries, which is about half a gigabyte

_THREAD_LIMITS = ("MULTIHIT_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")  # variables of the environment

_parcel = b""  # in a worker: what it was sent when it started


@contextmanager
def local_pool(workers: int, one_thread_each: bool, parcel: bytes = b"") -> Iterator[Executor]:
    """Give a pool of processes, which are ended on leaving the block. Each is sent the `parcel` once."""
    from loky import ProcessPoolExecutor

    environment = dict.fromkeys(_THREAD_LIMITS, "1") if one_thread_each else {}
    pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(), parcel), env=environment)
    try:
        yield pool
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def _start_worker(parent: int, parcel: bytes) -> None:
    """Prepare a worker process. It watches its parent, so that it does not outlive one that was killed."""
    global _parcel

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    collect_seldom()
    _parcel = parcel


def shared_out[T](work: Work[T], rebuild: Callable[[], Work[T]], count: int) -> Iterator[tuple[int, T]]:
    """Yield each number below `count` with the result of `work` for it, in the order in which they finish.

    Each worker calls `rebuild` once, to make its own `work`. A result must depend on nothing but its number.

    This process never waits. It works while the others start, and at the end it does whatever they have not returned.
    So a worker that is slow, or dies, or cannot be started, changes nothing but the time taken.
    """
    waiting = deque(range(count))
    lent: dict[int, Future[T]] = {}
    workers = min(cores() - 1, _MOST_WORKERS)
    may_start = workers > 0 and not multiprocessing.current_process().daemon  # a daemon may not have children
    pool = None
    with ExitStack() as stack:
        while waiting or lent:
            number = waiting.popleft() if waiting else lent.popitem()[0]
            began = time.perf_counter()
            result = work(number)
            seconds_left = (time.perf_counter() - began) * len(waiting)
            yield number, result

            # The first piece also compiles, so its time says little about the rest.
            if may_start and number > 0 and seconds_left > _START_SECONDS:
                may_start = False
                workers = min(workers, len(waiting))
                pool = _pool_for(rebuild, workers, stack)
            for returned in [each for each, future in lent.items() if future.done()]:
                future = lent.pop(returned)
                if future.exception() is None:
                    yield returned, future.result()
                else:
                    waiting.append(returned)
                    pool = None
            if pool and not _lend(pool, workers * _QUEUED_FOR_EACH, waiting, lent):
                pool = None


def _pool_for(rebuild: Callable[[], Work[Any]], workers: int, stack: ExitStack) -> Executor | None:
    """Return a pool whose workers have been sent `rebuild`, or None if that cannot be done."""
    import cloudpickle

    try:
        return stack.enter_context(local_pool(workers, one_thread_each=True, parcel=cloudpickle.dumps(rebuild)))
    except (pickle.PicklingError, TypeError, OSError, NotImplementedError):  # as for a model that holds an open file
        return None


def _lend(pool: Executor, capacity: int, waiting: deque[int], lent: dict[int, Future[Any]]) -> bool:
    """Move pieces from `waiting` to `lent` until the pool is full. Return False if it turns out to be unusable."""
    try:
        while waiting and len(lent) < capacity:
            future = pool.submit(_do_piece, waiting[-1])  # the piece stays in the queue if this fails
            lent[waiting.pop()] = future
    except (BrokenExecutor, OSError):
        return False
    return True


def _do_piece(number: int) -> Any:
    """Do one piece of the work, in a worker."""
    return _work_of_worker()(number)


@cache
def _work_of_worker() -> Any:
    """Make this worker's `work`, once."""
    return pickle.loads(_parcel)()
