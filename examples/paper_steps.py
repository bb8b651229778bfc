"""Run one round of the paper's algorithm on twelve columns in NumPy, and draw it as steps.png.

The table and the steps are those of the worked example in docs/paper.md.
"""

import numpy as np
from matplotlib import pyplot
from matplotlib.patches import Rectangle

rng = np.random.default_rng(1)
X = rng.standard_normal((50, 12))
X[:, 7] = X[:, 2] + 0.3 * X[:, 7]
X -= X.mean(axis=0)
bits = np.sign(rng.standard_normal((400, 50)) @ X).astype(int)
left, right = bits.reshape(2, 100, 2, 12).prod(axis=2)
expanded = np.array([np.outer(left[:, j], right[:, j]).ravel() for j in range(12)]).T
blocks, signs = rng.permutation(12).reshape(4, 3), rng.choice([-1, 1], 12)
compressed = np.array([((left * signs)[:, k] @ right[:, k].T).ravel() for k in blocks]).T
product = compressed.T @ compressed / 10_000
mark = (1 - 2 * np.arccos(0.9) / np.pi) ** 4 / 2
[[a, b]] = np.argwhere(np.triu(np.abs(product) >= mark, 1))
listed = np.corrcoef(X.T)[np.ix_(blocks[a], blocks[b])]
[[i, j]] = np.argwhere(np.abs(listed) >= 0.9)
print(f"Blocks {a} and {b} are marked, and hold the pair {blocks[a, i]}, {blocks[b, j]}.")


def draw(ax, title, values, rows, columns, unit, peak=None):
    """A matrix of sizes. With a peak, its entries are written out and that one is framed."""
    sizes = np.abs(values)
    if rows is columns:
        sizes[np.tril_indices_from(sizes)] = np.nan
    ax.imshow(sizes, cmap="Blues", vmin=-0.02, vmax=np.nanmax(sizes))
    ax.set(title=title, xlabel=unit, ylabel=unit)
    ax.set_xticks(range(len(columns)), columns)
    ax.set_yticks(range(len(rows)), rows)
    ax.tick_params(length=0)
    if peak is None:
        for edge in (2.5, 5.5, 8.5):
            ax.axhline(edge, color="grey", linewidth=0.8)
            ax.axvline(edge, color="grey", linewidth=0.8)
        return
    ax.add_patch(Rectangle((peak[1] - 0.5, peak[0] - 0.5), 1, 1, fill=False, ec="tab:red", lw=3))
    for y, x in np.argwhere(np.isfinite(sizes)):
        colour = "white" if (y, x) == peak else "black"
        ax.text(x, y, f"{values[y, x]:z.2f}", ha="center", va="center", color=colour)


figure, axes = pyplot.subplots(2, 2, figsize=(7.6, 7.6), layout="constrained")
order, numbers = blocks.ravel(), range(4)
agreements, powers = (m[:, order].T @ m[:, order] / len(m) for m in (bits, expanded))
draw(
    axes[0, 0],
    "Agreement of the signs:\nan outlier in a background",
    agreements,
    order,
    order,
    "column",
)
draw(axes[0, 1], "Its fourth power:\nthe background fades", powers, order, order, "column")
draw(
    axes[1, 0],
    "The product of the blocks:\none entry is marked",
    product,
    numbers,
    numbers,
    "block",
    (a, b),
)
draw(
    axes[1, 1],
    "Listing: the correlations\nbehind that entry",
    listed,
    blocks[a],
    blocks[b],
    "column",
    (i, j),
)
figure.savefig("steps.png", dpi=90)
