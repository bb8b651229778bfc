"""Measures the cost model's constants on one thread, to fit `_planning/costs.py` again.

Each step is timed at several sizes. Its constants are the non-negative least-squares fit of the
times to the counts that the model multiplies them by.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from measure import header, row, timer
from scipy import optimize
from threadpoolctl import threadpool_limits

from skoutliers import _kernels, find_outlier_pairs
from skoutliers._measures import COSINE, PEARSON
from skoutliers._planning.costs import current_rates
from skoutliers._sketches.hyperplanes import Sketcher, n_transforms, transform_size
from skoutliers._tables.panel import Panel

Case = tuple[dict[str, float], float]  # the count for each constant, and the seconds


def _noise(n_rows: int, n_columns: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n_rows, n_columns), np.float32)


def _seconds(function: Callable[..., object], *arguments: object) -> float:
    return float(np.median([timer(function, *arguments)() for _ in range(5)]))


def _reading() -> Iterator[Case]:
    for X in (_noise(200, 20_000), _noise(2000, 4000)):
        yield {"read": X.size}, _seconds(_kernels.standardise, Panel.whole(X, PEARSON).source())


def _sketching() -> Iterator[Case]:
    n = 4000
    for d, planes, probes in [(d, p, k) for d in (64, 1000) for p in (512, 4096) for k in (0, 192)]:
        sketcher = Sketcher(d, planes, 0, False, probes, 512 * bool(probes), 0.7)
        entries = n_transforms(d, planes) * transform_size(d, planes)
        counts = {"read": d, "rotate": entries, "pack_plane": planes, "choose_probe": probes}
        seconds = _seconds(sketcher.sketch, Panel.whole(_noise(d, n), PEARSON))
        yield counts, seconds / n


def _drawing_rows() -> Iterator[Case]:
    panel = Panel.whole(np.sign(_noise(64, 4000)), COSINE)
    yield {"draw_plane": 4000 * 4096}, _seconds(Sketcher(64, 4096, 0, True).sketch, panel)


def _scanning() -> Iterator[Case]:
    n, planes = 16_384, 512
    everything = _kernels.Buckets(np.arange(n, dtype=np.int32), np.array([0, n]))
    nothing_passes = _kernels.BitFilter(4, 8, 0, 0)
    for probes, allowed in [(32, 0), (96, 0), (256, 0), (32, 8)]:
        sketcher = Sketcher(200, planes, 0, False, probes, planes, 0.3)
        words = sketcher.sketch(Panel.whole(_noise(200, n), PEARSON))
        tests = planes, np.full(probes + 1, allowed, np.int32), nothing_passes, _kernels.Keys()
        scan = partial(_kernels.scan, words, words, everything, everything, True, *tests, 0)
        found = scan()
        blocks = found.compared / 512
        yield {"query": blocks, "probe": blocks * probes, "follow": found.filtered}, _seconds(scan)


def _multiplying() -> Iterator[Case]:
    n = 1024
    for d in (32, 256, 2048):
        source = Panel.whole(_noise(d, n), PEARSON).source()
        rounded, units = _kernels.quantise(source, d), _kernels.standardise(source)
        seconds = _seconds(_kernels.screen, rounded, rounded, d, 2.0, False)
        yield {"int8": n * n * d, "int8_pair": n * n}, seconds
        seconds = _seconds(lambda a, b: np.flatnonzero(np.abs(a.T @ b) > 2), units, units.copy())
        yield {"float32": n * n * d, "float32_pair": n * n}, seconds


def _checking() -> Iterator[Case]:
    for d in (32, 256, 2048):
        report = find_outlier_pairs(_noise(d, 1500), rho=2 / d**0.5, n_jobs=1).report
        yield {"check_pair": 1, "dot": d}, report.seconds["check"] / report.n_candidates


STEPS = (_reading, _sketching, _drawing_rows, _scanning, _multiplying, _checking)


def fit_constants(cases: list[Case]) -> dict[str, float]:
    """Nanoseconds for each constant, with the least relative error over the cases."""
    names = list(dict.fromkeys(name for counts, _ in cases for name in counts))
    relative = [
        [counts.get(name, 0) / seconds / 1e9 for name in names] for counts, seconds in cases
    ]
    fitted = optimize.nnls(np.array(relative), np.ones(len(cases)))[0]
    return dict(zip(names, fitted.tolist(), strict=True))


def costs() -> None:
    print(f"Kernels: {_kernels.tier_name()}")
    header("Step", "Constant", "In the model, ns", "Measured, ns")
    with threadpool_limits(1):
        for step in STEPS:
            for name, measured in fit_constants(list(step())).items():
                row(step.__name__.strip("_"), name, getattr(current_rates(), name), measured)
