"""Phase 3: multiply the compressed matrices, and mark the large entries."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels import round_up
from ..._runners.threads import stop_if_cancelled
from .certificate import Level, Noise
from .setup import Blocks, subdivide
from .strassen import Product

_SLICE = 1536  # rows of the compressed matrices that exist at one time
_CROWDED_MARKS = 1 / 100  # of a tile: the second level then multiplies all of it, which is faster
_NOISE_COLUMNS = 256  # that the second level multiplies in full, to sample its noise


class Detected(NamedTuple):
    marks: np.ndarray
    noise: tuple[Noise, ...]  # for each level
    compressed: int  # words joined
    multiplications: int


@dataclass(frozen=True)
class Draw:
    """A level in one round: where its planes start, and the seed of anything else that it draws."""

    level: Level
    first_plane: int
    seed: int


class Tile:
    """Compresses the blocks of one tile, a slice at a time, and counts the work."""

    def __init__(
        self,
        sketches: tuple[np.ndarray, np.ndarray],
        blocks: tuple[Blocks, Blocks],
        draw: Draw,
        diagonal: bool,
    ) -> None:
        self.draw, self.sampling, self.compressed = draw, draw.level.sampling, 0
        self.shape = (len(blocks[0].members), len(blocks[1].members))
        step = 32 << draw.level.strassen_levels
        self.padded = (round_up(self.shape[0], step), round_up(self.shape[1], step))
        self.words = [
            self.sampling.gather(sketches[side], blocks[side], draw.first_plane, self.padded[side])
            for side in range(1 if diagonal else 2)
        ]

    def slices(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        size, step = self.sampling.sample_size, 1 << self.draw.level.strassen_levels
        for first in range(0, size, _SLICE * step):
            stop_if_cancelled()
            count = min(_SLICE * step, size - first)
            parts = [self.sampling.compress(w, first, count, self.draw.seed) for w in self.words]
            n_words = sum(16 * w.shape[0] * w.shape[1] for w in self.words)
            self.compressed += n_words * count * self.sampling.n_factors
            if spare := -count // 4 % step:
                parts = [np.pad(part, [(0, 0), (0, spare), (0, 0), (0, 0)]) for part in parts]
            yield parts[0], parts[-1]

    def product(self, shape: tuple[int, int], levels: int = 0, symmetric: bool = False) -> Product:
        sampling = self.sampling
        return Product(shape, sampling.sample_size, sampling.block_size, levels, symmetric)


def detect(
    left: np.ndarray,
    right: np.ndarray,
    blocks: tuple[Blocks, Blocks],
    draws: tuple[Draw, ...],
    diagonal: bool,
) -> Detected:
    """The marked pairs among two ranges of blocks, or of their sub-blocks with two levels."""
    level = draws[0].level
    tile = Tile((left, right), blocks, draws[0], diagonal)
    product = tile.product(tile.padded, level.strassen_levels, diagonal)
    for a, b in tile.slices():
        product.add(a, b)
    marks, noise = level.weigh(product.result()[: tile.shape[0], : tile.shape[1]], diagonal)
    if diagonal:  # a block's entry with itself says nothing about the pairs inside it
        own = np.arange(tile.shape[0], dtype=np.int32)
        marks = np.vstack([marks, np.column_stack([own, own])])
    found = Detected(marks, (noise,), tile.compressed, product.multiplications)
    if len(draws) == 1:
        return found
    return _detect_inside((left, right), blocks, draws[1], diagonal, found)


def _detect_inside(
    sketches: tuple[np.ndarray, np.ndarray],
    blocks: tuple[Blocks, Blocks],
    draw: Draw,
    diagonal: bool,
    outer: Detected,
) -> Detected:
    level, size = draw.level, draw.level.sampling.block_size
    parts = -(-blocks[0].members.shape[1] // size)
    tile = Tile(sketches, (subdivide(blocks[0], size), subdivide(blocks[1], size)), draw, diagonal)
    sampled = [min(_NOISE_COLUMNS, n) for n in tile.padded]
    samples = [tile.product((tile.padded[k], sampled[1 - k])) for k in range(len(tile.words))]
    entries = np.zeros((len(outer.marks), parts, parts))
    is_crowded = entries.size > _CROWDED_MARKS * tile.padded[0] * tile.padded[1]
    whole = tile.product(tile.padded, symmetric=diagonal) if is_crowded else None
    for packed in tile.slices():
        for k, sample in enumerate(samples):
            sample.add(packed[k], packed[1 - k][: sampled[1 - k] // 16])
        if whole:
            whole.add(*packed)
        else:
            _add_marked(entries, packed, tile, outer.marks)
    if whole:
        product = whole.result()[: tile.shape[0], : tile.shape[1]]
        i, j = outer.marks.T
        entries = product.reshape(-1, parts, tile.shape[1] // parts, parts)[i, :, j]
    marked = np.abs(entries) >= level.threshold
    if diagonal:
        inside = outer.marks[:, 0] == outer.marks[:, 1]
        marked[inside] = np.triu(marked[inside]) | np.eye(parts, dtype=bool)
    mark, i, j = np.nonzero(marked)
    marks = (outer.marks[mark] * parts + np.stack([i, j], axis=1)).astype(np.int32)
    rows = [
        level.weigh(s.result()[: tile.shape[k], : tile.shape[1 - k]], False)[1].left
        for k, s in enumerate(samples)
    ]
    multiplications = whole.multiplications if whole else entries.size * level.sampling.sample_size
    return Detected(
        marks,
        (*outer.noise, Noise(rows[0], rows[-1] * (not diagonal))),
        outer.compressed + tile.compressed,
        outer.multiplications + multiplications + sum(s.multiplications for s in samples),
    )


def _add_marked(
    entries: np.ndarray, packed: tuple[np.ndarray, np.ndarray], tile: Tile, marks: np.ndarray
) -> None:
    """Marks are scattered, so multiply them as a batch of small matrices."""
    parts = entries.shape[1]
    exact = np.float32 if _SLICE * tile.sampling.block_size**2 < 2**24 else np.float64
    a, b = (
        m.transpose(0, 2, 1, 3).reshape(len(m) * 16, -1)[:n].reshape(n // parts, parts, -1)
        for m, n in zip(packed, tile.shape, strict=True)
    )
    step = max(1, 2**18 // a[0].size)
    for first in range(0, len(entries), step):
        stop_if_cancelled()
        i, j = marks[first : first + step].T
        entries[first : first + step] += a[i].astype(exact) @ b[j].astype(exact).mT
