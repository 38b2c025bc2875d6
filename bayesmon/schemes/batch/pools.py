"""Where the work is done: in processes on this computer, or on a Dask cluster."""

import atexit
import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from bayesmon import progress
from bayesmon.errors import InputError, listing

_CONNECT_SECONDS = 20
SILENT_SECONDS = 60.0
_MOST_ON_WINDOWS = 61
"""A process pool there cannot wait for more."""


@dataclass(frozen=True)
class Pool:
    """An executor, and how many calls to keep it supplied with."""

    executor: Executor
    capacity: Callable[[], int]


@contextmanager
def local(workers: int) -> Iterator[Pool]:
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    executor = ProcessPoolExecutor(workers, context, initializer=_start_worker, initargs=(theirs,))
    try:
        with _without_unreadable_script():
            yield Pool(executor, lambda: workers + 1)
        executor.shutdown()
    finally:
        ours.close()
        executor.shutdown(cancel_futures=True)
        theirs.close()


@contextmanager
def _without_unreadable_script() -> Iterator[None]:
    """A new worker reads the main script again, and would die of one that came through a pipe. It needs none."""
    main = vars(sys.modules["__main__"])
    script = main.get("__file__")
    if script is None or Path(script).is_file():
        yield
        return
    del main["__file__"]
    try:
        yield
    finally:
        main["__file__"] = script


def _start_worker(lifeline: Connection) -> None:
    """Stop when the batch does, however it ends. A signal lets a folder that is being written be finished."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os.kill(os.getpid(), signal.SIGTERM)

    gc.set_threshold(200_000)  # the libraries make very many objects that never become garbage
    atexit.register(gc.freeze)  # and they need not be scanned at the end
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install bayesmon again with its extra named cluster.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"There is no Dask scheduler at {address}. Check the address, and that it runs.") from error
    waiting = False

    def capacity() -> int:
        nonlocal waiting
        if client.status != "running":
            raise ConnectionError(client.status)
        workers = len(client.nthreads())
        if not workers and not waiting:
            progress.line(f"The scheduler at {address} has no workers. Waiting for one to join ...")
        waiting = not workers
        return 2 * workers + 1

    log = logging.getLogger("distributed.client")
    log.addFilter(_no_traceback)
    try:
        yield Pool(client.get_executor(pure=False), capacity)
    except InputError:
        raise
    except Exception as error:  # Dask has many ways of saying so
        if client.status == "running" and not isinstance(error, OSError):
            raise
        raise InputError(
            f"The Dask scheduler at {address} stopped answering. The finished series are kept: start it again and "
            "repeat this command to do the rest."
        ) from error
    finally:
        with suppress(OSError, TimeoutError):
            client.close(timeout=5)
        log.removeFilter(_no_traceback)


def _no_traceback(record: logging.LogRecord) -> bool:
    """The client logs its every failed attempt to reconnect, where one message says all."""
    return not record.exc_info


def completed[T](
    function: Callable[..., T], calls: Iterator[tuple[Any, ...]], opened: Callable[[], AbstractContextManager[Pool]]
) -> Iterator[tuple[tuple[Any, ...], T | BaseException]]:
    """Each call with its result, as they finish. Calls are drawn only when there is room, which bounds memory.

    A process that dies takes its pool with it. The calls that were under way are then tried again one at a time, so
    that only the one to blame fails. When none has finished for a while, those under way are named by their first
    argument.
    """
    while True:
        running: dict[Future[T], tuple[Any, ...]] = {}
        lost: list[tuple[Any, ...]] = []
        with opened() as pool:
            last_news = time.monotonic()
            while not lost:
                while len(running) < pool.capacity() and (call := next(calls, None)):
                    try:
                        running[pool.executor.submit(function, *call)] = call
                    except BrokenExecutor:
                        lost.append(call)
                        break
                if not running and not lost:
                    return
                done = wait(running, timeout=min(5, SILENT_SECONDS), return_when=FIRST_COMPLETED).done
                if done or time.monotonic() - last_news > SILENT_SECONDS:
                    last_news = time.monotonic()
                    if not done:
                        progress.line(_still_running([call[0] for call in running.values()]))
                for future in done:
                    call = running.pop(future)
                    error = _error(future)
                    if isinstance(error, BrokenExecutor):
                        lost.append(call)
                    else:
                        if error:
                            pool.capacity()  # raises if it is the scheduler that has gone
                        yield call, error or future.result()
        for call in [*lost, *running.values()]:
            with opened() as pool:
                _require_start(pool)
                future = pool.executor.submit(function, *call)
                outcome = _error(future) or future.result()
            yield call, outcome


def _still_running(names: list[object]) -> str:
    return (
        f"Still waiting for {listing(map(str, names))}. A series that the fast engine cannot fit goes on to NUTS, "
        "which can take an hour. To do without that, stop with Ctrl-C and run again with --engine fast: finished "
        "series are kept."
    )


def _require_start(pool: Pool) -> None:
    """Workers that die before they are given anything to do are no fault of a series."""
    if isinstance(_error(pool.executor.submit(int)), BrokenExecutor):
        raise InputError(
            'The workers of the batch stop as they start. In a script, call run under if __name__ == "__main__":, '
            "since each worker reads the script again."
        )


def _error(future: Future[Any]) -> BaseException | None:
    return ConnectionError("the scheduler gave the work up") if future.cancelled() else future.exception()
