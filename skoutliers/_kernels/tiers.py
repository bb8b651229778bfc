"""Loads the compiled extension, and picks the instruction set."""

import importlib
import os
from functools import cache
from types import SimpleNamespace
from typing import Any

try:
    _native = importlib.import_module("._native", __package__)
except ImportError as error:
    raise ImportError(
        f"skoutliers has no compiled kernels in {os.path.dirname(__file__)}. Python started in a "
        "checkout imports the source folder: start it from another folder, or run "
        "`pip install -e .` in the checkout."
    ) from error

TIERS = ("avx512_vnni", "avx512", "avx2", "neon_dot", "neon", "portable")  # the best first
_WITH_DOT_PRODUCT = {"avx512_vnni": "avx512", "neon_dot": "neon"}  # and the set that each extends


@cache
def _find_tier(wanted: str) -> tuple[str, Any]:
    if wanted and wanted not in TIERS:
        raise ValueError(f"SKOUTLIERS_KERNELS={wanted!r} is not one of {', '.join(TIERS)}.")
    for name in [wanted] if wanted else TIERS:
        if (found := _native.find_tier(name)) is not None:
            return name, SimpleNamespace(**found)
    raise ValueError(f"SKOUTLIERS_KERNELS={wanted!r} asks for instructions that this CPU lacks.")


def _in_use() -> tuple[str, Any]:
    return _find_tier(os.environ.get("SKOUTLIERS_KERNELS", ""))


def tier_name() -> str:
    """The instruction set in use, with or without a dot product."""
    name = _in_use()[0]
    return _WITH_DOT_PRODUCT.get(name, name)


def has_dot_product() -> bool:
    """Whether the int8 product has an instruction that multiplies and adds four bytes."""
    return _in_use()[0] in _WITH_DOT_PRODUCT


def tier() -> Any:
    return _in_use()[1]
