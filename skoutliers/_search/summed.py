"""The searches of a table whose pairs are all known, from its sums."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._check.pairs import Checker, check_listed
from .._columns.sides import Candidates, Sides
from .._columns.survey import Survey
from .._engines.tiles import where
from .._kernels import Checked, StoredColumns, Wanted
from .._measures.measure import Correlate, Listed
from .._measures.summed import Summed
from .._options import TOLERANCE
from .._planning.background import Background
from .finder import Finder, Request


def _measure(survey: Survey) -> Summed:
    assert isinstance(survey.measure, Summed)
    return survey.measure


def _values(survey: Survey, sides: Sides) -> np.ndarray:
    """NaN where a pair has none."""
    measure = _measure(survey)
    return measure.r[np.ix_(sides.left.positions, sides.right.positions + measure.offset)]


class _Lookup(Checker):
    def kurtoses(self, side: int) -> np.ndarray:
        survey = self._surveys[side]
        return _measure(survey).tables[survey.table].kurtoses

    def _run(self, codes: np.ndarray, work: tuple[Correlate, Wanted | None]) -> Iterator[Checked]:
        none = StoredColumns([], np.empty((0, 2), np.int32))
        if len(codes):
            yield check_listed(*work, Listed(none, none, 0, codes, self.gaps, None))


@dataclass(frozen=True)
class _Known(Background):
    """Has the values of all pairs, and no columns."""

    values: np.ndarray

    @cached_property
    def correlations(self) -> np.ndarray:
        r = self.cross(self.values)
        return r[~np.isnan(r)]


class SummedFinder(Finder):
    reads_columns = False

    @cached_property
    def checker(self) -> Checker:
        return _Lookup(self.runner, self.scope.left, self.scope.right)

    def sample(self, parts: list[Sides]) -> list[Background]:
        return [_Known(sides, None, None, _values(self.scope.left, sides)) for sides in parts]  # type: ignore[arg-type]

    def rough_costs(self, thresholds: np.ndarray) -> np.ndarray:
        return np.zeros(len(thresholds))

    def propose(
        self, requests: Iterable[Request], suffix: str = ""
    ) -> Generator[Candidates, None, None]:
        for backgrounds, rho in requests:
            for sides in (background.sides for background in backgrounds):
                self.counters.start_plan("sums in one pass", sides.n_pairs)
                self.counters.listed += sides.n_pairs
                self.counters.work["listing"] += sides.n_pairs * sides.n_rows
                reaches = np.abs(_values(self.scope.left, sides)) >= rho - 2 * TOLERANCE
                yield Candidates(replace(sides, band=None), where(reaches, sides.same))
