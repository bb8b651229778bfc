"""Holds BLAS to one thread while any search runs: each of our threads makes its own calls.

Some libraries have one limit for the process, and others one for each thread. For the first kind,
threadpoolctl 3.8 obeys only the thread that set a limit first, for as long as that thread lives.
So a helper thread sets and restores it, and ends with the last search.
"""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def _is_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


def _lower(libraries: list[Any]) -> list[tuple[Any, int]]:
    """Returns those that obeyed, with the limits that they had."""
    before = [(library, library.num_threads) for library in libraries if library.num_threads != 1]
    for library, _ in before:
        library.set_num_threads(1)
    return [(library, limit) for library, limit in before if limit and library.num_threads == 1]


def _restore(lowered: list[tuple[Any, int]]) -> None:
    for library, limit in lowered:
        library.set_num_threads(limit)


class BlasLimit:
    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._lock, self._searches = threading.Lock(), 0

    @contextmanager
    def held(self) -> Iterator[int]:
        """Yields the limit that the user had."""
        with ExitStack() as stack:
            with self._lock:
                if not self._searches:
                    self._start()
                self._searches += 1
                stack.callback(self._leave)
                # What is left has a limit for each thread, or obeys only one of the user's.
                stack.callback(_restore, _lower(self._libraries))
            yield self._usual

    def _start(self) -> None:
        limits = [library.num_threads for library in self._libraries]
        self._usual = min(filter(None, limits), default=os.cpu_count() or 1)
        self._helper = ThreadPoolExecutor(1, "skoutliers-blas")
        self._lowered = self._helper.submit(_lower, self._libraries).result()

    def _leave(self) -> None:
        with self._lock:
            self._searches -= 1
            if not self._searches:
                self._helper.submit(_restore, self._lowered)
                self._helper.shutdown()

    def limit_worker(self) -> None:
        """For a thread that ends before its search does."""
        _lower(list(filter(_is_per_thread, self._libraries)))


_make_once, _MAKING = cache(BlasLimit), threading.Lock()


def blas_limit() -> BlasLimit:
    """The process's one limit. `cache` alone lets threads that arrive together each make one."""
    with _MAKING:
        return _make_once()
