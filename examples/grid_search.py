"""Find the look-alike patches of a photograph, search over gamma, and draw gamma.png."""

import warnings

import numpy as np
import pandas as pd
from matplotlib import pyplot
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.datasets import load_sample_image
from sklearn.model_selection import GridSearchCV

from skoutliers import CorrelationOutlierDetector, work_scorer

# Each column is one patch of 50 by 50 pixels, as the changes in its brightness.
grey = load_sample_image("china.jpg").mean(axis=2)
changes = np.diff(np.diff(grey, axis=0), axis=1)
X = sliding_window_view(changes, (50, 50))[::7, ::7].reshape(-1, 50 * 50).T

# A gamma that does not pay is handed over with a warning. Here its score says enough.
warnings.filterwarnings("ignore", ".*handed its search over")
gammas = [0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45]
all_rows = [(np.arange(len(X)),) * 2]  # work needs no rows to be held out
detector = CorrelationOutlierDetector(rho=0.65, random_state=0)
search = GridSearchCV(detector, {"gamma": gammas}, scoring=work_scorer, cv=all_rows).fit(X)
best = search.best_estimator_
print(f"{len(best.outlier_pairs_)} pairs of look-alikes among {X.shape[1]:,} patches.")
print("Least work:", search.best_params_)

reports = [detector.set_params(gamma=gamma).fit(X).report_ for gamma in gammas]
results = pd.DataFrame(
    {
        "block size": [report.block_size for report in reports],
        "plan": [report.plan for report in reports],
        "work": -search.cv_results_["mean_test_score"],
    },
    pd.Index(gammas, name="gamma"),
)
print(results.to_string(float_format="{:.3g}".format))

ran = results.plan == "cartesian"
ax = results.work.plot(color="grey", logy=True, figsize=(6.5, 4), label="_")
results.work[ran].plot(style="o", label="counted")
results.work[~ran].plot(style="x", label="handed over, so estimated")
ax.set(ylabel="operations", title=f"{X.shape[1]:,} patches of a photograph, at rho = {best.rho}")
ax.margins(x=0.05)
ax.legend(frameon=False)
pyplot.savefig("gamma.png", dpi=100, bbox_inches="tight")
