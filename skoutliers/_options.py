"""The search options, checked once and frozen."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypedDict

from ._columns.positions import Window, check_window
from ._measures import MEASURES, REPORTED, Measure
from ._validation import RandomStateLike, check_choice, check_count, check_fraction

ALGORITHMS = ("auto", "cartesian", "hashing", "exact", "valiant")
_COUNTS = {"top_k": [1], "n_neighbors": [1], "min_periods": [1], "strassen_levels": [0, 4]}
TOLERANCE = 1e-12  # a pair is reported when |r| >= rho - TOLERANCE


class SearchOptions(TypedDict, total=False):
    """The arguments of `find_outlier_pairs` that the other functions take as well."""

    method: str
    sign: str
    min_periods: int | None
    sample_weight: Any
    covariates: Any
    window: Any
    feature_positions: Any
    feature_groups: Any
    feature_names: Any
    algorithm: str
    miss_probability: float
    tau: float | None
    gamma: float | None
    kappa: float | None
    strassen_levels: int | None
    n_jobs: int | None
    random_state: RandomStateLike
    verbose: int


@dataclass(frozen=True)
class Options:
    """What `find_outlier_pairs` takes beside the tables."""

    rho: float | None = 0.8
    top_k: int | None = None
    tau: float | None = None
    gamma: float | None = None
    kappa: float | None = None
    algorithm: str = "auto"
    method: str = "pearson"
    sign: str = "both"
    miss_probability: float = 1e-6
    min_periods: int | None = None
    max_pairs: int = 50_000_000
    strassen_levels: int | None = None
    n_jobs: int | None = None
    random_state: RandomStateLike = None
    verbose: int = 0
    n_neighbors: int | None = None
    window: Window | None = None
    feature_positions: Any = None  # these two are checked against the table
    feature_groups: Any = None
    alpha: float | None = None  # a cut-off on p, for the functions that take one

    def __post_init__(self) -> None:
        if self.rho is not None or (self.top_k, self.n_neighbors, self.alpha) == (None,) * 3:
            self._set("rho", check_fraction("rho", self.rho, one=True))
        if self.alpha is not None:
            self._set("alpha", check_fraction("alpha", self.alpha, one=True))
        self._set("miss_probability", check_fraction("miss_probability", self.miss_probability))
        for name in ("tau", "gamma", "kappa"):
            if getattr(self, name) is not None:
                self._set(name, check_fraction(name, getattr(self, name)))
        for name, bounds in _COUNTS.items():
            if getattr(self, name) is not None:
                self._set(name, check_count(name, getattr(self, name), *bounds))
        self._set("max_pairs", check_count("max_pairs", self.max_pairs, 0))
        if not isinstance(self.verbose, bool):
            check_count("verbose", self.verbose, 0)
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        check_choice("method", self.method, MEASURES)
        check_choice("sign", self.sign, ("both", "positive", "negative"))
        if self.window is not None:
            self._set("window", check_window(self.window))
        self._check_together()

    @property
    def measure(self) -> Measure:
        return REPORTED[self.method]

    def fewest_rows(self, measure: Measure, n_rows: int) -> int:
        """What a pair's rows must count for: ``min_periods``, and a degree of freedom."""
        d = int(measure.count(n_rows))
        return max(self.min_periods or min(d, max(3, min(10, d // 2))), measure.least_rows)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_together(self) -> None:
        if self.n_jobs is not None:
            wanted = f"n_jobs must be None or an integer other than 0, got {self.n_jobs!r}."
            if isinstance(self.n_jobs, bool) or not isinstance(self.n_jobs, Integral):
                raise TypeError(wanted)
            if self.n_jobs == 0:
                raise ValueError(wanted)
        if self.tau is not None and self.rho is not None and self.tau >= self.rho:
            raise ValueError(f"tau={self.tau} must be below rho={self.rho}.")
        if self.measure.takes_categories and self.sign != "both":
            raise ValueError(
                f"method={self.method!r} is not defined with sign={self.sign!r}, since categories "
                "have no direction. Use sign='both', or another method."
            )
        if self.top_k is not None and self.n_neighbors is not None:
            raise ValueError("top_k and n_neighbors are different questions. Pass one of them.")
        if self.top_k is not None and self.top_k > self.max_pairs:
            raise ValueError(f"top_k={self.top_k} is above max_pairs={self.max_pairs}: raise it.")
        for name in ("gamma", "kappa", "strassen_levels"):
            if getattr(self, name) is None:
                continue
            if self.algorithm in ("hashing", "exact"):
                raise ValueError(
                    f"{name}={getattr(self, name)} belongs to the Cartesian engine, but "
                    f"algorithm={self.algorithm!r}. Set {name}=None or algorithm='cartesian'."
                )
            if self.algorithm == "auto":
                self._set("algorithm", "cartesian")
