"""Runs calls on threads of this process."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import Any

import numpy as np

from .calls import Call, R

_worker = threading.local()


def stop_if_cancelled() -> None:
    """Let a long call end early once its search has been interrupted."""
    cancelled = getattr(_worker, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


class ThreadRunner:
    """Runs calls on threads of this process."""

    grain, room, is_cluster = 1, math.inf, False

    def __init__(self, n_threads: int, set_up: Callable[[], None] = lambda: None) -> None:
        """Each thread calls ``set_up`` first."""

        def start() -> None:
            _worker.cancelled = cancelled
            set_up()

        self.n_threads = n_threads
        self._cancelled = cancelled = threading.Event()
        self._pool = ThreadPoolExecutor(n_threads, "skoutliers", start)

    def stream(self, calls: Iterable[Call[R]]) -> Iterator[R]:
        calls = iter(calls)
        first = list(islice(calls, 2))
        if self.n_threads == 1 or len(first) < 2:
            yield from (call() for call in chain(first, calls))
            return
        running: deque[Future[R]] = deque()
        try:
            for call in chain(first, calls):
                running.append(self._pool.submit(call))
                if len(running) > 3 * self.n_threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()

    def gather(self, calls: Sequence[Call[R]]) -> list[R]:
        return list(self.stream(calls))

    keep = gather

    def wait(self, kept: Sequence[Any]) -> None:
        """They are there already."""

    def each_here(self, function: Callable[[Any], R], items: Iterable[Any]) -> Iterable[R]:
        return self.stream(Call(function, item) for item in items)

    def stack(self, calls: Sequence[Call[np.ndarray]], length: int) -> np.ndarray:
        out, filled = np.empty(0), 0
        for part in self.stream(calls):
            if not filled:
                out = np.empty((length, *part.shape[1:]), part.dtype)
            out[filled : filled + len(part)] = part
            filled += len(part)
        return out

    def close(self) -> None:
        """Drop the calls that wait, and let those that run come to an end."""
        self._cancelled.set()
        self._pool.shutdown(cancel_futures=True)
