import os
import signal
import subprocess
import sys

import pytest
from oracle import as_dict, clustered
from threadpoolctl import threadpool_info

from skoutliers import find_outlier_pairs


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
