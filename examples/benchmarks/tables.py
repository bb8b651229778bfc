"""The tables that the benchmarks run on."""

import gzip
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from skoutliers.datasets import make_outlier_correlations


def planted(
    d: int, n: int, rho: float, dtype: Any = np.float32, n_pairs: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """By default 1,000 pairs at rho, or one for every ten columns of a small table."""
    n_pairs = n_pairs or min(1000, n // 10)
    return make_outlier_correlations(d, n, n_pairs=n_pairs, rho=rho, dtype=dtype, random_state=0)


def with_factors(d: int, n: int, n_factors: int, noise: float) -> np.ndarray:
    """Each column is a random mixture of a few factors, with noise of its own."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((d, n_factors)) @ rng.standard_normal((n_factors, n))
    return (X + noise * rng.standard_normal((d, n))).astype(np.float32)


def real(*names: str, dense: bool = True) -> Any:
    """Yields each name with its table, if SKOUTLIERS_DATA is set."""
    folder = os.environ.get("SKOUTLIERS_DATA")
    for name in names if folder else ():
        if name == "pbmc_counts":
            X = sparse.load_npz(Path(folder, "pbmc_counts.sparse.npz"))
            yield name, X.toarray() if dense else X
        else:
            yield name, np.load(Path(folder, f"{name}.npz"))["X"]


def with_gaps(X: np.ndarray, share: float) -> np.ndarray:
    """A copy with NaN in a random share of the cells."""
    return np.where(np.random.default_rng(1).random(X.shape, np.float32) < share, np.nan, X)


def has_debian() -> bool:
    """Whether SKOUTLIERS_DEBIAN names a folder with the unpacked packages, or / if installed."""
    return bool(os.environ.get("SKOUTLIERS_DEBIAN"))


def _unzipped(name: str) -> bytes:
    return gzip.decompress(Path(os.environ["SKOUTLIERS_DEBIAN"], "usr/share", name).read_bytes())


@contextmanager
def hlc_files() -> Iterator[Path]:
    """The stem of HLC's three PLINK files, in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("bed", "bim", "fam"):
            Path(folder, f"HLC.{suffix}").write_bytes(
                _unzipped(f"doc/gemma/example/HLC.{suffix}.gz")
            )
        yield Path(folder, "HLC")


def hlc() -> np.ndarray:
    """427 by 358,499 genotypes in float32, with NaN for the missing calls."""
    from bed_reader import open_bed

    with hlc_files() as stem, open_bed(stem.with_suffix(".bed")) as bed:
        return bed.read()


def fashion_mnist() -> np.ndarray:
    """784 by 60,000 bytes: an image in each column."""
    images = _unzipped("datasets/fashion-mnist/train-images-idx3-ubyte.gz")
    return np.frombuffer(images, np.uint8, offset=16).reshape(-1, 784).T


def gcide(short: bool = False) -> Any:
    """TF-IDF of a dictionary's paragraphs, as CSR: all of them, or longer terms of the first."""
    from sklearn.feature_extraction.text import TfidfVectorizer

    paragraphs = re.split(r"\n\s*\n", _unzipped("dictd/gcide.dict.dz").decode("latin-1"))
    if short:
        return TfidfVectorizer(ngram_range=(1, 3), min_df=2).fit_transform(paragraphs[:20_000])
    return TfidfVectorizer(ngram_range=(1, 2), min_df=3).fit_transform(paragraphs)
