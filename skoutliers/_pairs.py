"""The result of a search, and its report.

Both are pickled with fitted detectors. Keep their names and this module's, and give any new field a
default, which old pickles then find on the class.
"""

import reprlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from ._measures import REPORTED, Measure, Significance
from ._measures.association import KINDS, mutual_sizes
from ._options import TOLERANCE
from ._significance import benjamini_hochberg, count_doubtful
from ._validation import usual_errors, warn

_SIGNIFICANCE = ("_deviations", "_n_covariates", "_levels", "_uncorrected")  # of `OutlierPairs`
FOR_P_VALUES = (*_SIGNIFICANCE, "_kurtoses")
_FOR_EACH_PAIR = ("indices", "correlations", "_n_samples", *_SIGNIFICANCE, "_q_values")
_PAIRS_AT_ONCE = 1 << 18
_HTML_ROWS = 10


@dataclass(frozen=True, repr=False, kw_only=True)
class SearchReport:
    """What a search ran. A field is None where the engine has no such thing.

    Attributes
    ----------
    algorithm : str
        The engine that searched the most pairs, or "exact" if none had to run.
    plan : str or None
        The way in which it searched, such as "int8 product" or "hashing with a gap scan". If parts
        of the table took different plans, all are named, with the one for the most pairs first.
    method : str
        The kind of correlation, or "interaction".
    rho : float
        The threshold. With ``top_k``, the size of the weakest pair if k were found. With ``alpha``,
        the least size at which a pair can be significant, if that is more.
    sign : str
        The directions that counted.
    tau : float or None
        The background level: as given, or the 99th percentile of the sampled ``|r|`` below rho.
    block_size, inner_block_size, power, sample_size, strassen_levels : int or None
        The Cartesian engine's t, the second level's t, p, s, and the depth of Strassen-Winograd.
    n_rounds : int or None
        The Cartesian engine's rounds, or the hashing engine's tables.
    miss_probability : float
        The bound that was reached on the chance of missing a given pair. It can be above 0 for
        "exact" too, if ``algorithm="auto"`` let that engine round or rotate at random.
    listed_fraction : float
        The share of the pairs that were looked at one by one, summed over rounds, at most 1.
    listed_everything : bool
        Whether detection did not pay, so that the paper's engine handed its search over. Then
        ``algorithm`` and ``plan`` say what searched, and the sizes are those that did not pay.
    n_pairs_tested : int
        The pairs of numeric columns that vary and have ``min_periods`` values.
    n_pairs_found : int or None
        Those among them that the search gave, or in a stream has given so far.
    p_cutoff : float or None
        If significance was asked for: the largest p-value that counts.
    n_masked_pairs : int
        The tested pairs that took the masked product, because their gaps could hide too much.
    n_covariates : int
        The independent covariates that were regressed out, beside the intercept. A pair's shared
        rows may have fewer.
    n_candidates : int
        The pairs that went to the float64 check.
    work_by_phase : dict
        Counted elementary operations. ``work`` is their sum. The same for the same seed and
        kernels.
    estimated_work : int
        If a search was handed over: roughly the operations that the paper's engine would have
        needed to finish it. They were not done, and are no part of ``work``.
    kernels : str
        The instruction set: "avx512", "avx2", "neon" or "portable".
    seconds : dict
        Wall-clock time by phase. Compression runs within "detection".
    background : tuple of int
        A histogram of the sampled correlations, in 100 equal bins from -1 to 1. Kendall's are
        estimated from Spearman's.
    why_empty : str or None
        If no pair was found: which columns took part, how close the sample came, and what to try.
    """

    algorithm: str
    plan: str | None = None
    method: str
    rho: float
    sign: str = "both"
    tau: float | None
    block_size: int | None = None
    inner_block_size: int | None = None
    power: int | None = None
    sample_size: int | None = None
    strassen_levels: int | None = None
    n_rounds: int | None = None
    miss_probability: float
    listed_fraction: float
    listed_everything: bool = False
    n_pairs_tested: int
    n_pairs_found: int | None = None
    p_cutoff: float | None = None
    n_masked_pairs: int
    n_covariates: int = 0
    n_candidates: int
    work_by_phase: dict[str, int]
    estimated_work: int = 0
    kernels: str
    seconds: dict[str, float] = field(compare=False)
    background: tuple[int, ...]
    why_empty: str | None = None

    @property
    def work(self) -> int:
        """All counted elementary operations."""
        return sum(self.work_by_phase.values())

    @property
    def n_multiplications(self) -> int | None:
        """The multiplications in the Cartesian engine's detection products."""
        return self.work_by_phase.get("detection")

    def _found_by(self) -> str:
        """The word "exact" is kept for results that cannot lack a pair."""
        if self.algorithm == "exact" and self.miss_probability:
            return self.plan or "auto"
        return self.algorithm

    def __repr__(self) -> str:
        always = ("miss_probability", "listed_fraction", "n_candidates")
        names = ("block_size", "power", "sample_size", "n_rounds", "tau", *always)
        values = {
            name: getattr(self, name) for name in (*names, "listed_everything", "n_masked_pairs")
        }
        shown = "".join(
            f"{name}={value:.3g}, " if isinstance(value, float) else f"{name}={value}, "
            for name, value in values.items()
            if value or name in always
        )
        seconds = sum(self.seconds.values())
        return (
            f"SearchReport(algorithm={self.algorithm!r}, plan={self.plan!r}, {shown}"
            f"work={self.work:.3g}, kernels={self.kernels!r}, seconds={seconds:.3g})"
        ) + (f"\nNo pairs. {self.why_empty}" if self.why_empty else "")


def name_columns(labels: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
    """A frame's own labels, or the positions if the table had none."""
    return positions if labels is None else labels[positions]


def warn_of_doubtful(n_doubtful: int, n_pairs: int) -> None:
    if n_doubtful:
        warn(
            f"For {n_doubtful:,} of the {n_pairs:,} pairs, both columns are too spiky for the "
            "formula's p-value, as rare counts and heavy tails are. It is then far too small, and "
            "those pairs may be chance. For a false discovery rate that holds, use "
            "find_significant_pairs with correction='permutation'."
        )


def _as_places(which: Any, n_pairs: int) -> np.ndarray:
    places = np.asarray(which)
    if places.ndim != 1 or (places.dtype.kind not in "biu" and len(places)):
        raise TypeError(
            "OutlierPairs takes a slice, a boolean mask or a list of places, such as pairs[:10], "
            f"got {reprlib.repr(which)}. For a column of values, use pairs.to_frame()."
        )
    if places.dtype == bool and len(places) != n_pairs:
        raise IndexError(f"The mask has {len(places):,} entries, but there are {n_pairs:,} pairs.")
    places = np.arange(n_pairs)[places if len(places) else slice(0)]
    if np.bincount(places, minlength=1).max() > 1:
        raise IndexError("A place is repeated, and OutlierPairs holds each pair once.")
    return places


@dataclass(frozen=True, repr=False, eq=False)
class OutlierPairs:
    """The pairs that a search found, strongest first, with ties by i and then j.

    A slice, a boolean mask or a list of places gives some of them as another `OutlierPairs`, in
    which each keeps its q-value.

    Attributes
    ----------
    indices : ndarray of shape (n_pairs, 2)
        Positions (i, j) in the input, with i < j. With two tables, i is in X and j in Y.
    correlations : ndarray of shape (n_pairs,)
        The signed float64 values.
    report : SearchReport
        What ran.
    """

    indices: np.ndarray
    correlations: np.ndarray
    _n_samples: np.ndarray
    report: SearchReport
    _n_columns: tuple[int, ...]  # for each table
    _labels: tuple[np.ndarray | None, ...]
    _deviations: np.ndarray | None = None  # see `Significance`
    _n_covariates: np.ndarray | None = None  # likewise
    _levels: np.ndarray | None = None  # likewise
    _uncorrected: np.ndarray | None = None  # likewise
    _kurtoses: tuple[np.ndarray, ...] | None = None  # for each table, of its spiky columns if any
    _q_values: np.ndarray | None = None  # unless they follow from these pairs alone
    _has_q_values: bool = True  # a part of a stream has none

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, which: Any) -> "OutlierPairs":
        places = which if isinstance(which, slice) else _as_places(which, len(self))
        return replace(self, _q_values=self._q if self._has_q_values else None)._take(places)

    def __iter__(self) -> NoReturn:
        raise TypeError("OutlierPairs is not iterable. Use .to_frame().itertuples(), or .indices.")

    def _take(self, which: slice | np.ndarray) -> "OutlierPairs":
        arrays = {name: getattr(self, name) for name in _FOR_EACH_PAIR}
        return replace(self, **{name: a[which] for name, a in arrays.items() if a is not None})

    def _is_mutual(self) -> np.ndarray:
        if self._levels is None:
            return np.ones(len(self), bool)
        return mutual_sizes(self.correlations, self._levels) >= self.report.rho - TOLERANCE

    def _mutual(self) -> "OutlierPairs":
        """Those in which either column can stand in for the other."""
        return self if self._levels is None else self._take(self._is_mutual())

    def __repr__(self) -> str:
        i, j = (names.tolist() for names in self._names(slice(5)))
        rows = zip(i, j, self.correlations, strict=False)
        shown = "".join(f"\n  {a!r} ~ {b!r}: {r:+.4f}" for a, b, r in rows)
        shown += "\n  ..." * (len(self) > 5)
        shown += "".join(f"\n  {line}" for line in (self.report.why_empty or "").splitlines())
        found = f"{len(self):,} at rho={self.report.rho:.4g}, by {self.report._found_by()}"
        return f"<OutlierPairs: {found}{shown}>"

    def _repr_html_(self) -> str:
        shown = slice(_HTML_ROWS)
        names = ([escape(str(name)) for name in side.tolist()] for side in self._names(shown))
        rows = "".join(
            f"<tr><td>{a}</td><td>{b}</td><td>{r:+.4f}</td></tr>"
            for a, b, r in zip(*names, self.correlations[shown], strict=True)
        )
        caption = f"{len(self):,} pairs at rho={self.report.rho:.4g}, by {self.report._found_by()}"
        caption += f"; the strongest {_HTML_ROWS}" * (len(self) > _HTML_ROWS)
        for line in (self.report.why_empty or "").splitlines():
            rows += f'<tr><td colspan="3" style="text-align: left">{escape(line)}</td></tr>'
        return (  # the classes keep MathJax from reading dollar signs in a name
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{caption}</caption><thead><tr>'
            "<th>feature_1</th><th>feature_2</th><th>correlation</th></tr></thead>"
            f"<tbody>{rows}</tbody></table>"
        )

    def _names(self, which: slice) -> list[np.ndarray]:
        first, second = self._labels[0], self._labels[-1]  # the same for one table
        i, j = self.indices[which].T
        return [name_columns(first, i), name_columns(second, j)]

    def to_frame(self) -> pd.DataFrame:
        """The pairs with their names and significance.

        Returns
        -------
        DataFrame
            With ``feature_1``, ``feature_2``, ``correlation``, ``n_samples``, ``p_value`` and
            ``q_value``. The p-values are two-sided. The q-values are Benjamini-Hochberg over all
            pairs tested, with those not found counted at p = 1, which makes them conservative.
            With ``sample_weight``, ``n_samples`` is the weight of the shared rows.

            With ``method="association"`` it also has ``kind``, which is "pearson", "cramers_v" or
            "correlation_ratio", and ``mutual``: whether the pair reaches rho in both directions.
        """
        warn_of_doubtful(self._count_doubtful(), len(self))
        self._warn_of_light_rows()
        names = {"feature_1": self._name_column(0), "feature_2": self._name_column(-1)}
        return pd.DataFrame(names | self._values(), copy=False)

    def _name_column(self, side: int) -> Any:
        """pandas infers the dtype from each label once, and not from each pair."""
        labels, positions = self._labels[side], self.indices[:, side]
        if labels is None or len(labels) > len(self):
            return name_columns(labels, positions.copy())
        return pd.Series(labels).array.take(positions)

    def _values(self) -> dict[str, Any]:
        """The frame's columns after the names, as new arrays."""
        p = self._p_values()
        rows = self._n_samples.astype(float if self._n_samples.dtype.kind == "f" else np.int64)
        columns = {"correlation": self.correlations.copy(), "n_samples": rows, "p_value": p}
        if self._has_q_values:
            columns["q_value"] = self._adjusted(p)
        if self._levels is not None:
            kinds = pd.Categorical.from_codes(np.count_nonzero(self._levels, axis=1), KINDS)
            columns |= {"kind": kinds, "mutual": self._is_mutual()}
        return columns

    def _warn_of_light_rows(self) -> None:
        is_weighed = self._n_samples.dtype.kind == "f"
        if is_weighed and np.any(self._significance().n_samples < self._measure.least_rows):
            warn(
                f"The p-values take sample_weight as counts of rows, and some pairs weigh only "
                f"{self._n_samples.min():.3g}, which leaves them no degree of freedom. Scale the "
                "weights so that they add up to the number of observations."
            )

    def _count_doubtful(self) -> int:
        """The pairs whose columns are too spiky for their p-values."""
        count = 0
        for first in range(0, len(self), _PAIRS_AT_ONCE) if self._kurtoses else ():
            assert self._kurtoses
            i, j = self.indices[first : first + _PAIRS_AT_ONCE].T
            products = self._kurtoses[0][i] * self._kurtoses[-1][j]
            spiky = np.flatnonzero(products)
            r, n_samples = self.correlations[first + spiky], self._n_samples[first + spiky] * 1.0
            count += count_doubtful(r, n_samples, products[spiky], self.report.n_pairs_tested)
        return count

    @property
    def _measure(self) -> Measure:
        return REPORTED[self.report.method]

    def _significance(self) -> Significance:
        facts = Significance(self._n_samples, *(getattr(self, name) for name in _SIGNIFICANCE))
        return facts.less_covariates(self.report.n_covariates)

    def _p_values(self) -> np.ndarray:
        with usual_errors():
            return self._measure.p_values(self.correlations, self._significance())

    def _adjusted(self, p: np.ndarray) -> np.ndarray:
        if self._q_values is not None:
            return self._q_values.copy()
        with usual_errors():
            return benjamini_hochberg(p, self.report.n_pairs_tested)

    @cached_property
    def _q(self) -> np.ndarray:
        return self._adjusted(self._p_values()) if self._q_values is None else self._q_values

    def components(self) -> list[list[Any]]:
        """The sets of columns that a chain of pairs connects.

        Returns
        -------
        list of lists
            The names in each set, in column order, and with two tables those of X first. The
            largest set is first, with ties to the one that has the earliest column.
        """
        offset = self._n_columns[0] * (len(self._n_columns) - 1)  # Y's columns follow X's
        n = offset + self._n_columns[-1]
        i, j = self.indices[:, 0], self.indices[:, 1] + offset
        graph = sparse.coo_array((np.ones(len(self), bool), (i, j)), (n, n))
        labels = csgraph.connected_components(graph, directed=False)[1]
        paired = np.flatnonzero(np.bincount(labels)[labels] > 1)
        of_x, of_y = paired[paired < offset], paired[paired >= offset] - offset
        names = name_columns(self._labels[0], of_x).tolist()
        names += name_columns(self._labels[-1], of_y).tolist()
        sets: dict[int, list[Any]] = {}
        for label, name in zip(labels[paired].tolist(), names, strict=True):
            sets.setdefault(label, []).append(name)
        return sorted(sets.values(), key=len, reverse=True)

    def to_sparse(self) -> sparse.csr_array:
        """The correlations as a sparse matrix.

        Returns
        -------
        scipy.sparse.csr_array
            For one table, symmetric with an empty diagonal. For two, X's columns by Y's.
        """
        shape = (self._n_columns[0], self._n_columns[-1])
        matrix = sparse.csr_array((self.correlations, tuple(self.indices.T)), shape)
        return matrix if len(self._n_columns) == 2 else (matrix + matrix.T).tocsr()
