"""Runs calls on the active Dask scheduler. Imported only once a Dask array has been passed."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import dask
import dask.local
import dask.threaded
import numpy as np
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from .calls import Bulky, Call, R


class _Task:
    """A call with holes for its lazy arguments. Dask does not look inside the others."""

    def __init__(self, call: Call, holes: list[int]) -> None:
        self.function, self.holes = call.function, holes
        self.arguments = list(call.arguments)
        self.__name__ = getattr(call.function, "__name__", "call").strip("_")
        for hole in holes:
            self.arguments[hole] = None

    def __call__(self, *results: Any) -> Any:
        arguments = self.arguments.copy()
        for hole, result in zip(self.holes, results, strict=True):
            arguments[hole] = result
        return self.function(*arguments)


def _stack(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate(parts)


def _active_client() -> Any:
    """The `dask.distributed` Client that is the active scheduler, if one is."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


def _count_threads() -> int:
    client = _active_client()
    return max(1, sum(client.nthreads().values())) if client else CPU_COUNT


Delivery = tuple[Delayed, Callable[[Any], None]]  # a lazy value, and who takes it in this process


def deliver(groups: Sequence[Sequence[Delivery]]) -> None:
    """Compute each value once on the active scheduler, and those of a group in the same run.

    The values are handed over as they come, from any thread, and are not held all at once.
    """
    if get_scheduler() in (None, dask.threaded.get, dask.local.get_sync):
        deliveries = chain.from_iterable(groups)
        dask.compute(*(dask.delayed(take, pure=False)(value) for value, take in deliveries))
        return
    client, wave = _active_client(), _count_threads()
    for first in range(0, len(groups), wave):
        values, takers = zip(*chain.from_iterable(groups[first : first + wave]), strict=True)
        if client:
            futures = deque(client.compute(list(values)))
            results: Iterable[Any] = (futures.popleft().result() for _ in values)
        else:
            results = dask.compute(*values)
        for take, result in zip(takers, results, strict=True):
            take(result)


class DaskRunner:
    """Kept results are persisted, so the scheduler recomputes those that a dead worker held."""

    grain = 8

    def __init__(self) -> None:
        self._wave = 12 * _count_threads()
        self._sent: dict[Bulky, Delayed] = {}

    def _delay(self, call: object) -> Delayed:
        if isinstance(call, Delayed):
            return call
        assert isinstance(call, Call)
        function: Any = call.function
        if isinstance(owner := getattr(function, "__self__", None), Bulky):
            if owner not in self._sent:
                self._sent[owner] = dask.delayed(owner, traverse=False).persist()
            call = Call(function.__func__, self._sent[owner], *call.arguments)
        holes = [k for k, a in enumerate(call.arguments) if isinstance(a, Call | Delayed)]
        lazy = (self._delay(call.arguments[hole]) for hole in holes)
        return dask.delayed(_Task(call, holes), pure=False, traverse=False)(*lazy)

    def stream(self, calls: Iterable[Call[R]]) -> Iterator[R]:
        calls = iter(calls)
        while wave := list(islice(calls, self._wave)):
            yield from self.gather(wave)

    def gather(self, calls: Sequence[Call[R]]) -> list[R]:
        return list(dask.compute(*map(self._delay, calls)))

    def each_here(self, function: Callable[[Any], R], items: Iterable[Any]) -> Iterable[R]:
        return map(function, items)

    def keep(self, calls: Sequence[Call[R]]) -> list[Delayed]:
        kept = list(dask.persist(*map(self._delay, calls)))
        self.gather([Call(id, result) for result in kept])  # waits, so an error shows in its phase
        return kept

    def stack(self, calls: Sequence[Call[np.ndarray]], length: int) -> Delayed:
        return self.keep([Call(_stack, *calls)])[0]
