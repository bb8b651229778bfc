"""Follow one search from all pairs to those that it reports, and draw it as stages.png."""

import numpy as np
from matplotlib import pyplot

from skoutliers import find_outlier_pairs

RHO, N_ROWS, N_COLUMNS, N_COPIES = 0.8, 200, 5000, 400

rng = np.random.default_rng(0)
X = rng.standard_normal((N_ROWS, N_COLUMNS))
r = rng.uniform(0.5, 0.9, N_COPIES)  # so that some pairs lie just below the threshold
X[:, -N_COPIES:] = r * X[:, :N_COPIES] + np.sqrt(1 - r**2) * X[:, -N_COPIES:]
pairs = find_outlier_pairs(X, rho=RHO, algorithm="hashing", random_state=0)
report = pairs.report
print(f"{report.n_pairs_tested:,} pairs, {report.n_candidates} candidates, {len(pairs)} reported")

STAGES = {
    "Survey": "Read the table.\nNote its gaps and\nconstant columns.",
    "Plan": "Correlate a sample.\nPick the cheapest\nway to search.",
    "Search": "Rule out most pairs\nwith a rough copy\nof each column.",
    "Check": "Recompute the rest\nin float64, from\nyour own values.",
}
figure, (flow, bars) = pyplot.subplots(
    2, figsize=(8.4, 4.1), height_ratios=(1, 1), layout="constrained"
)
flow.set(xlim=(-0.45, len(STAGES) - 0.55), ylim=(0, 1))
flow.axis("off")
colours = ["0.9", "0.9", "#bcd7ee", "#fdd0a2"]
for x, ((name, text), colour) in enumerate(zip(STAGES.items(), colours, strict=True)):
    flow.bar(x, 0.85, 0.84, 0.12, color=colour)
    flow.text(x, 0.8, name, ha="center", va="center", size=13, weight="bold")
    flow.text(x, 0.42, text, ha="center", va="center")
    if x:
        flow.annotate("", (x - 0.42, 0.55), (x - 0.58, 0.55), arrowprops={"arrowstyle": "-|>"})

counts = {
    "pairs in the table": report.n_pairs_tested,
    "candidates after the search": report.n_candidates,
    "pairs after the check": len(pairs),
}
drawn = bars.barh(list(counts), list(counts.values()), color=colours[1:], log=True)
bars.bar_label(drawn, [f"{count:,} {name}" for name, count in counts.items()], padding=6)
bars.set(xlim=(1, 1e10), yticks=[], xlabel="number of pairs, on a log scale")
bars.set_title(f"One search: {N_COLUMNS:,} columns at rho = {RHO}", loc="left", size=11)
bars.invert_yaxis()
bars.spines[["top", "right"]].set_visible(False)
figure.savefig("stages.png", dpi=95)
