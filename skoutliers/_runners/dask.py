"""Runs calls on the active Dask scheduler. Imported only once a Dask array has been passed."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from inspect import ismethod
from itertools import chain, groupby, islice
from typing import Any, NamedTuple
from uuid import uuid4

import dask
import dask.local
import dask.threaded
import numpy as np
from dask.base import get_scheduler
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT

from .calls import Bulky, Call, R

_CALLS_A_THREAD = 12  # that a stream sends at once, while as many are running
CALLS_IN_A_TASK, _FEWEST_TASKS = 4, 6  # calls on the same inputs; tasks for each thread
ROOM = 0.1  # of the smallest worker's memory, for each of a call's inputs

_Inputs = dict[Any, tuple[int, Delayed]]  # of a task: by their keys, with their numbers


class _Input(NamedTuple):
    """Stands in a call for one of its task's inputs, or for a method of that."""

    number: int
    method: str | None = None


class _Task:
    """Runs calls on the results of other tasks. Dask does not look inside it."""

    def __init__(self, calls: Sequence[Call], is_list: bool) -> None:
        self.calls, self.is_list = calls, is_list
        function = calls[0].function
        name = (
            function.method if isinstance(function, _Input) else getattr(function, "__name__", "")
        )
        self.__name__ = (name or "call").strip("_")

    def __call__(self, *inputs: Any) -> Any:
        results = [_filled(call, inputs) for call in self.calls]
        return results if self.is_list else results[0]

    def delayed(self, inputs: _Inputs) -> Delayed:
        """As `dask.delayed` would, which takes a millisecond to look into the arguments."""
        key = f"{self.__name__}-{uuid4().hex}"
        graph = HighLevelGraph.merge(*(_graph_of(value) for _, value in inputs.values()))
        needed = {name for _, value in inputs.values() for name in value.__dask_layers__()}
        layers: dict[str, Any] = {**graph.layers, key: {key: (self, *inputs)}}
        return Delayed(key, HighLevelGraph(layers, {**graph.dependencies, key: needed}))


def _graph_of(value: Delayed) -> HighLevelGraph:
    if isinstance(value.dask, HighLevelGraph):
        return value.dask
    (name,) = value.__dask_layers__()
    return HighLevelGraph({name: value.dask}, {name: set()})


def _filled(part: Any, inputs: Sequence[Any]) -> Any:
    if isinstance(part, Call):
        return _filled(part.function, inputs)(*(_filled(a, inputs) for a in part.arguments))
    if isinstance(part, _Input):
        return getattr(inputs[part.number], part.method) if part.method else inputs[part.number]
    return part


def _stack(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate(parts)


def active_client() -> Any:
    """The `dask.distributed` Client that is the active scheduler, if one is."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "nthreads") else None


def _count_threads() -> int:
    client = active_client()
    return max(1, sum(client.nthreads().values())) if client else CPU_COUNT


def memory_limits() -> list[float]:
    """Of the cluster's workers, in bytes. One that has none is taken to have this machine's."""
    from distributed.system import MEMORY_LIMIT

    workers = active_client().scheduler_info(n_workers=-1)["workers"].values()
    return [worker["memory_limit"] or MEMORY_LIMIT / len(workers) for worker in workers]


Delivery = tuple[Delayed, Callable[[Any], None]]  # a lazy value, and who takes it in this process


def deliver(groups: Sequence[Sequence[Delivery]]) -> None:
    """Compute each value once on the active scheduler, and those of a group in the same run.

    The values are handed over as they come, from any thread, and are not held all at once.
    """
    if get_scheduler() in (None, dask.threaded.get, dask.local.get_sync):
        deliveries = chain.from_iterable(groups)
        dask.compute(*(dask.delayed(take, pure=False)(value) for value, take in deliveries))
        return
    client, wave = active_client(), _count_threads()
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
        self._client, self.n_threads = active_client(), _count_threads()
        self._sent: dict[Bulky, Delayed] = {}
        self.is_cluster = self._client is not None
        self.room = ROOM * min(memory_limits(), default=math.inf) if self._client else math.inf

    def _with_inputs(self, part: Any, inputs: _Inputs) -> Any:
        """Adds what it needs to the inputs. A chain of calls stays in one task.

        Where several calls feed one, each is a task of its own and runs beside its data.
        """
        if isinstance(part, Call):
            branches = sum(isinstance(argument, Call) for argument in part.arguments) > 1
            own = (self.delay(a) if branches and isinstance(a, Call) else a for a in part.arguments)
            return Call(*(self._with_inputs(each, inputs) for each in (part.function, *own)))
        method = None
        if ismethod(part) and isinstance(part.__self__, Bulky):
            part, method = part.__self__, part.__name__
        if isinstance(part, Bulky):
            if part not in self._sent:
                self._sent[part] = dask.delayed(part, traverse=False).persist()
            part = self._sent[part]
        if not isinstance(part, Delayed):
            return part
        return _Input(inputs.setdefault(part.key, (len(inputs), part))[0], method)

    def delay(self, call: Call) -> Delayed:
        inputs: _Inputs = {}
        return _Task([self._with_inputs(call, inputs)], is_list=False).delayed(inputs)

    def _tasks(self, calls: Sequence[Call], most: int) -> list[Delayed]:
        """Each gives a list of results. A task costs milliseconds, so like calls share one."""
        needs: list[_Inputs] = [{} for _ in calls]
        jobs, tasks = zip(map(self._with_inputs, calls, needs), needs, strict=True), []
        for _, alike in groupby(jobs, key=lambda job: list(job[1])):
            while batch := list(islice(alike, most)):
                tasks.append(_Task([call for call, _ in batch], is_list=True).delayed(batch[0][1]))
        return tasks

    def _submit(self, tasks: list[Delayed]) -> list[Any]:
        """Their futures. `Client.compute` would optimise each task by itself."""
        keys = [task.key for task in tasks]
        graph = HighLevelGraph.merge(*(task.dask for task in tasks)).cull(set(keys))
        return self._client.get(graph, keys, sync=False) if keys else []

    def stream(self, calls: Iterable[Call[R]]) -> Iterator[R]:
        calls, size = iter(calls), _CALLS_A_THREAD * self.n_threads
        running: deque[Any] = deque()
        wave = list(islice(calls, size))
        while wave:
            following = list(islice(calls, size))
            if not self._client:
                yield from self.gather(wave)
            else:
                tasks = self._tasks(wave, CALLS_IN_A_TASK if following else 1)
                running.extend(self._submit(tasks))
                while len(running) > len(tasks) * bool(following):
                    yield from running.popleft().result()
            wave = following

    def gather(self, calls: Sequence[Call[R]]) -> list[R]:
        most = np.clip(len(calls) // (_FEWEST_TASKS * self.n_threads), 1, CALLS_IN_A_TASK)
        tasks = self._tasks(calls, int(most))
        results = self._client.gather(self._submit(tasks)) if self._client else dask.compute(*tasks)
        return list(chain.from_iterable(results))

    def each_here(self, function: Callable[[Any], R], items: Iterable[Any]) -> Iterable[R]:
        return map(function, items)

    def keep(self, calls: Sequence[Call[R]]) -> list[Delayed]:
        """An error shows when a result is first used."""
        tasks = list(map(self.delay, calls))
        if not self._client:
            return list(dask.persist(*tasks))
        return [Delayed(future.key, {future.key: future}) for future in self._submit(tasks)]

    def wait(self, kept: Sequence[Any]) -> None:
        for future in self._client.futures_of(kept) if self._client else ():
            if error := future.exception():
                raise error

    def stack(self, calls: Sequence[Call[np.ndarray]], length: int) -> Delayed:
        return self.keep([Call(_stack, *calls)])[0]
