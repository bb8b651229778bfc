"""What each fast path buys: a search with it, and with it switched off.

The package has no switches. So this builds a copy in which one line of each path asks the
environment, and times that copy.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sweep
import tables
from measure import header, row, side_by_side, timer

from skoutliers import find_interactions, find_outlier_pairs

PROJECT = Path(__file__).parents[2]
VARIABLE = "SKOUTLIERS_PATH_OFF"
_CLOSE = 1.35  # a path that buys less is timed again, for longer


class Switch(NamedTuple):
    file: str  # the end of its path
    line: str  # a part of it, found once
    guarded: str  # with @ for that part, and ON for whether the path is on
    case: str
    make: Callable[[], Any]  # a table, or a tuple of it and a second argument
    options: dict[str, Any]
    search: Callable[..., Any] = partial(find_outlier_pairs, random_state=0)


def real(name: str, **options: Any) -> Any:
    return next(tables.real(name, **options))[1]


def with_target(name: str) -> tuple[np.ndarray, np.ndarray]:
    arrays = np.load(Path(os.environ["SKOUTLIERS_DATA"], f"{name}.npz"))
    return arrays["X"], arrays["y"]


def mice_with_gaps() -> tuple[np.ndarray, np.ndarray]:
    X, y = with_target("mice_geno")
    return tables.with_gaps(X[:, :3000] * 1.0, 0.03), y


def genotypes_and_traits() -> tuple[np.ndarray, np.ndarray]:
    X = real("mice_geno")
    return X, X[:, ::10] + noise(*X[:, ::10].shape)


def noise(d: int, n: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((d, n), np.float32)


def planted(d: int, n: int, rho: float = 0.8, missing: float = 0) -> np.ndarray:
    X = tables.planted(d, n, rho)[0]
    return tables.with_gaps(X, missing) if missing else X


def with_common_factor(d: int, n: int) -> np.ndarray:
    return sweep.make_table(sweep.Case((d, n), "floats", "common factor", "pearson", 0.8, False))


def with_copies(d: int, n: int, n_copies: int) -> np.ndarray:
    X = noise(d, n)
    X[:, :: n // n_copies] += 10 * X[:, :1]
    return X


def with_uneven_gaps() -> np.ndarray:
    X = planted(1000, 40_000, missing=0.01)
    X[:, ::100] = tables.with_gaps(X[:, ::100], 0.6)
    return X


def refuse(X: np.ndarray, **options: Any) -> None:
    try:
        find_outlier_pairs(X, random_state=0, **options)
    except ValueError:
        return
    raise AssertionError("The table was not refused.")


def small_integers(d: int, n: int) -> np.ndarray:
    return tables.with_gaps((1.5 * with_common_factor(d, n)).round(), 0.03)


RANKS, KENDALL, EXACT = {"method": "spearman"}, {"method": "kendall"}, {"algorithm": "exact"}
NEIGHBOURS = "Fashion-MNIST, ten neighbours", tables.fashion_mnist, {"rho": None, "n_neighbors": 10}
IMAGES = "Fashion-MNIST at 0.95", tables.fashion_mnist, {"rho": 0.95}
SHORT_RANKS = (
    "50 by 12,000, 5% missing, Spearman at 0.45",
    partial(planted, 50, 12_000, 0.5, 0.05),
    RANKS | {"rho": 0.45},
)
SOY = "soynam_geno", partial(real, "soynam_geno")
SOY_RANKS = "soynam_geno, Spearman", SOY[1], RANKS
UNEVEN_GAPS = "1,000 by 40,000, 1% missing and 60% in 400 columns", with_uneven_gaps, {}
GAPMINDER = "gapminder_missing", partial(real, "gapminder_missing"), {}
EXACT_NOISE = "1,000 by 20,000, exact", partial(planted, 1000, 20_000), EXACT
INTERACTING_NOISE = (
    "Interactions in 1,000 by 12,000",
    lambda: (noise(1000, 12_000), noise(1, 1000)[0, ::-1]),
    {},
    find_interactions,
)
MICE = "Interactions in mice_geno", partial(with_target, "mice_geno"), {}, find_interactions
MADELON = "Interactions in madelon", partial(with_target, "madelon"), {}, find_interactions
MICE_WITH_GAPS = (
    "Interactions in 3,000 of mice_geno, 3% missing",
    mice_with_gaps,
    {},
    find_interactions,
)

SWITCHES = {
    "Hash tables": Switch(
        "hashing/sizing.py",
        "in KEY_BITS:",
        "in (KEY_BITS if ON else [0]):",
        "256 by 400,000 at 0.9",
        partial(planted, 256, 400_000, 0.9),
        {"rho": 0.9},
    ),
    "Crowded columns scanned once": Switch(
        "hashing/engine.py",
        "limit = _CROWDED_FACTOR *",
        "limit = (not ON) * 1e18 + _CROWDED_FACTOR *",
        "256 by 600,000 at 0.9, with 3,000 near copies",
        partial(with_copies, 256, 600_000, 3000),
        {"rho": 0.9},
    ),
    "Long sketches": Switch(
        "hashing/sizing.py",
        "shape.rho < _LOW_RHO",
        "ON and @",
        "20,000 by 10,000 at 0.1",
        partial(planted, 20_000, 10_000, 0.1),
        {"rho": 0.1},
    ),
    "Tall sketches in one pass": Switch(
        "sketch.hpp", "tall = ", "@ON && ", "100,000 by 3,000", partial(planted, 100_000, 3000), {}
    ),
    "int8 product": Switch(
        "exact/sizing.py", "shape.sides.n_rows <= _INT8_ROWS", "ON and @", *EXACT_NOISE
    ),
    "Its early stop": Switch("exact/sizing.py", "products > _SMALL", "ON and @", *EXACT_NOISE),
    "Random rounding": Switch(
        "exact/sizing.py",
        "if shape.miss:",
        "if shape.miss and ON:",
        "The top 100 of 20,000 by 4,000",
        partial(noise, 20_000, 4000),
        {"rho": None, "top_k": 100},
    ),
    "Look-ups": Switch(
        "lookup_sizing.py",
        "products > _LEAST_PRODUCTS",
        "ON and @",
        "500 by 20,000 at 0.2",
        partial(planted, 500, 20_000, 0.2),
        {"rho": 0.2},
    ),
    "Principal axes": Switch(
        "axes_sizing.py", "and shape.background.is_strong", "and ON @", *IMAGES
    ),
    "Their boxes": Switch(
        "axes.hpp", "    return u32(near &", "    if (!ON) near = ~u64(0);\n@", *IMAGES
    ),
    "Sparse product": Switch(
        "exact/sizing.py",
        "float(cost) + shape.check",
        "(not ON) * 1e30 + @",
        "GCIDE's first paragraphs",
        partial(tables.gcide, short=True),
        {},
    ),
    "Direct plan": Switch(
        "direct.py",
        "DirectPlan(float(",
        "@(not ON) * 1e30 + ",
        "1,000,000 by 3, 1% missing",
        lambda: tables.with_gaps(noise(10**6, 3), 0.01),
        {},
    ),
    "Classes of gaps": Switch("classes.py", "is_last = ", "@not ON or ", *UNEVEN_GAPS),
    "One class for counted genotypes": Switch(
        "_search/finder.py", "if len(backgrounds) > 1", "@ and ON", *SOY, {}
    ),
    "Bit step of the gap scan": Switch(
        "losses.hpp",
        "most_gaps <= BitScanner::kMostGaps",
        "ON && @",
        "427 by 100,000, 3% missing, at 0.9",
        partial(planted, 427, 100_000, 0.9, 0.03),
        {"rho": 0.9},
    ),
    "Tiles in a window": Switch(
        "plans.py",
        "lambda shape: shape.rho > 0",
        "@ and ON",
        "1,000 by 50,000, within 500",
        partial(planted, 1000, 50_000),
        {"window": 500},
    ),
    "Packed dosages in a window": Switch(
        "exact/dosages.py",
        "and measure.centre",
        "@ and ON",
        "HLC's first 120,000 at 0.447, within 150",
        lambda: tables.hlc()[:, :120_000],
        {"rho": 0.447, "window": 150},
    ),
    "Packed dosages with gaps": Switch(
        "exact/dosages.py", "and not changes", "@ and ON", *SOY_RANKS
    ),
    "Their counts from a recent neighbour": Switch(
        "changes.hpp", "back > most", "@ || (!ON && back)", *SOY_RANKS
    ),
    "Higher thresholds first": Switch(
        "thresholds.py",
        "if step > guess and",
        "@ ON and",
        "The top 100 of 1,000 by 30,000",
        partial(planted, 1000, 30_000),
        {"rho": None, "top_k": 100},
    ),
    "Pilot search": Switch(
        "goals.py",
        "> _LEAST_PILOTED_COST",
        "@ and ON",
        "The top 1,000 of 1,000 by 100,000, at 0.5",
        partial(planted, 1000, 100_000, 0.5),
        {"rho": None, "top_k": 1000},
    ),
    "Clusters for neighbours": Switch(
        "guesses.py", "return scope.same and", "@ ON and", *NEIGHBOURS
    ),
    "A threshold for each column": Switch(
        "_search/finder.py", "if not backgrounds or", "@ not ON or", *NEIGHBOURS
    ),
    "Refusal of a cluster": Switch(
        "cluster.py",
        "if options.rho is None or",
        "@ not ON or",
        "100 by 200,000 copies, refused",
        lambda: np.repeat(noise(100, 1), 200_000, axis=1),
        {},
        refuse,
    ),
    "Ranks by counting": Switch(
        "ranks.hpp",
        "countable = ",
        "@ON && ",
        "pbmc_counts, Spearman",
        partial(real, "pbmc_counts"),
        RANKS,
    ),
    "Three levels counted by comparing": Switch(
        "ranks.hpp",
        "are_few = ",
        "@ON && ",
        "mice_geno, Spearman",
        partial(real, "mice_geno"),
        RANKS,
    ),
    "Reading ahead of stores": Switch(
        "loops.hpp",
        "first + kAhead <= n",
        "ON && @",
        "100,000 by 600, Spearman",
        partial(planted, 100_000, 600),
        RANKS,
    ),
    "Tall pairs checked together": Switch(
        "correlate.hpp",
        "job.rows * 8 >= kTallBytes",
        "ON && @",
        "100,000 by 600 with a common factor, at 0.2",
        partial(with_common_factor, 100_000, 600),
        {"rho": 0.2},
    ),
    "Short columns kept as doubles": Switch(
        "correlate.hpp",
        "is_short = ",
        "@ON && ",
        *GAPMINDER,
    ),
    "Four of their pairs together": Switch(
        "short_pairs.hpp",
        "k + 4 <= n &&",
        "ON && @",
        "prostate_expr",
        partial(real, "prostate_expr"),
        {},
    ),
    "Sums from the last pattern of gaps": Switch(
        "pattern_sums.hpp",
        "changes[s] < changes[best]",
        "@ && (ON || s != kLastPattern)",
        *GAPMINDER,
    ),
    "Bytes multiplied with reals": Switch(
        "checker.hpp",
        "narrow.form != Form::bytes",
        "!ON || @",
        "mice_geno against 1,035 traits, at 0.08",
        genotypes_and_traits,
        {"rho": 0.08},
    ),
    "Dosages checked on bits": Switch(
        "store.hpp",
        "return form == Form::bytes && high",
        "return ON && form == Form::bytes && high",
        *SOY_RANKS,
    ),
    "Small integers summed as bytes": Switch(
        "sums.hpp",
        "peak <= kMostPeakInBytes",
        "ON && @",
        "5,000 by 3,000 small integers with gaps, at 0.25",
        partial(small_integers, 5000, 3000),
        {"rho": 0.25},
    ),
    "A table of few levels": Switch(
        "rerank.hpp",
        "return a.form == Form::bytes &&",
        "@ ON &&",
        "mice_geno, Kendall at 0.6",
        partial(real, "mice_geno"),
        KENDALL | {"rho": 0.6},
    ),
    "Kendall by a table of counts": Switch(
        "kendall.hpp",
        "small_table = ",
        "@ON && ",
        "pbmc_counts, Kendall at 0.6",
        partial(real, "pbmc_counts"),
        KENDALL | {"rho": 0.6},
    ),
    "Ranks shifted, not counted": Switch(
        "shifted_ranks.hpp", "return a.gaps + b.gaps <= kMostGaps", "@ && ON", *SHORT_RANKS
    ),
    "Short ranks shifted as bytes": Switch(
        "shifted_ranks.hpp", "is_short = ", "@ON && ", *SHORT_RANKS
    ),
    "int8 product of ranks": Switch(
        "gaps/ranked.py", "bool(measure.drift)", "ON and @", *SHORT_RANKS
    ),
    "Sorted dosages": Switch(
        "gaps/sorted_sizing.py",
        "return measure.centre",
        "@ and ON",
        "HLC's first 120,000 at 0.894",
        lambda: tables.hlc()[:, :120_000],
        {"rho": 0.8**0.5},
    ),
    "Categories as indicators": Switch(
        "_search/finder.py",
        "if not sides.most_levels or",
        "@ not ON or",
        "6,000 of mice_geno as categories",
        lambda: pd.DataFrame(real("mice_geno")[:, :6000]).astype("category"),
        {"method": "association"},
    ),
    "Interpolated p-values": Switch(
        "_significance.py",
        "if len(r) < _MANY_PAIRS",
        "@ or not ON",
        "prostate_expr, with `to_frame`",
        partial(real, "prostate_expr"),
        {},
        lambda X: find_outlier_pairs(X, random_state=0).to_frame(),
    ),
    "Small blocks multiplied by look-ups": Switch(
        "multiply.hpp",
        "left.n >= kFewestLookedUp",
        "@ && ON",
        "mice_geno at 0.9, Cartesian",
        partial(real, "mice_geno"),
        {"rho": 0.9, "algorithm": "cartesian"},
    ),
    "A bound from a sample of the rows": Switch(
        "row_sample.py", "return not gaps and", "@ ON and", *INTERACTING_NOISE
    ),
    "Its product with y in int8": Switch(
        "row_sample.py", "> _MOST_ERROR", "@ * ON", *INTERACTING_NOISE
    ),
    "Genotypes counted": Switch("genotypes.py", "side.gaps or", "not ON or @", *MICE),
    "Sparse products with the gaps": Switch(
        "moments.py", "and self.has_few_gaps", "@ and ON", *MICE_WITH_GAPS
    ),
    "Fewer columns first": Switch(
        "_search/interactions.py", "while searches and", "@ ON and", *MICE_WITH_GAPS
    ),
    "Their guessed threshold": Switch(
        "_search/interactions.py", "if is_pilot", "@ and ON", *MADELON
    ),
    "Unlikely candidates last": Switch(
        "interactions/engine.py", "own.bounds is None", "@ or not ON", *MADELON
    ),
    "Normal equations": Switch("fit.hpp", "!n_covariates_ &&", "ON && @", *MICE_WITH_GAPS),
}


def switch_file(folder: Path, switch: Switch) -> Path:
    (file,) = (folder / "skoutliers").rglob(switch.file)
    return file


def add_switches(folder: Path) -> None:
    """A kernel asks the environment once for each call."""
    (glue,) = folder.rglob("arrays.hpp")
    asking = f'path_off = atoi(getenv("{VARIABLE}"));\n  return call_with('
    text = glue.read_text().replace("return call_with(", asking)
    glue.write_text(
        text.replace("#pragma once", "#pragma once\n#include <stdlib.h>\nstatic int path_off;")
    )
    for number, switch in enumerate(SWITCHES.values()):
        file = switch_file(folder, switch)
        text = file.read_text()
        assert text.count(switch.line) == 1, f"{file} has changed: {switch.line}"
        is_on = f'(__import__("os").environ["{VARIABLE}"] != "{number}")'
        if file.suffix != ".py":
            is_on = f"(path_off != {number})"
        guarded = switch.guarded.replace("ON", is_on).replace("@", switch.line)
        file.write_text(text.replace(switch.line, guarded))


def time_switches(names: list[str]) -> None:
    def without(number: int, run: Callable[[], float]) -> float:
        os.environ[VARIABLE] = str(number)
        return run()

    header("Fast path", "On", "With, s", "Without, s", "Without / with")
    for number, (name, switch) in enumerate(SWITCHES.items()):
        if name in names:
            given = made if isinstance(made := switch.make(), tuple) else (made,)
            run = timer(switch.search, *given, **switch.options)
            both = partial(without, -1, run), partial(without, number, run)
            a, b = side_by_side(*both, seconds=3)
            if b / a < _CLOSE:
                a, b = side_by_side(*both, seconds=12)
            row(name, switch.case, a, b, b / a)


def paths() -> None:
    """Needs the real tables and Debian's, and a compiler."""
    with tempfile.TemporaryDirectory() as name:
        copy, built = Path(name, "copy"), Path(name, "built")
        shutil.copytree(PROJECT, copy, ignore=shutil.ignore_patterns(".*", "*.so"))
        add_switches(copy)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", built, copy], check=True)
        # Without the site module, an editable install cannot take the copy's place.
        path = os.pathsep.join([str(built), *sys.path])
        subprocess.run([sys.executable, "-S", __file__], env=os.environ | {"PYTHONPATH": path})


if __name__ == "__main__":
    time_switches(sys.argv[1:] or list(SWITCHES))
