"""From a frame with text and gaps to a reduced one. Draws screening.png and choosing.png."""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.datasets import load_breast_cancer

from skoutliers import CorrelationOutlierDetector, find_outlier_pairs
from skoutliers.plotting import OutlierPairsDisplay, PairDisplay, SelectionPathDisplay

cancer = load_breast_cancer(as_frame=True)
frame = cancer.data.assign(
    diagnosis=cancer.target_names[cancer.target],
    size=pd.qcut(cancer.data["worst radius"], 3, ["small", "medium", "large"]),
    referred=np.where(cancer.target, "no", "yes"),
    patient=[f"P{number}" for number in range(len(cancer.data))],
)
frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.02)

# Look at the pairs. Text and categories take part, but an identifier does not.
pairs = find_outlier_pairs(frame, rho=0.8, method="association", random_state=0)
table = pairs.to_frame()
print(table[table["kind"] != "pearson"].head().to_string(), end="\n\n")
print("The largest set of linked columns:", *pairs.components()[0], sep="\n  ", end="\n\n")

# Choose rho, and see what is behind one pair.
detector = CorrelationOutlierDetector(
    method="association", selector="fewest_missing", random_state=0
)
figure, axes = pyplot.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
SelectionPathDisplay.from_estimator(detector, frame, rhos=np.linspace(0.5, 1, 21), ax=axes[0])
PairDisplay.from_table(frame, "size", "mean radius", ax=axes[1])
PairDisplay.from_table(frame, "size", "diagnosis", ax=axes[2])
figure.savefig("choosing.png", dpi=80)

# Reduce the frame.
reduced = detector.set_params(rho=0.9).set_output(transform="pandas").fit_transform(frame)
for kept, dropped in detector.get_groups().items():
    print(f"{kept} stands for {', '.join(dropped)}")
print("Skipped:", *frame.columns[detector.skipped_features_])
print(f"{reduced.shape[1]} of {frame.shape[1]} columns are left.")
OutlierPairsDisplay.from_estimator(detector).figure_.savefig("screening.png", dpi=90)
