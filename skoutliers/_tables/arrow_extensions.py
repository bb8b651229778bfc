"""Arrow's extension types. The integers that store one, such as a period, are not its values."""

import sys
from collections.abc import Hashable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

_NAME_KEY = b"ARROW:extension:name"  # in the metadata of a field whose type is not registered
_BOOLEAN = "arrow.bool8"  # whose integers are its values


def with_hashable_types(table: Any) -> Any:
    """narwhals hashes types. One that forbids it becomes its storage, as if not registered."""
    types = table.schema.types
    if all(issubclass(kind, Hashable) for kind in set(map(type, types))):
        return table
    pyarrow = sys.modules["pyarrow"]
    for position, kind in enumerate(types):
        if not isinstance(kind, Hashable):
            field = table.field(position).with_type(kind.storage_type)
            chunks = [chunk.storage for chunk in table.column(position).chunks]
            table = table.set_column(
                position,
                field.with_metadata({_NAME_KEY: kind.extension_name}),
                pyarrow.chunked_array(chunks, kind.storage_type),
            )
    return table


def coded_columns(frame: nw.DataFrame, kinds: np.ndarray, dtypes: list[Any]) -> np.ndarray:
    """A mask of the columns of an extension type that is stored as integers."""
    coded, native = np.zeros(len(kinds), bool), frame.to_native()
    is_doubtful = np.array([dtype == nw.Unknown for dtype in dtypes], bool)
    if frame.implementation.is_pyarrow():
        is_doubtful |= np.array([dtype.is_integer() for dtype in dtypes], bool)
        schema, doubtful = native.schema, np.flatnonzero(is_doubtful[kinds])
        coded[doubtful] = [_is_coded_field(schema.field(k)) for k in doubtful.tolist()]
    elif frame.implementation.is_polars():
        doubtful = np.flatnonzero(is_doubtful[kinds])
        coded[doubtful] = [_is_coded_polars(native.to_series(k).dtype) for k in doubtful.tolist()]
    return coded


def _is_coded_field(field: Any) -> bool:
    kind = field.type
    if not hasattr(kind, "storage_type"):
        return (field.metadata or {}).get(_NAME_KEY) not in (None, _BOOLEAN.encode())
    is_integer = sys.modules["pyarrow"].types.is_integer(kind.storage_type)
    return is_integer and kind.extension_name != _BOOLEAN


def _is_coded_polars(dtype: Any) -> bool:
    is_integer = hasattr(dtype, "ext_storage") and dtype.ext_storage().is_integer()
    return is_integer and dtype.ext_name() != _BOOLEAN
