"""The kernels that make and compare sketches. Here a sketch is a row of +1 and -1."""

from functools import cache

import numpy as np


def unpack(words):
    """A set bit is -1."""
    words = np.ascontiguousarray(words).view(np.uint8)
    return 1.0 - 2 * np.unpackbits(words, axis=1, bitorder="little")


@cache
def hadamard(size):
    return np.kron([[1.0, 1], [1, -1]], hadamard(size // 2)) if size > 1 else np.ones((1, 1))


def projections(units, diagonals, n_planes):
    """A row for each column. Its signs are the sketch."""
    size = diagonals.shape[1]
    slices = np.pad(units.T, [(0, 0), (0, -len(units) % size)]).reshape(units.shape[1], -1, size)
    mixing, batches = np.split(diagonals, [2 * slices.shape[1]])
    slices = np.tensordot(slices * mixing[::2], hadamard(size), 1)
    mixed = (slices * mixing[1::2]).sum(axis=1) @ hadamard(size)
    return np.hstack([mixed := mixed * signs @ hadamard(size) for signs in batches])[:, :n_planes]


def probes(projected, strong, n_probes):
    """One column's first strong planes, negative and positive in turn, and then spare numbers."""
    out = np.empty(n_probes, int)
    for side, is_strong in enumerate([projected < -strong, projected > strong]):
        spare = [len(projected) + side] * n_probes
        out[side::2] = [*np.flatnonzero(is_strong), *spare][: n_probes // 2]
    return out


def keys(signs, first_bit, bits, table):
    """Which of a few signs differ from the first of them, as a number."""
    own = signs[:, first_bit + table * bits :][:, :bits]
    return (own[:, 1:] != own[:, :1]) @ 2 ** np.arange(bits - 1)


def bucket(keys, members, n_buckets):
    """The members in order of their keys, and where each bucket starts."""
    order = members[np.argsort(keys[members], kind="stable")]
    return order, np.searchsorted(keys[order], np.arange(n_buckets + 1))


def meet_first(signs, first_bit, bits, table):
    """Which pairs share a bucket in this table, and in no earlier one."""
    tables = [keys(signs, first_bit, bits, number) for number in range(table + 1)]
    *earlier, now = (own[:, None] == own for own in tables)
    return now & ~np.any(earlier, axis=0)


def pass_filter(signs, short_words, long_words, short_cutoff, long_cutoff):
    """Which pairs differ in few of their first signs, or agree in few."""
    passed = True
    for words, cutoff in [(short_words, short_cutoff), (long_words, long_cutoff)]:
        own = signs[:, : 64 * words]
        passed &= (64 * words - np.abs(own @ own.T)) / 2 <= cutoff
    return passed


def pass_probes(signs, probes, cutoffs):
    """The same on the left column's probes. The cutoff depends on how many are not spare."""
    chosen = np.zeros((len(signs), signs.shape[1] + 2))
    np.put_along_axis(chosen, probes, 1, axis=1)
    chosen = chosen[:, :-2]
    real = chosen.sum(axis=1, keepdims=True).astype(int)
    return (real - np.abs((chosen * signs) @ signs.T)) / 2 <= cutoffs[real]


def list_blocks(blocks, marks):
    """The pairs in marked pairs of blocks of one table, where -1 is padding."""
    return {
        (i, j)
        for a, b in marks
        for k, i in enumerate(blocks[a])
        for j in blocks[b][k + 1 if a == b else 0 :]
        if min(i, j) >= 0
    }


def gather_blocks(signs, blocks, first_plane, n_planes, n_factors):
    """[block][member][plane]: products of ``n_factors`` signs, and 0 for padding."""
    factors = signs[:, first_plane:][:, : n_factors * n_planes]
    planes = factors.reshape(len(signs), n_factors, n_planes).prod(axis=1)
    return planes[blocks] * (blocks >= 0)[:, :, None]


def cartesian_tuples(side):
    """Each of the first ``side`` planes with each of the next."""
    return np.indices((side, side)).reshape(2, -1).T + np.array([0, side])


def compress(gathered, negated, tuples):
    """[block][tuple]: the signed sum, over the members, of the product of the tuple's planes."""
    return np.einsum("bm,bmt->bt", 1.0 - 2 * negated, gathered[:, :, tuples].prod(axis=3))


def weigh_entries(entries, threshold, risks, n_steps, upper):
    """Where the marks are, and the sums of the risks by row and by column."""
    counts = ~np.tri(*entries.shape, dtype=bool) | (not upper)
    steps = np.minimum(np.abs(entries) * n_steps // threshold, len(risks) - 1)
    own = risks[steps] * counts
    return np.argwhere(counts & (np.abs(entries) >= threshold)), own.sum(axis=1), own.sum(axis=0)
