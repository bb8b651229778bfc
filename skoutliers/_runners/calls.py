"""Pure calls, and what it takes to run them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

T = TypeVar("T", covariant=True)
R = TypeVar("R")


class Handle(Protocol[T]):
    """A result that a runner has kept where it was made. It can be an argument of a later call."""


class Bulky:
    """An object that a cluster should be sent once, however many calls take it or its methods."""


class Call(Generic[T]):
    """A function and its arguments, not yet run. Arguments may be calls or kept results."""

    __slots__ = ("arguments", "function")

    def __init__(self, function: Callable[..., T], *arguments: object) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> T:
        return self.function(*(a() if isinstance(a, Call) else a for a in self.arguments))


class Runner(Protocol):
    """Where calls run. Results always come in the order of the calls."""

    grain: int  # how many times larger than on a thread a call must be, to be worth sending
    room: float  # bytes that one input of a call should stay within
    n_threads: int
    is_cluster: bool

    def stream(self, calls: Iterable[Call[R]]) -> Iterator[R]:
        """Run a few calls ahead of the reader: for results that may be large."""

    def gather(self, calls: Sequence[Call[R]]) -> list[R]:
        """Run all calls together, in one pass over the table: for small results."""

    def each_here(self, function: Callable[[Any], R], items: Iterable[Any]) -> Iterable[R]:
        """Like `map`, in this process: for a function that works on its memory."""

    def keep(self, calls: Sequence[Call[R]]) -> Sequence[Handle[R]]:
        """Run calls and leave their results where they are."""

    def wait(self, kept: Sequence[Handle[Any]]) -> None:
        """Until these results are there: `keep` and `stack` need not wait for them."""

    def stack(self, calls: Sequence[Call[np.ndarray]], length: int) -> Handle[np.ndarray]:
        """Like `keep`, for one array of ``length`` rows that the calls make in parts."""
