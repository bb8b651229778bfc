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

# The best first. Those with a dot product are named after the set that they extend.
TIERS = ("avx512_amx", "avx512_vnni", "avx512", "avx2", "neon_dot", "neon", "portable")


@cache
def _find_tier(wanted: str) -> tuple[str, Any]:
    if wanted and wanted not in TIERS:
        raise ValueError(f"SKOUTLIERS_KERNELS={wanted!r} is not one of {', '.join(TIERS)}.")
    for name in [wanted] if wanted else TIERS:
        if (found := _native.find_tier(name)) is not None:
            if name == "avx512_amx":  # it has only the int8 products
                found = _native.find_tier("avx512_vnni") | found
            return name, SimpleNamespace(**found)
    raise ValueError(f"SKOUTLIERS_KERNELS={wanted!r} asks for instructions that this CPU lacks.")


def _in_use() -> tuple[str, Any]:
    return _find_tier(os.environ.get("SKOUTLIERS_KERNELS", ""))


def tier_name() -> str:
    """The instruction set in use, with or without a dot product."""
    return _in_use()[0].partition("_")[0]


def dot_product() -> str:
    """The instructions that multiply and add four bytes or more: "amx", "vnni", "dot" or ""."""
    return _in_use()[0].partition("_")[2]


def tier() -> Any:
    return _in_use()[1]
