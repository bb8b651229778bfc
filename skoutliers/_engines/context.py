"""What an engine is, and what it is given.

An engine is a frozen plan whose ``propose`` hands pure, seeded calls to a runner and yields their
candidates. It knows nothing of containers, of measures or of the other engines.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from .._columns.columns import Columns
from .._columns.sides import Candidates, Sides
from .._kernels import Proposal
from .._runners.calls import Call, Handle, Runner
from .._sketches.hyperplanes import Sketcher
from .counters import Counters, EngineFacts

T = TypeVar("T")
_Job = tuple[Call[Proposal], int]  # a call, and the place at which it starts


class Sketches(NamedTuple):
    """Of the two sides, kept by the runner."""

    left: Handle[np.ndarray]
    right: Handle[np.ndarray]


@dataclass(frozen=True)
class Context:
    """The columns to search, and where to run and count the work."""

    sides: Sides
    runner: Runner
    counters: Counters
    rng: np.random.Generator

    def both(self, function: Callable[[Columns], T]) -> tuple[T, T]:
        """Apply a function to each side, or once if they are the same."""
        left = function(self.sides.left)
        return left, left if self.sides.same else function(self.sides.right)

    def announce(self, facts: EngineFacts) -> EngineFacts:
        """Say what runs, for the report. The engine may still fill in what it finds out."""
        return self.counters.start_engine(facts, self.sides.n_pairs)

    def seed(self) -> int:
        return int(self.rng.integers(2**63))

    def sketch(self, side: Columns, sketcher: Sketcher) -> Handle[np.ndarray]:
        with self.counters.phase("sketch"):
            self.counters.work["sketch"] += len(side) * sketcher.work
            calls = [Call(sketcher.sketch, side.panel(span)) for span in side.entry_spans()]
            return self.runner.stack(calls, len(side))

    def resumable(
        self, calls: Iterable[Call[Proposal]], total: int | None = None
    ) -> Iterator[Proposal]:
        """Run calls that lack their last argument, the place to start, until each has finished."""
        unfinished = yield from self._run_from(((call, 0) for call in calls), total)
        while unfinished:
            unfinished = yield from self._run_from(unfinished, None)

    def _run_from(
        self, jobs: Iterable[_Job], total: int | None
    ) -> Generator[Proposal, None, list[_Job]]:
        """Run each job once, and return those that stopped early."""
        running: deque[Call[Proposal]] = deque()

        def start() -> Iterator[Call[Proposal]]:
            for call, place in jobs:
                running.append(call)
                yield Call(call.function, *call.arguments, place)

        unfinished = []
        for found in self.counters.progress(self.runner.stream(start()), total, "tasks"):
            call = running.popleft()
            if found.resume >= 0:
                unfinished.append((call, found.resume))
            yield found
        return unfinished


class Plan(Protocol):
    """An engine with its sizes, which its ``str`` lists for ``verbose``."""

    @property
    def cost(self) -> float:
        """Estimated nanoseconds on one thread, with the check."""

    def propose(self, context: Context) -> Iterator[Candidates]:
        """Yield candidates, and write what ran to the counters."""
