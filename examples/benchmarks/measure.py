"""Paired timings, peak memory, and Markdown rows."""

import gc
import pickle
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle
import psutil

from skoutliers import CorrelationOutlierDetector

Timer = Callable[[], float]  # runs something, and returns its seconds


def timer(function: Callable[..., Any], *arguments: Any, **options: Any) -> Timer:
    def run() -> float:
        start = time.perf_counter()
        function(*arguments, **options)
        return time.perf_counter() - start

    return run


def fit(X: Any, rho: float, **options: Any) -> CorrelationOutlierDetector:
    return CorrelationOutlierDetector(rho, random_state=0, **options).fit(X)


def side_by_side(*timers: Timer, seconds: float = 4.0, least: int = 3) -> list[float]:
    """Median times. The timers take turns, so that a slow spell of the machine hits them all."""
    rounds, start = [], time.perf_counter()
    while len(rounds) < least or time.perf_counter() - start < seconds:
        rounds.append([])
        for run in timers:
            time.sleep(0.12)  # BLAS threads spin for a moment after their last call
            rounds[-1].append(run())
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def peak_memory(
    function: Callable[[], Any], pids: Any = (None,), pause: float = 0.003
) -> tuple[Any, float]:
    """A function's result, and the most MB of anonymous memory that a process gained meanwhile."""

    def anonymous() -> list[int]:
        infos = [process.memory_info() for process in processes]
        return [info.rss - getattr(info, "shared", 0) for info in infos]

    def watch() -> None:
        while not done.wait(pause * len(pids) ** 2):
            gains.append(max(now - then for now, then in zip(anonymous(), before, strict=True)))

    gc.collect()
    processes = [psutil.Process(pid) for pid in pids]
    before, gains, done = anonymous(), [0], threading.Event()
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        return function(), max(gains) / 1e6
    finally:
        done.set()
        watcher.join()


def fresh_memory(search: Callable[[Any], Any], table: Any) -> float:
    """Like `peak_memory`, in a new process: an old one would reuse what it has freed.

    The table may be a function that opens it there.
    """
    with TemporaryDirectory() as folder:
        path = Path(folder, "job.pickle")
        with path.open("wb") as file:
            cloudpickle.dump((search, table), file)
        return float(subprocess.check_output([sys.executable, __file__, path]))


def recall(found: Any, truth: Any) -> str:
    truth = set(map(tuple, truth.tolist()))
    return f"{len(truth & set(map(tuple, found.tolist()))):,} of {len(truth):,}"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def row(*cells: Any) -> None:
    texts = (figure(cell) if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as job:
        search, table = pickle.load(job)
    table = table() if callable(table) else table
    print(peak_memory(lambda: search(table))[1])
