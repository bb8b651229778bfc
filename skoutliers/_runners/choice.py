"""Opens the runner for a search, and holds BLAS to one thread meanwhile."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager

from .blas import blas_limit
from .calls import Runner
from .threads import ThreadRunner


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
    with blas_limit().held() as usual:
        if required is not None:
            yield required
            return
        with closing(
            ThreadRunner(_count_threads(n_jobs, usual), blas_limit().limit_worker)
        ) as runner:
            yield runner
