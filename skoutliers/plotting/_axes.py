"""Where to draw, and how to write the user's text."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

AS_TEXT = {"parse_math": False, "usetex": False}  # dollar signs stay what they are
_LABEL_LENGTH = 28


def open_axes(ax: Any, count: int, size: tuple[float, float]) -> tuple[Any, ...]:
    """So many Axes: those that are given, parts of one that is, or those of a new figure."""
    try:
        from matplotlib import axes, pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib: install the extra `plot`.") from error
    if ax is None:
        ax = pyplot.subplots(1, count, figsize=size, layout="constrained")[1]
    given = tuple(np.ravel(ax)) if isinstance(ax, list | tuple | np.ndarray) else (ax,)
    for one in given:
        if not isinstance(one, axes.Axes):
            raise TypeError(f"ax must hold matplotlib Axes, got {type(one).__name__}.")
    if len(given) == 1 < count and given[0].get_subplotspec() is not None:
        given[0].set_axis_off()
        parts = given[0].get_subplotspec().subgridspec(1, count)
        return tuple(given[0].figure.add_subplot(part) for part in parts)
    if len(given) != count:
        wanted = "one Axes" if count == 1 else f"{count} Axes, or one subplot to divide"
        raise ValueError(f"ax must hold {wanted}, got {len(given)}.")
    return given


def shorten(label: Any, length: int = _LABEL_LENGTH) -> str:
    """On one line, without its middle if it is long."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(str(label).split()))
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"


def label_ticks(axis: Any, labels: Iterable[Any], numbers: Iterable[int], **style: Any) -> None:
    """Labels that would look the same are followed by their ``numbers``."""
    texts = [shorten(label) for label in labels]
    counts = Counter(texts)
    texts = [t if counts[t] == 1 else f"{t} [{n}]" for t, n in zip(texts, numbers, strict=True)]
    axis.set_ticks(range(len(texts)), texts, fontsize="x-small", **AS_TEXT, **style)
