"""Pure calls, and the threads that run them. `_dask.py` runs the same calls on a cluster."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import chain, islice
from typing import Any, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

_worker = threading.local()


class Call:
    """A function and its arguments, not yet run. Arguments may be calls or kept results."""

    __slots__ = ("arguments", "function")

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Any:
        return self.function(*(a() if isinstance(a, Call) else a for a in self.arguments))


class Runner(Protocol):
    """Where calls run. Results always come in the order of the calls."""

    def stream(self, calls: Iterable[Call]) -> Iterator[Any]:
        """Run a few calls ahead of the reader: for results that may be large."""

    def gather(self, calls: Sequence[Call]) -> list[Any]:
        """Run all calls together, in one pass over the table: for small results."""

    def keep(self, calls: Sequence[Call]) -> list[Any]:
        """Run calls and leave their results where they are, to be arguments of later calls."""

    def stack(self, calls: Sequence[Call], length: int) -> Any:
        """Like `keep`, for one array of ``length`` rows that the calls make in parts."""


def stop_if_cancelled() -> None:
    """Let a long call end early once its search has been interrupted."""
    cancelled = getattr(_worker, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


class ThreadRunner:
    """Runs calls on threads of this process."""

    def __init__(self, n_threads: int) -> None:
        self._n_threads = n_threads
        self._cancelled = threading.Event()
        self._pool = ThreadPoolExecutor(
            n_threads, "skoutliers", setattr, (_worker, "cancelled", self._cancelled)
        )

    def stream(self, calls: Iterable[Call]) -> Iterator[Any]:
        calls = iter(calls)
        first = list(islice(calls, 2))
        if self._n_threads == 1 or len(first) < 2:
            yield from (call() for call in chain(first, calls))
            return
        running: deque[Future[Any]] = deque()
        try:
            for call in chain(first, calls):
                running.append(self._pool.submit(call))
                if len(running) > 3 * self._n_threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()

    def gather(self, calls: Sequence[Call]) -> list[Any]:
        return list(self.stream(calls))

    keep = gather

    def stack(self, calls: Sequence[Call], length: int) -> np.ndarray:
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


class _BlasLimit:
    """Holds BLAS to one thread while any search runs: each of our threads makes its own calls."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._blas = ThreadpoolController().select(user_api="blas")
        self._searches = 0

    @contextmanager
    def held(self) -> Iterator[int]:
        """Yields the limit that the user had."""
        with self._lock:
            if not self._searches:
                limits = [library["num_threads"] for library in self._blas.info()]
                self._usual = min(filter(None, limits), default=os.cpu_count() or 1)
                self._limiter = self._blas.limit(limits=1)
            self._searches += 1
        try:
            yield self._usual
        finally:
            with self._lock:
                self._searches -= 1
                if not self._searches:
                    self._limiter.restore_original_limits()


_blas_limit = cache(_BlasLimit)


@contextmanager
def open_runner(n_jobs: int | None, lazy: bool) -> Iterator[Runner]:
    """Threads, or the active Dask scheduler for a ``lazy`` table."""
    with _blas_limit().held() as usual:
        if lazy:
            from .dask import DaskRunner

            yield DaskRunner()
            return
        if n_jobs is not None and n_jobs < 0:
            affinity = getattr(os, "sched_getaffinity", None)
            n_jobs = max(1, (len(affinity(0)) if affinity else os.cpu_count() or 1) + 1 + n_jobs)
        runner = ThreadRunner(int(n_jobs or usual))
        try:
            yield runner
        finally:
            runner.close()
