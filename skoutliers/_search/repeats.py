"""Removes repeats from more candidates than memory holds, by sorting them in a temporary file."""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

_HELD = 1 << 22  # keys in memory
_MARK_STEP = 1024  # keys of a run, for each that stays in memory
_ONE = np.uint64(1)


class _Run(NamedTuple):
    """Ascending keys in the file."""

    start: int
    length: int
    marks: np.ndarray


class Repeats:
    """A key is a pair's code, doubled, plus 1 unless that pair has been dealt with."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []
        self._n_held = 0
        self._runs: list[_Run] = []
        self._file: IO[bytes] | None = None
        self._has_waiting = False

    def add(self, codes: np.ndarray, is_dealt_with: bool) -> None:
        self._held.append(codes.view(np.uint64) << _ONE | np.uint64(not is_dealt_with))
        self._n_held += len(codes)
        self._has_waiting |= not is_dealt_with
        if self._n_held >= _HELD:
            self._spill()

    def waiting(self) -> Iterator[np.ndarray]:
        """In parts, the distinct codes that were never dealt with."""
        if not self._has_waiting:
            return
        for keys in self._ranges() if self._runs else [self._take_held()]:
            yield (keys[keys & _ONE > 0] >> _ONE).view(np.int64)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _take_held(self) -> np.ndarray:
        held, self._held, self._n_held = self._held, [], 0
        return _first_of_each(held)

    def _spill(self) -> None:
        self._file = self._file or tempfile.TemporaryFile(prefix="skoutliers-")  # noqa: SIM115
        keys = self._take_held()
        self._runs.append(_Run(self._file.tell(), len(keys), keys[::_MARK_STEP].copy()))
        self._file.write(keys.data)

    def _ranges(self) -> Iterator[np.ndarray]:
        self._spill()
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        edges = np.unique(marks[:: max(1, _HELD // _MARK_STEP)] & ~_ONE)
        for low, high in pairwise([*edges, np.uint64(2**64 - 1)]):
            yield _first_of_each([self._read(run, low, high) for run in self._runs])

    def _read(self, run: _Run, low: np.uint64, high: np.uint64) -> np.ndarray:
        assert self._file is not None
        first = max(0, int(np.searchsorted(run.marks, low)) - 1) * _MARK_STEP
        end = min(run.length, int(np.searchsorted(run.marks, high)) * _MARK_STEP)
        self._file.seek(run.start + 8 * first)
        keys = np.frombuffer(self._file.read(8 * (end - first)), np.uint64)
        return keys[np.searchsorted(keys, low) : np.searchsorted(keys, high)]


def _first_of_each(parts: list[np.ndarray]) -> np.ndarray:
    keys = np.concatenate([np.empty(0, np.uint64), *parts])
    keys.sort()
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] ^ keys[:-1] > _ONE
    return keys[is_first]
