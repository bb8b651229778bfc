"""Gives the pairs away in parts as they are found, each once, and holds none for long."""

from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np

from .._kernels import Checked
from .collector import Collector
from .finder import Finder
from .repeats import Repeats
from .significant import Significant

_PART = 1 << 20  # candidates


class Stream(Significant):
    has_q_values = False  # a part knows nothing of the other pairs

    def parts(self, finder: Finder) -> Generator[Checked, None, None]:
        """None is empty, and none is in order."""
        collector = Collector(finder.scope, self, finder.checker, finder.counters)
        with closing(self._distinct_candidates(finder)) as candidates:
            for codes in _in_parts(candidates):
                with finder.counters.phase("check"):
                    collector.check(codes)
                held, self._held = self._held, []
                if held:
                    yield Checked.joined(held)

    def _distinct_candidates(self, finder: Finder) -> Generator[np.ndarray, None, None]:
        """Those that may have come before wait until the end."""
        proposals = finder.propose(self.requests(finder))
        with closing(proposals), closing(Repeats()) as repeats:
            for candidates in proposals:
                codes = finder.scope.codes(candidates)
                if candidates.may_repeat or candidates.may_return:
                    repeats.add(codes, is_dealt_with=not candidates.may_repeat)
                if not candidates.may_repeat:
                    yield codes
            yield from repeats.waiting()

    def _refuse_above_limit(self, count: int) -> None:
        """There is none."""


def _in_parts(arrays: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    waiting, count = [], 0
    for codes in arrays:
        for first in range(0, len(codes), _PART):
            waiting.append(codes[first : first + _PART])
            if (count := count + len(waiting[-1])) >= _PART:
                yield np.concatenate(waiting)
                waiting, count = [], 0
    if waiting:
        yield np.concatenate(waiting)
