"""Pure calls, and what it takes to run them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol


class Call:
    """A function and its arguments, not yet run. Arguments may be calls or kept results."""

    __slots__ = ("arguments", "function")

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Any:
        return self.function(*(a() if isinstance(a, Call) else a for a in self.arguments))


class Runner(Protocol):
    """Where calls run. Results always come in the order of the calls."""

    def stream(self, calls: Iterable[Call]) -> Iterator[Any]:
        """Run a few calls ahead of the reader: for results that may be large."""

    def gather(self, calls: Sequence[Call]) -> list[Any]:
        """Run all calls together, in one pass over the table: for small results."""

    def keep(self, calls: Sequence[Call]) -> list[Any]:
        """Run calls and leave their results where they are, to be arguments of later calls."""

    def stack(self, calls: Sequence[Call], length: int) -> Any:
        """Like `keep`, for one array of ``length`` rows that the calls make in parts."""
