"""What a search counts as it runs, for its report, and what it shows when verbose."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


@dataclass
class EngineFacts:
    """The fields of the report that the engine fills in."""

    algorithm: str = "exact"
    n_rounds: int | None = None
    block_size: int | None = None
    inner_block_size: int | None = None
    power: int | None = None
    sample_size: int | None = None
    strassen_levels: int | None = None


class Counters:
    def __init__(self, verbose: int = 0) -> None:
        self.verbose = verbose
        self._engines: list[tuple[int, EngineFacts]] = []  # with the pairs that each searched
        self._plans: list[tuple[str, int]] = []  # likewise
        self.n_masked = 0  # pairs that took the masked product
        self.work: Counter[str] = Counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.listed = 0  # pairs that went to listing
        self.n_candidates = 0
        self.miss = 0.0
        self.handed_over = False
        self.estimated_work = 0  # of searches that were handed over
        self._phases: list[str] = []
        self._since = 0.0

    def start_engine(self, facts: EngineFacts, n_pairs: int) -> EngineFacts:
        self._engines.append((n_pairs, facts))
        return facts

    @contextmanager
    def in_place_of(self, facts: EngineFacts, n_pairs: int) -> Iterator[None]:
        """Another engine does the search. The sizes of the one that gave up stay in the report."""
        number = len(self._engines)
        self.start_engine(EngineFacts(), n_pairs)  # for a plan that needs no engine
        try:
            yield
        finally:
            ran = self._engines[-1][1]
            own = replace(facts, algorithm=ran.algorithm, n_rounds=ran.n_rounds)
            self._engines[number:] = [(n_pairs, own)]

    def add(self, other: "Counters") -> None:
        """Of a part of the search that ran elsewhere, during one of this one's phases."""
        self._engines += other._engines
        self._plans += other._plans
        self.work += other.work
        for name in ("n_masked", "listed", "n_candidates", "estimated_work"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.miss = max(self.miss, other.miss)
        self.handed_over |= other.handed_over

    def start_plan(self, name: str, n_pairs: int) -> None:
        self._plans.append((name, n_pairs))

    @property
    def most_pairs(self) -> int:
        """Of a part that has begun."""
        return max(n_pairs for _, n_pairs in self._plans)

    def rename_plan(self, old: str, new: str) -> None:
        """A part of the name of the plan that is running."""
        name, n_pairs = self._plans.pop()
        self.start_plan(name.replace(old, new), n_pairs)

    def plan_names(self) -> str | None:
        """That for the most pairs first."""
        totals: Counter[str] = Counter()
        for name, n_pairs in self._plans:
            totals[name] += n_pairs
        return " + ".join(name for name, _ in totals.most_common()) or None

    def main_engine(self) -> EngineFacts:
        """The last among those that searched the most pairs."""
        if not self._engines:
            return EngineFacts()
        return max(reversed(self._engines), key=lambda entry: entry[0])[1]

    def _charge(self) -> None:
        now = time.perf_counter()
        if self._phases:
            self.seconds[self._phases[-1]] += now - self._since
        self._since = now

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Charge the time to this phase, except what a phase inside it takes."""
        self._charge()
        self._phases.append(name)
        try:
            yield
        finally:
            self._charge()
            self._phases.pop()

    def timed(self, name: str, items: Iterator[T]) -> Iterator[T]:
        """Charge the wait for each item to a phase."""
        while True:
            with self.phase(name):
                taken = [*islice(items, 1)]
            if not taken:
                return
            yield taken[0]

    def say(self, line: str) -> None:
        if self.verbose:
            print(f"skoutliers: {line}", flush=True)

    def progress(self, items: Iterable[T], total: int | None, label: str) -> Iterable[T]:
        if not self.verbose or total is None:
            return items
        from tqdm.auto import tqdm

        return tqdm(items, desc=label, total=total, leave=False)
