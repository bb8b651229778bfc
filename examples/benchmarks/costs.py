"""Measures the cost model's constants on one thread, to fit `_planning/costs.py` again.

Each step is timed at several sizes. Its constants are the non-negative least-squares fit of the
times to the counts that the model multiplies them by.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial

import numpy as np
from measure import header, row, timer
from scipy import optimize, sparse, special
from tables import with_gaps
from threadpoolctl import threadpool_limits

from skoutliers import _kernels, find_outlier_pairs
from skoutliers._engines.gaps.filled import list_most_gaps_first
from skoutliers._measures import COSINE, PEARSON
from skoutliers._planning.costs import MeasuredRates, current_rates, share_of_far_planes
from skoutliers._sketches.hyperplanes import Sketcher, n_transforms, transform_size
from skoutliers._tables.panel import Panel

Case = tuple[dict[str, float], float]  # the count for each constant, and the seconds


def _noise(n_rows: int, n_columns: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n_rows, n_columns), np.float32)


def _dosages(n_rows: int, n_columns: int) -> np.ndarray:
    return np.digitize(_noise(n_rows, n_columns), [0, 1]).astype(np.float32)


def _seconds(function: Callable[..., object], *arguments: object) -> float:
    return float(np.median([timer(function, *arguments)() for _ in range(5)]))


def _reading() -> Iterator[Case]:
    for X in (_noise(200, 20_000), _noise(2000, 4000)):
        yield {"read": X.size}, _seconds(_kernels.standardise, Panel.whole(X, PEARSON).source())


def _preparing() -> Iterator[Case]:
    """These rates are multiples of that of reading."""
    source = Panel.whole(_noise(1000, 4000), PEARSON).source()
    reading = 1e9 * _seconds(_kernels.standardise, source)
    rotation = _kernels.draw_rotation(1000, np.random.default_rng(0))
    yield {"quantise_in_reads": reading}, _seconds(_kernels.quantise, source, 1000)
    yield {"code_in_reads": reading}, _seconds(_kernels.code_columns, source, rotation, 2, 0)
    yield {"store_in_reads": reading}, _seconds(_kernels.store, source)


def _sketching() -> Iterator[Case]:
    n = 4000
    for d, planes, probes in [
        (d, p, k) for d in (64, 1000, 4000) for p in (512, 4096) for k in (0, 192)
    ]:
        sketcher = Sketcher(d, planes, 0, False, probes, 512 * bool(probes), 0.7)
        entries = n_transforms(d, planes) * transform_size(d, planes)
        counts = {
            "read_to_sketch": d,
            "rotate": entries,
            "pack_plane": planes,
            "choose_probe": probes,
        }
        seconds = _seconds(sketcher.sketch, Panel.whole(_noise(d, n), PEARSON))
        yield counts, seconds / n


def _drawing_rows() -> Iterator[Case]:
    panel = Panel.whole(np.sign(_noise(64, 4000)), COSINE)
    yield {"draw_plane": 4000 * 4096}, _seconds(Sketcher(64, 4096, 0, True).sketch, panel)


def _scanning() -> Iterator[Case]:
    n = 16_384
    everything = _kernels.Buckets(np.arange(n, dtype=np.int32), np.array([0, n]))
    nothing_passes = _kernels.BitFilter(4, 8, 0, 0)
    for probes, planes, allowed in [
        (32, 256, 0),
        (96, 256, 0),
        (96, 2048, 0),
        (256, 2048, 0),
        (32, 512, 8),
    ]:
        sketcher = Sketcher(
            200, 2048, 0, False, probes, planes, -special.ndtri(0.7 * probes / planes)
        )
        words = sketcher.sketch(Panel.whole(_noise(200, n), PEARSON))
        tests = planes, np.full(probes + 1, allowed, np.int32), nothing_passes, _kernels.Keys()
        scan = partial(_kernels.scan, words, words, everything, everything, True, *tests, 0)
        found = scan()
        blocks = found.compared / 512
        far = share_of_far_planes(planes) * blocks * probes
        counts = {"query": blocks, "probe": blocks * probes, "far_probe": far}
        yield counts | {"follow": found.filtered}, _seconds(scan)


def _multiplying() -> Iterator[Case]:
    n = 1024
    for d in (32, 256, 2048):
        source = Panel.whole(_noise(d, n), PEARSON).source()
        rounded, units = _kernels.quantise(source, d), _kernels.standardise(source).values
        seconds = _seconds(_kernels.screen, rounded, rounded, d, 2.0, False)
        yield {"int8": n * n * d * current_rates().tiled_in_int8, "int8_pair": n * n}, seconds
        seconds = _seconds(lambda a, b: np.flatnonzero(np.abs(a.T @ b) > 2), units, units.copy())
        yield {"float32": n * n * d, "float32_pair": n * n}, seconds


def _looking_up() -> Iterator[Case]:
    rng = np.random.default_rng(0)
    for d, n, rho in [(64, 2048, 0.9), (512, 2048, 0.9), (2048, 1024, 0.9), (512, 2048, 0.11)]:
        source = Panel.whole(_noise(d, n), PEARSON).source()
        coded = _kernels.code_columns(source, _kernels.draw_rotation(d, rng), 3, 0)
        rule = _kernels.LookupRule(rho, 5, 3, _kernels.draw_dithers(d, 3, rng))
        screen = partial(_kernels.screen_coded, rule, coded, coded, False)
        codes = n * n * len(rule.dithers) * (1 + current_rates().table_in_look_ups / n)
        counts = {"look_up": codes, "look_up_pair": n * n, "int8": screen().compared - n * n * d}
        counts["int8"] *= current_rates().marked_in_int8
        yield counts, _seconds(screen)


def _multiplying_sparse() -> Iterator[Case]:
    for d, n, density in [(10**6, 20_000, 1e-4), (10**4, 20_000, 3e-3), (10**4, 5000, 0.03)]:
        X = sparse.random_array((d, n), density=density, random_state=np.random.default_rng(0))
        report = find_outlier_pairs(X, algorithm="exact", n_jobs=1).report
        counts = {"sparse_entry": X.nnz, "sparse_product": d * (n * density) ** 2 / 2}
        yield counts, report.seconds["listing"]


def _counting_dosages() -> Iterator[Case]:
    d, n = 640, 1000
    packed = _kernels.pack_dosages(Panel.whole(_dosages(d, n), PEARSON).source())
    runs = np.zeros(n, np.int64), np.full(n, n)
    yield (
        {"dosage_row": n * n * d / 2},
        _seconds(_kernels.screen_dosages, packed, packed, d, *runs, 0.9),
    )


def _checking_dosages() -> Iterator[Case]:
    yield (
        {"dosage_word": 6400 / 64},
        _checking_a_pair(with_gaps(_dosages(6400, 400), 0.1), "pearson"),
    )


def _checking() -> Iterator[Case]:
    for d in (32, 256, 2048):
        report = find_outlier_pairs(_noise(d, 1500), rho=2 / d**0.5, n_jobs=1).report
        yield {"check_pair": 1, "check_byte": 4 * d}, report.seconds["check"] / report.n_candidates


def _checking_gaps() -> Iterator[Case]:
    noise = _noise(1000, 400)
    for X, method, cell_bytes, name in [
        (noise, "pearson", 4, "check_gapped_byte"),
        (noise, "spearman", 2, "rerank_many_byte"),
        (noise.round().clip(-2, 2), "spearman", 1, "rerank_byte"),
    ]:
        yield {name: len(X) * cell_bytes}, _checking_a_pair(with_gaps(X, 0.1), method)


def _shifting() -> Iterator[Case]:
    for share in (0.005, 0.05):
        counts = {"shift_row": 1000, "shift_gap": 1000 * 2000 * share}
        yield counts, _checking_a_pair(with_gaps(_noise(1000, 400), share), "spearman")


def _checking_a_pair(X: np.ndarray, method: str) -> float:
    report = find_outlier_pairs(X, rho=0.01, method=method, n_jobs=1).report
    return report.seconds["check"] / report.n_candidates


def _losing() -> Iterator[Case]:
    source = Panel.whole(with_gaps(_noise(500, 8192), 0.1), PEARSON).source()
    queries, rule = (
        list_most_gaps_first(_kernels.list_gaps(source)),
        _kernels.SharedRows(0.8, 0, True, 10),
    )
    scan = partial(_kernels.find_losses, source, queries, rule, 0.5, 0)
    yield {"loss_row": scan().compared}, _seconds(scan)


def _masking() -> Iterator[Case]:
    n, rule = 512, _kernels.SharedRows(0.99, 0, True, 10)
    for d, share in [(200, 0.0), (200, 0.3), (2000, 0.3)]:
        side = _kernels.mask(Panel.whole(with_gaps(_noise(d, n), share), PEARSON).source())
        yield (
            {"masked_pair": n * n, "masked_row": 2 * n * n * (d * share + 12 * bool(share))},
            _seconds(_kernels.screen_shared, d, rule, side, side, False)
            - _multiplying_shorts(side),
        )


def _multiplying_shorts(side: _kernels.Masked) -> float:
    shorts = _kernels.Shorts(side.values, side.steps, side.steps)
    products = np.empty((len(side.steps),) * 2, np.float32)
    return _seconds(_kernels.multiply_shorts, shorts, shorts, False, products)


STEPS = (
    _reading,
    _preparing,
    _sketching,
    _drawing_rows,
    _scanning,
    _multiplying,
    _looking_up,
    _multiplying_sparse,
    _counting_dosages,
    _checking_dosages,
    _checking,
    _checking_gaps,
    _shifting,
    _losing,
    _masking,
)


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
    unmeasured = {field.name for field in fields(MeasuredRates)}
    with threadpool_limits(1):
        for step in STEPS:
            for name, measured in fit_constants(list(step())).items():
                row(step.__name__.strip("_"), name, getattr(current_rates(), name), measured)
                unmeasured.discard(name)
    assert not unmeasured, f"No step measures {unmeasured}."
