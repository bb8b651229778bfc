"""Engines propose candidate pairs; the float64 check decides.

An engine is a frozen plan whose ``propose`` hands pure, seeded calls to a runner and yields their
candidates, numbered within the two sides. It knows nothing of pandas or of the other engines.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from .._columns.columns import Columns
from .._columns.sides import Candidates, Sides
from .._kernels import Proposal
from .._runners.calls import Call, Runner
from .._sketches.hyperplanes import Sketcher
from .._tables.table import even_spans
from .tally import Tally

KEPT_BYTES = 400 << 20  # of prepared panels; beyond this, each tile prepares its own

T = TypeVar("T")


@dataclass(frozen=True)
class Context:
    """The columns to search, and where to run and count the work. One table is both sides."""

    sides: Sides
    runner: Runner
    tally: Tally
    rng: np.random.Generator

    def both(self, function: Callable[[Columns], T]) -> tuple[T, T]:
        """Apply a function to each side, or once if they are the same."""
        left = function(self.sides.left)
        return left, left if self.sides.same else function(self.sides.right)

    def seed(self) -> int:
        return int(self.rng.integers(2**63))

    def sketch(self, sketcher: Sketcher) -> tuple[Any, Any]:
        """The kept sketches of the two sides."""

        def of(side: Columns) -> Any:
            self.tally.work["sketch"] += len(side) * sketcher.work
            calls = [Call(sketcher.sketch, side.panel(span)) for span in side.spans()]
            return self.runner.stack(calls, len(side))

        with self.tally.phase("sketch"):
            return self.both(of)

    def tiles(
        self,
        prepare: Callable[[Columns, slice], Call],
        compare: Callable[..., Proposal],
        width: Callable[[Columns], int],
        cell_bytes: float,
        *settings: Any,
    ) -> Iterator[Candidates]:
        """Yield ``compare(left panel, right panel, *settings, on the diagonal)`` for every tile."""

        def panels(side: Columns) -> list[tuple[int, Any]]:
            spans = even_spans(len(side), width(side))
            calls = [prepare(side, span) for span in spans]
            other = self.sides.right if side is self.sides.left else self.sides.left
            reused = self.sides.same or len(other) > width(other)
            size = len(side) * side.table.n_rows * cell_bytes
            made: Sequence[object] = (
                self.runner.keep(calls) if reused and size <= KEPT_BYTES else calls
            )
            return [(span.start, call) for span, call in zip(spans, made, strict=True)]

        def calls() -> Iterator[Call]:
            for a, (i, left) in enumerate(lefts):
                for j, right in rights[a if self.sides.same else 0 :]:
                    call = Call(compare, left, right, *settings, self.sides.same and i == j)
                    yield Call(_shifted, call, i, j)

        with self.tally.phase("listing"):
            lefts, rights = self.both(panels)
            total = (
                len(lefts) * (len(lefts) + 1) // 2 if self.sides.same else len(lefts) * len(rights)
            )
            for found in self.tally.progress(self.runner.stream(calls()), total, "tiles"):
                self.tally.work["listing"] += found.compared
                yield Candidates(self.sides, found.pairs)

    def resumable(self, calls: Iterable[Call], total: int | None = None) -> Iterator[Proposal]:
        """Run calls that lack their last argument, the place to start, until each has finished."""
        waiting: Iterable[tuple[Call, int]] = ((call, 0) for call in calls)
        while waiting:
            started: dict[int, Call] = {}

            def start(jobs: Any = waiting, started: Any = started) -> Iterator[Call]:
                for number, (call, place) in enumerate(jobs):
                    started[number] = call
                    yield Call(call.function, *call.arguments, place)

            waiting = []
            results = self.tally.progress(self.runner.stream(start()), total, "tasks")
            for number, found in enumerate(results):
                call = started.pop(number)
                if found.resume >= 0:
                    waiting.append((call, found.resume))
                yield found
            total = None


def _shifted(found: Proposal, i: int, j: int) -> Proposal:
    pairs = np.empty_like(found.pairs)
    for side, first in enumerate((i, j)):  # far faster than broadcasting a row of two
        np.add(found.pairs[:, side], first, out=pairs[:, side])
    return found._replace(pairs=pairs)


def where(marked: np.ndarray, diagonal: bool) -> np.ndarray:
    """The true entries of a tile as pairs; on the ``diagonal``, only those above it."""
    i, j = np.divmod(np.flatnonzero(marked), marked.shape[1])
    pairs = np.stack([i, j], axis=1, dtype=np.int32)
    return pairs[i < j] if diagonal else pairs


class Plan(Protocol):
    """An engine with its sizes. Its ``str`` is the line that ``verbose`` shows."""

    def propose(self, context: Context) -> Iterator[Candidates]:
        """Yield candidates, and write what ran to the tally."""
