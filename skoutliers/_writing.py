"""Writes the pairs of a stream as they are found: here, or on a cluster's workers."""

import shutil
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from . import _parquet
from ._engines.counters import Counters
from ._kernels import Checked
from ._measures import Measure
from ._runners.calls import Call
from ._search.blocks import BlockSearch, split_search
from ._search.finder import Finder
from ._search.result import make_result
from ._search.streaming import Stream
from ._tables.panel import Panel
from ._validation import usual_errors

_WRITERS = 2  # threads: writing a pair takes about twice as long as finding it


def write_here(
    finder: Finder, stream: Stream, folder: Path, labels: list[Any], n_tested: int
) -> int:
    """Returns how many pairs have a doubtful p-value, among so many that are tested."""
    n_doubtful = 0

    def write(number: int, part: Checked) -> Call[None]:
        nonlocal n_doubtful
        pairs = make_result(finder, stream, part)
        pairs = replace(pairs, report=replace(pairs.report, n_pairs_tested=n_tested))
        n_doubtful += pairs._count_doubtful()
        return Call(_parquet.write_part, folder / _parquet.part_name(number), pairs, labels)

    with closing(stream.parts(finder)) as parts:
        _run_behind(write(*numbered) for numbered in enumerate(parts))
    return n_doubtful


def write_on_workers(finder: Finder, stream: Stream, folder: Path, labels: list[Any]) -> int:
    """Each try of a task has a folder of its own, and only those that finished are taken."""
    scope, tries = finder.scope, _parquet.folder_within(folder)

    def calls() -> Iterator[Call[tuple[Path, int, int, Counters]]]:
        for search, panels in split_search(finder):
            names = list(map(_parquet.take_labels, (labels[0], labels[-1]), search.positions))
            yield Call(
                _write_block, search, tries, names, scope.n_pairs, scope.left.measure, *panels
            )

    stream.requests(finder)
    n_doubtful, numbers = 0, count()
    with finder.counters.phase("output"):
        for own, n_pairs, doubtful, counters in finder.runner.stream(calls()):
            for file in sorted(own.iterdir()):
                file.rename(folder / _parquet.part_name(next(numbers)))
            finder.counters.add(counters)
            finder.counters.say(f"{n_pairs:,} pairs written")
            stream.count, n_doubtful = stream.count + n_pairs, n_doubtful + doubtful
    shutil.rmtree(tries)
    return n_doubtful


def _write_block(
    search: BlockSearch,
    tries: Path,
    labels: list[Any],
    n_tested: int,
    measure: Measure,
    *panels: Panel,
) -> tuple[Path, int, int, Counters]:
    own, stream = _parquet.folder_within(tries), Stream(search.options)
    with usual_errors(), search.open(measure, panels) as finder:
        n_doubtful = write_here(finder, stream, own, labels, n_tested)
    return own, stream.count, n_doubtful, finder.counters


def _run_behind(calls: Iterator[Call[None]]) -> None:
    """On other threads, while this one makes the next."""
    with ThreadPoolExecutor(_WRITERS, "skoutliers-writer") as pool:
        running: deque[Future[None]] = deque()
        for call in calls:
            if len(running) == _WRITERS:
                running.popleft().result()
            running.append(pool.submit(call))
        for future in running:
            future.result()
