"""The search as a stream, for more pairs than memory holds."""

from collections.abc import Generator
from contextlib import closing
from os import PathLike
from typing import Any, Unpack

from . import _parquet
from ._kernels import Checked, strongest_first
from ._measures import Measure
from ._options import Options, SearchOptions
from ._pairs import OutlierPairs, SearchReport, warn_of_doubtful
from ._search.flow import open_finder
from ._search.question import open_question, split_options
from ._search.result import make_report, make_result
from ._search.streaming import Stream
from ._tables.table import Table
from ._validation import usual_errors
from ._writing import write_here, write_on_workers

_Question = tuple[Table, Table, Options, Measure]


def _open(name: str, X: Any, Y: Any, rho: Any, alpha: Any, given: SearchOptions) -> _Question:
    if rho is None and alpha is None:
        raise ValueError(f"{name} needs a threshold: pass rho, alpha or both.")
    beside, options = split_options(name, given, rho=rho, alpha=alpha)
    with usual_errors():
        left, right, measure = open_question(X, Y, beside, options)
    return left, right, options, measure


def iter_outlier_pairs(
    X: Any,
    Y: Any = None,
    *,
    rho: float | None = None,
    alpha: float | None = None,
    **options: Unpack[SearchOptions],
) -> Generator[OutlierPairs, None, None]:
    """Yield the pairs in parts as they are found, each pair once.

    Memory does not grow with their number. Closing the iterator, or dropping it, ends the search.

    Parameters
    ----------
    X, Y, **options
        As for `find_outlier_pairs`, without ``top_k``, ``n_neighbors`` and ``max_pairs``.
    rho : float, optional
        Only pairs with ``|r| >= rho``.
    alpha : float, optional
        Only pairs with ``p <= alpha``, without any correction. It or ``rho`` is required.

    Yields
    ------
    OutlierPairs
        Up to about two million, without q-values, and with the report so far. The parts come in no
        order, and none is empty.

    Examples
    --------
    >>> from skoutliers import iter_outlier_pairs
    >>> X = [[1, 9, 3], [2, 7, 1], [3, 5, 4], [4, 2, 1]]
    >>> sum(len(part) for part in iter_outlier_pairs(X, rho=0.2))
    3
    """
    return _with_usual_errors(_parts(*_open("iter_outlier_pairs", X, Y, rho, alpha, options)))


def _parts(*question: Any) -> Generator[OutlierPairs, None, None]:
    with open_finder(*question) as finder:
        stream = Stream(finder.options)
        with closing(stream.parts(finder)) as parts:
            for part in parts:
                pairs = make_result(
                    finder, stream, strongest_first([part], finder.runner.each_here)
                )
                with finder.counters.phase("output"):
                    yield pairs


def _with_usual_errors(
    parts: Generator[OutlierPairs, None, None],
) -> Generator[OutlierPairs, None, None]:
    """The caller's own settings hold again between two parts."""
    with closing(parts):
        while True:
            with usual_errors():
                part = next(parts, None)
            if part is None:
                return
            yield part


def write_outlier_pairs(
    path: str | PathLike[str],
    X: Any,
    Y: Any = None,
    *,
    rho: float | None = None,
    alpha: float | None = None,
    **options: Unpack[SearchOptions],
) -> SearchReport:
    """Write the pairs to a new folder of Parquet files, each pair once and in no order.

    It needs pyarrow, which the extra ``parquet`` installs. The columns are those of
    `OutlierPairs.to_frame`, without ``q_value``.

    Parameters
    ----------
    path : str or path
        The folder. It must not exist, and appears only when it is complete. On a Dask cluster
        the workers write, so they must see it under the same path.
    X, Y, rho, alpha, **options
        As for `iter_outlier_pairs`.

    Returns
    -------
    SearchReport
        Its ``n_pairs_found`` is the number of rows written.
    """
    _parquet.require_pyarrow()
    folder = _parquet.check_path(path)
    question = _open("write_outlier_pairs", X, Y, rho, alpha, options)
    with usual_errors(), _parquet.published(folder) as hidden, open_finder(*question) as finder:
        labels = [_parquet.as_arrow(own.table.label_array()) for own in finder.scope.surveys]
        stream = Stream(finder.options)
        if finder.runner.is_cluster and finder.reads_columns:
            n_doubtful = write_on_workers(finder, stream, hidden, labels)
        else:
            n_doubtful = write_here(finder, stream, hidden, labels, finder.scope.n_pairs)
        if not stream.count:  # readers need one file, for the names of the columns
            none = make_result(finder, stream, Checked.empty())
            _parquet.write_part(hidden / _parquet.part_name(0), none, labels)
        warn_of_doubtful(n_doubtful, stream.count)
        return make_report(finder, stream)
