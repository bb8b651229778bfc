"""Writes pairs to a folder of Parquet files, which appears only when it is complete."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ._check.batches import distinct
from ._pairs import OutlierPairs

_REPEATING = ["feature_1", "feature_2", "n_samples", "kind"]  # columns that a dictionary shrinks


def require_pyarrow() -> None:
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError as error:
        raise ImportError("Writing Parquet needs pyarrow: install the extra `parquet`.") from error


def check_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path, the first argument, must name a folder, got {type(path).__name__}.")
    folder = Path(path).expanduser().absolute()
    if os.path.lexists(folder):
        raise FileExistsError(f"{str(path)!r} exists, and is never overwritten. Give a new path.")
    if not folder.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(folder.parent)!r} to write into.")
    return folder


@contextmanager
def published(folder: Path) -> Iterator[Path]:
    """A hidden folder beside it to fill, which then takes its name or is removed."""
    hidden = folder.with_name(f".skoutliers-{secrets.token_hex(8)}.partial")
    try:
        hidden.mkdir()
        yield hidden
        # POSIX renames over an empty folder only, so nothing that came meanwhile can be lost.
        hidden.rename(check_path(folder))
    finally:
        shutil.rmtree(hidden, ignore_errors=True)


def folder_within(hidden: Path) -> Path:
    """A new one, on any machine."""
    if not hidden.is_dir():
        raise FileNotFoundError(
            f"A worker cannot see the folder {str(hidden)!r}. The workers write the files, so give "
            "a path that all machines share, or use iter_outlier_pairs."
        )
    (own := hidden / secrets.token_hex(8)).mkdir()
    return own


def part_name(number: int) -> str:
    return f"part-{number:06}.parquet"


def take_labels(labels: Any, positions: np.ndarray) -> Any:
    """Some of those from `as_arrow`. Without labels, the positions stand in."""
    import pyarrow

    return pyarrow.array(positions) if labels is None else labels.take(positions)


def as_arrow(labels: np.ndarray | None) -> Any:
    """Labels that are all text or all integers keep their type. Any others become text."""
    import pyarrow

    if labels is None:
        return None
    if all(isinstance(label, int | np.integer) and abs(int(label)) < 2**63 for label in labels):
        return pyarrow.array(labels.astype(np.int64))
    return pyarrow.array(
        [str(label).encode(errors="replace") for label in labels], pyarrow.string()
    )


def write_part(file: Path, pairs: OutlierPairs, labels: list[Any]) -> None:
    """With each table's labels from `as_arrow`."""
    import pyarrow
    import pyarrow.parquet

    columns = {}
    for side, own in enumerate([labels[0], labels[-1]]):
        positions = np.ascontiguousarray(pairs.indices[:, side])
        used, codes = distinct(positions) if len(pairs) else (positions, positions.astype(np.int32))
        names = pyarrow.array(used) if own is None else own.take(used)
        columns[f"feature_{side + 1}"] = pyarrow.DictionaryArray.from_arrays(
            codes, names, safe=False
        )
    table = pyarrow.table(columns | pairs._values())
    table = table.from_arrays(
        table.columns, schema=pyarrow.schema(f.with_nullable(False) for f in table.schema)
    )
    options = {"use_dictionary": _REPEATING, "compression": "none", "write_statistics": False}
    pyarrow.parquet.write_table(table, file, store_schema=False, **options)
