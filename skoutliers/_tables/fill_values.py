"""The values that an array's attributes declare to be missing, by netCDF's convention."""

import base64
import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

_DECLARATIONS = "_FillValue", "missing_value"


def declared_fills(array: Any, dtype: np.dtype) -> np.ndarray:
    """Those that this dtype can hold, but for NaN, which is a gap anyway."""
    attributes = _attributes(array)
    declared = [attributes[name] for name in _DECLARATIONS if name in attributes]
    numbers = [_as_number(value) for values in declared for value in np.ravel(values).tolist()]
    finite = [number for number in numbers if np.isfinite(float(number))]
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return np.array([n for n in finite if n == int(n) and limits.min <= n <= limits.max], dtype)
    with np.errstate(over="ignore"):  # rounded as the cells were, when they were written
        return np.array(finite, dtype) if dtype.kind == "f" else np.empty(0)


def _attributes(array: Any) -> Mapping[str, Any]:
    """netCDF4 masks the cells itself unless it is told not to, and may have scaled them."""
    if hasattr(array, "ncattrs"):
        own = {name: array.getncattr(name) for name in array.ncattrs()}
        is_scaled = getattr(array, "scale", False) and own.keys() & {"scale_factor", "add_offset"}
        return {} if getattr(array, "mask", False) or is_scaled else own
    attributes = getattr(array, "attrs", None)
    return attributes if isinstance(attributes, Mapping) else {}


def _as_number(value: Any) -> float:
    """NaN if it is none. In Zarr 3, xarray writes a float as the base64 of its bytes."""
    if isinstance(value, int):
        return value
    with suppress(TypeError, ValueError):
        return float(value)
    with suppress(TypeError, ValueError, struct.error):
        return struct.unpack("<d", base64.b64decode(value, validate=True))[0]
    return np.nan


def mask_fills(fills: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A masked array, if any cell holds one of them."""
    is_fill = values == fills[0]
    for fill in fills[1:]:
        is_fill |= values == fill
    return np.ma.array(values, mask=is_fill) if is_fill.any() else values
