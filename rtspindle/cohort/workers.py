"""Run tasks on this machine's cores, or on a Dask cluster. Each yields its outcome as it finishes."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any

from rtspindle.cohort.task import Task, run_task
from rtspindle.errors import InputError

Outcome = tuple[Task, str | None]  # with why it failed, if it did

CONNECT_TIMEOUT_S = 10
_DIED = "Its worker died, perhaps out of memory. Run again, with fewer at a time."


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def run_locally(tasks: Sequence[Task], jobs: int) -> Generator[Outcome, None, None]:
    """Each process is a pool of its own, since a death in a shared pool would fail every task in it."""
    waiting = deque(tasks)
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[str | None], tuple[Task, ProcessPoolExecutor]] = {}
    others = set(multiprocessing.active_children())
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                worker = idle.pop() if idle else _new_worker()
                with contextlib.suppress(BrokenProcessPool):  # it died while idle, so take another
                    running[worker.submit(run_task, waiting[0])] = (waiting[0], worker)
                    waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, worker = running.pop(future)
                idle.append(worker)
                yield task, _DIED if future.exception() else future.result()
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        for worker in [*idle, *(worker for _, worker in running.values())]:
            worker.shutdown()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--dask needs Dask. Install it with: pip install "dask[distributed]"') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give its address, such as tcp://127.0.0.1:8786."
        ) from None


def run_on_cluster(
    tasks: Sequence[Task], address: str, tell: Callable[[str], None]
) -> Generator[Outcome, None, None]:
    """The cluster is the user's: it is left running."""
    with _connect(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            tell("The cluster has no workers yet. Waiting for one; Ctrl-C gives up.")
        # Bound in a partial, or Dask would take the dataclass apart to look for futures.
        futures = {client.submit(partial(run_task, task), pure=False): task for task in tasks}
        for future in as_completed(futures, loop=client.loop):
            try:
                failure = future.result()
            except Exception as error:
                failure = f"The cluster did not finish it ({type(error).__name__}: {error}). Run again."
            yield futures[future], failure
