"""Opens the runner for a search, and holds BLAS to one thread meanwhile."""

import os
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from .calls import Runner
from .threads import ThreadRunner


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


def _count_threads(n_jobs: int | None, usual: int) -> int:
    if n_jobs is None:
        return usual
    if n_jobs > 0:
        return int(n_jobs)
    affinity = getattr(os, "sched_getaffinity", None)
    n_cpus = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, n_cpus + 1 + int(n_jobs))


@contextmanager
def open_runner(n_jobs: int | None, required: Runner | None) -> Iterator[Runner]:
    """The runner that a table requires, or else threads."""
    with _blas_limit().held() as usual:
        if required is not None:
            yield required
            return
        with closing(ThreadRunner(_count_threads(n_jobs, usual))) as runner:
            yield runner
