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
    listed_everything: bool = False


class Counters:
    def __init__(self, verbose: int = 0) -> None:
        self.verbose = verbose
        self._engines: list[tuple[int, EngineFacts]] = []  # with the pairs that each searched
        self.plans: Counter[str] = Counter()  # the pairs that each covered
        self.n_masked = 0  # pairs that took the masked product
        self.work: Counter[str] = Counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.listed = 0  # pairs that went to listing
        self.n_candidates = 0
        self.miss = 0.0
        self._phases: list[str] = []
        self._since = 0.0

    def start_engine(self, facts: EngineFacts, n_pairs: int) -> EngineFacts:
        self._engines.append((n_pairs, facts))
        return facts

    def main_engine(self) -> EngineFacts:
        """The last among those that searched the most pairs."""
        if not self._engines:
            return EngineFacts()
        facts = max(reversed(self._engines), key=lambda entry: entry[0])[1]
        gave_up = any(other.listed_everything for _, other in self._engines)
        return replace(facts, listed_everything=gave_up)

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
