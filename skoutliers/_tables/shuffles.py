"""Dask's shuffles that promise no order of rows, known by the names of their tasks."""

import re
from collections.abc import Sequence
from typing import Any

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

_ON_DISK = "diskshuffle"
_SHUFFLE = re.compile(rf"(?:{_ON_DISK}|shuffle-transfer|hash-join-transfer)-\w+")  # or peer to peer
_WRITING = "shuffle-partition-"  # appends one input partition to the files of a shuffle on disk


def _name(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def find_shuffles(lazy: Any) -> frozenset[str]:
    """Equal for two collections that come from the same ones."""
    names = set(map(_name, lazy.__dask_graph__()))
    return frozenset(found for name in names for found in _SHUFFLE.findall(name))


def can_be_steadied(shuffles: frozenset[str]) -> bool:
    return bool(shuffles) and all(name.startswith(_ON_DISK) for name in shuffles)


def steadied(parts: Sequence[Delayed]) -> list[Delayed]:
    """The same values, but each shuffle on disk writes its input partitions in their order.

    `to_dask_array` gives each array a shuffle of its own. Only so do two of them agree.
    """
    graph = dict(HighLevelGraph.merge(*(part.dask for part in parts)))
    for key, task in graph.items():
        if _name(key).startswith(_WRITING) and (before := (key[0], key[1] - 1)) in graph:
            graph[key] = (_after, before, task)
    layer = f"steadied-{parts[0].key}"
    whole = HighLevelGraph({layer: graph}, {layer: set()})
    return [Delayed(part.key, whole, layer=layer) for part in parts]


def _after(awaited: Any, result: Any) -> Any:
    return result
