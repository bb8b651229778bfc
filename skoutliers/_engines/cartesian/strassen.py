"""The detection product: exact on integers, summed over slices, with Strassen-Winograd on top.

Matrices are packed as the int8 kernel wants them, ``[n / 16][depth / 4][16][4]``, so halving the
first two axes gives the quadrants.
"""

from collections.abc import Iterator

import numpy as np

from ... import _kernels
from ..._kernels import INT8_LIMIT

_BASE = 2 * INT8_LIMIT + 1


def _operands(m: np.ndarray, bound: int, levels: int, left: bool) -> Iterator[np.ndarray]:
    """One side's factors of the 7 ** levels products, from a matrix of entries up to ``bound``."""
    if not levels:
        yield m
        return
    if 4 * bound > np.iinfo(m.dtype).max:
        m = m.astype(np.int32)
    n, depth = m.shape[0] // 2, m.shape[1] // 2
    m11, m12, m21, m22 = m[:n, :depth], m[:n, depth:], m[n:, :depth], m[n:, depth:]
    if left:
        s1 = m21 + m22
        s2 = s1 - m11
        parts = (m11, m12, m12 - s2, m22, s1, s2, m11 - m21)
    else:  # stored transposed
        t1 = m21 - m11
        t2 = m22 - t1
        parts = (m11, m12, m22, t2 - m12, t1, t2, m22 - m21)
    for part in parts:
        yield from _operands(part, 4 * bound, levels - 1, left)


def _combine(products: np.ndarray) -> np.ndarray:
    if len(products) == 1:
        return products[0]
    p1, p2, p3, p4, p5, p6, p7 = map(_combine, np.split(products, 7))
    u2 = p1 + p6
    u3 = u2 + p7
    return np.block([[p1 + p2, u2 + p5 + p3], [u3 - p4, u3 + p5]])


def _digits(m: np.ndarray, bound: int) -> list[np.ndarray]:
    """The matrix in base 127, lowest digit first, so that each digit suits the kernel."""
    digits = []
    while bound > INT8_LIMIT and max(int(m.max()), -int(m.min())) > INT8_LIMIT:
        m, low = np.divmod(m.astype(np.int32) + INT8_LIMIT, _BASE)
        digits.append(low - INT8_LIMIT)
    return [np.ascontiguousarray(digit, np.int8) for digit in [*digits, m]]


class Product:
    """Accumulates the product of two matrices of entries up to ``bound``, a slice at a time.

    Sizes are multiples of ``32 << levels``, and the depth of a slice of ``4 << levels``. The seven
    products are summed over the slices and combined once. Sums may wrap around on the way: they are
    right modulo the word, and the word holds the result. Without levels, a ``symmetric`` product
    has only its upper triangle.
    """

    def __init__(
        self, shape: tuple[int, int], depth: int, bound: int, levels: int, symmetric: bool = False
    ) -> None:
        self.bound, self.levels, self.multiplications = bound, levels, 0
        self.upper = symmetric and not levels
        dtype = np.int32 if depth * bound * bound < 2**31 else np.int64
        self.sums = np.zeros((7**levels, shape[0] >> levels, shape[1] >> levels), dtype)

    def add(self, left: np.ndarray, right: np.ndarray) -> None:
        lefts = _operands(left, self.bound, self.levels, True)
        rights = _operands(right, self.bound, self.levels, False)
        bound = self.bound * 4**self.levels
        for total, a, b in zip(self.sums, lefts, rights, strict=True):
            high_right = list(enumerate(_digits(b, bound)))
            for i, x in enumerate(_digits(a, bound)):
                for j, y in high_right:
                    self._multiply(x, y, total, _BASE ** (i + j))

    def _multiply(self, a: np.ndarray, b: np.ndarray, total: np.ndarray, weight: int) -> None:
        n_entries = (total.size + len(total)) // 2 if self.upper else total.size
        self.multiplications += n_entries * a.shape[1] * 4
        if weight == 1 and total.dtype == np.int32:
            _kernels.multiply(a, b, total, self.upper)
        else:
            part = np.zeros(total.shape, np.int32)
            _kernels.multiply(a, b, part, self.upper)
            total += (part * np.int64(weight)).astype(total.dtype)

    def result(self) -> np.ndarray:
        return _combine(self.sums)
