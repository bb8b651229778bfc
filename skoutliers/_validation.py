"""Checks of single arguments, and warnings."""

import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

RandomStateLike = int | np.random.RandomState | np.random.Generator | None


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "skoutliers":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def usual_errors() -> np.errstate:
    """NumPy's defaults, whatever the caller has set. An underflow is no mistake here."""
    return np.errstate(divide="warn", over="warn", under="ignore", invalid="warn")


def check_fraction(name: str, value: Any, *, zero: bool = False, one: bool = False) -> float:
    """Return a number between 0 and 1, the ends included only on request, or raise."""
    wanted = f"a number with 0 {'<=' if zero else '<'} {name} {'<=' if one else '<'} 1"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be {wanted}, got {value!r}.")
    if not (0 < float(value) < 1 or (zero and value == 0) or (one and value == 1)):
        raise ValueError(f"{name} must be {wanted}, got {value!r}.")
    return float(value)


def check_count(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return an integer within bounds, or raise."""
    wanted = f"an integer of at least {least}" + ("" if most is None else f" and at most {most}")
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be {wanted}, got {value!r}.")
    if int(value) < least or (most is not None and int(value) > most):
        raise ValueError(f"{name} must be {wanted}, got {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Raise unless the value is one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")


def one_for_each_table(name: str, value: Any, n_tables: int) -> tuple[Any, ...]:
    """An argument that describes columns comes as a pair if there are two tables."""
    if n_tables == 1 or value is None:
        return (value,) * n_tables
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    if not is_pair or any(map(np.isscalar, value)):
        raise ValueError(f"With X and Y, {name} must be a tuple of two arrays, (of_X, of_Y).")
    return tuple(value)


def make_generator(random_state: RandomStateLike) -> np.random.Generator:
    """A generator of our own. A generator that is passed in advances, as in scikit-learn."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**31, size=4))
    if random_state is None:
        return np.random.default_rng()
    if not isinstance(random_state, Integral):
        raise TypeError(
            "random_state must be None, an integer, a RandomState or a Generator, "
            f"got {random_state!r}."
        )
    return np.random.default_rng(check_count("random_state", random_state, 0))
