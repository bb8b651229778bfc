"""The heat map of the strongest pairs and their partners."""

from functools import partial
from textwrap import fill
from typing import Any

import numpy as np

from .._pairs import OutlierPairs, name_columns
from ._axes import label_ticks

_GROUP_SIZE, _GROUP_SIDE = 6, 4  # columns shown of one group; with two tables, of each
_LINE = 64  # characters
_NARROWEST_SCALE = 1e-3  # of the colours, for rho near 0 or 1
_PALEST = 0.15  # of the way from white: a weak pair must not look blank

_Group = tuple[list[int], list[int]]  # its columns down and across


def _within(i: np.ndarray, j: np.ndarray, room: int) -> list[_Group]:
    """Again and again, the strongest pair not yet shown, with its first column's best partners."""
    groups = []
    while room >= 2 and len(i):
        own = np.flatnonzero((i == i[0]) | (j == i[0]))[: min(room, _GROUP_SIZE) - 1]
        members = [int(i[0]), *(i[own] + j[own] - i[0]).tolist()]
        groups.append((members, members))
        room -= len(members)
        left = ~(np.isin(i, members) | np.isin(j, members))
        i, j = i[left], j[left]
    return groups


def _between(i: np.ndarray, j: np.ndarray, room: int) -> list[_Group]:
    """Likewise for two tables, with the best partners of both columns."""
    groups, rooms = [], np.full(2, room)
    while rooms.min() > 0 and len(i):
        sizes = np.minimum(rooms, _GROUP_SIDE)
        down, across = i[j == j[0]][: sizes[0]].tolist(), j[i == i[0]][: sizes[1]].tolist()
        groups.append((down, across))
        rooms -= len(down), len(across)
        left = ~(np.isin(i, down) | np.isin(j, across))
        i, j = i[left], j[left]
    return groups


def _from_rho(rho: float) -> Any:
    """Gives nearly all of the colours to the sizes from rho to 1."""
    from matplotlib.colors import FuncNorm

    values, places = [-1, -rho, rho, 1], [-1, -_PALEST, _PALEST, 1]
    functions = partial(np.interp, xp=values, fp=places), partial(np.interp, xp=places, fp=values)
    return FuncNorm(functions, vmin=-1, vmax=1)


def draw_groups(ax: Any, pairs: OutlierPairs, support: np.ndarray | None, room: int) -> Any:
    """Returns the image, if there is a pair."""
    is_one_table = len(pairs._n_columns) == 1
    groups = (_within if is_one_table else _between)(pairs.indices[:, 0], pairs.indices[:, 1], room)
    if not groups:
        ax.set(xticks=[], yticks=[], title="The strongest groups")
        ax.text(0.5, 0.8, "no pairs", ha="center", transform=ax.transAxes)
        why = "\n".join(fill(line, _LINE) for line in (pairs.report.why_empty or "").splitlines())
        ax.text(0.04, 0.7, why, va="top", fontsize="small", transform=ax.transAxes)
        return None
    down, across = (np.concatenate(side) for side in zip(*groups, strict=True))
    matrix = pairs.to_sparse()[down][:, across].toarray()
    if is_one_table:
        np.fill_diagonal(matrix, 1)
    else:
        ax.set(ylabel="X", xlabel="Y")
    lowest = float(np.clip(pairs.report.rho, _NARROWEST_SCALE, 1 - _NARROWEST_SCALE))
    image = ax.imshow(np.ma.masked_equal(matrix, 0), cmap="RdBu_r", norm=_from_rho(lowest))
    ticks = np.outer([-1, 1], [lowest, (lowest + 1) / 2, 1]).ravel()
    ax.figure.colorbar(image, ax=ax, label="correlation", shrink=0.8, ticks=ticks, format="%.4g")
    label_ticks(ax.yaxis, name_columns(pairs._labels[0], down), down)
    label_ticks(ax.xaxis, name_columns(pairs._labels[-1], across), across, rotation=90)
    for side, draw_line in enumerate([ax.axhline, ax.axvline]):
        for edge in np.cumsum([len(group[side]) for group in groups[:-1]]) - 0.5:
            draw_line(edge, color="0.7", linewidth=0.6)
    if support is not None:
        _mark_kept(ax, np.flatnonzero(support[down]))
    legend = "blank: not a pair" + "; dot and bold: kept" * (support is not None)
    ax.set_title(f"The strongest groups\n({legend})")
    return image


def _mark_kept(ax: Any, places: np.ndarray) -> None:
    ax.scatter(places, places, s=12, color="white", linewidths=0)
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        for place in places:
            labels[place].set_fontweight("bold")
