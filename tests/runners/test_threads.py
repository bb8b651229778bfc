import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from oracle import as_dict, clustered
from threadpoolctl import threadpool_info

from skoutliers import find_outlier_pairs
from skoutliers._runners import blas
from skoutliers._runners.blas import BlasLimit
from skoutliers._runners.calls import Call
from skoutliers._runners.threads import ThreadRunner


def test_threads_change_nothing(algorithm):
    X = clustered(300, 4500, seed=0)
    one, many = (
        find_outlier_pairs(
            X, rho=0.9, algorithm=algorithm, miss_probability=0.3, n_jobs=n, random_state=0
        )
        for n in (1, 3)
    )
    assert as_dict(one) == as_dict(many) and one.report == many.report


def test_blas_threads_are_restored():
    before = threadpool_info()
    with pytest.raises(ValueError, match="max_pairs"):
        find_outlier_pairs(clustered(20, 20, seed=0), rho=0.1, max_pairs=0)
    assert threadpool_info() == before


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_ends_a_search_that_would_take_hours():
    script = (
        "import numpy, skoutliers\n"
        "skoutliers._engines.handover._FREE_ROUND = 1e30\n"
        "X = numpy.random.default_rng(0).standard_normal((50, 300_000), 'f4')\n"
        "skoutliers.find_outlier_pairs(X, rho=0.7, gamma=0.2, verbose=1, random_state=0)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

    def listen():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        [sys.executable, "-P", "-c", script], preexec_fn=listen, **pipes
    ) as child:
        try:
            seen = b""
            while b"round 1" not in seen and child.poll() is None:
                seen += child.stderr.read1()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_blas_is_as_it_was_whatever_threads_search():
    """In a new process, since threadpoolctl remembers which thread has set a limit."""
    script = """
import threading
from threadpoolctl import threadpool_info, threadpool_limits
from skoutliers import find_outlier_pairs
from skoutliers._runners.choice import open_runner

def limits():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

def on_thread(function):
    thread = threading.Thread(target=function)
    thread.start()
    return thread

def overlap():
    entered, done = threading.Event(), threading.Event()
    def later():
        with open_runner(None, None):
            entered.set()
            done.wait()
    with open_runner(None, None):
        thread = on_thread(later)
        entered.wait()
        print(limits())
    done.set()
    thread.join()
    print(limits() == before)

def limit():
    with threadpool_limits(1):
        print(limits())

before = limits()
overlap()
find_outlier_pairs([[1, 2], [2, 4], [4, 9]])
on_thread(limit).join()
limit()
overlap()
"""
    printed = subprocess.check_output([sys.executable, "-P", "-c", script], text=True)
    assert printed.split() == ["{1}", "True", "{1}", "{1}", "{1}", "True"]


def test_first_searches_that_begin_together_share_one_limit(monkeypatch):
    both_inside, controller = threading.Barrier(2), blas.ThreadpoolController

    def wait_for_the_other():
        with suppress(threading.BrokenBarrierError):
            both_inside.wait(0.1)
        return controller()

    monkeypatch.setattr(blas, "ThreadpoolController", wait_for_the_other)
    blas._make_once.cache_clear()
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: blas.blas_limit(), range(2))
    assert first is second


def test_workers_limit_a_blas_that_counts_by_thread():
    class PerThread(threading.local):
        internal_api, threading_layer, num_threads = "openblas", "openmp", 4

        def set_num_threads(self, n):
            self.num_threads = n

    limit, library = BlasLimit(), PerThread()
    limit._libraries = [library]
    with limit.held() as usual, closing(ThreadRunner(2, limit.limit_worker)) as runner:
        seen = runner.gather([Call(lambda: library.num_threads)] * 4)
        assert (usual, library.num_threads, seen) == (4, 1, [1] * 4)
    assert library.num_threads == 4
