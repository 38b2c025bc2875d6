"""The threads that run the compiled loops and NumPy's, which leave Python's lock free."""

import multiprocessing
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from bayesmon.core.sampling import usable_cores

_MOST_THREADS = 8
_FEWEST_CELLS = 8000


def thread_count(cells: int, cores: int | None = None) -> int:
    """One for a small table, where Python's lock is the limit, and one in a batch's worker, which has one core."""
    if cells < _FEWEST_CELLS or multiprocessing.parent_process() is not None:
        return 1
    return cores or min(usable_cores(), _MOST_THREADS)


def in_order[T, R](function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """`map` on several threads, with few results waiting."""
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[R]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


class LastResult(threading.local):
    """Calls a function, unless this thread's last call had the very same arrays and equal other arguments."""

    arguments: tuple[Any, ...] = ()
    result: Any = None

    def __call__[R](self, function: Callable[..., R], *arguments: Any) -> R:
        if not self.arguments or not all(map(_same, arguments, self.arguments)):
            self.result = function(*arguments)
            self.arguments = arguments
        return self.result


def _same(first: Any, second: Any) -> bool:
    return first is second if isinstance(first, np.ndarray) else first == second
