"""Search over gamma for the least work and over rho for pairs that hold up, and draw gamma.png."""

import pandas as pd
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV

from skoutliers import CorrelationOutlierDetector, work_scorer
from skoutliers.datasets import make_outlier_correlations

X, _ = make_outlier_correlations(600, 3000, n_pairs=30, rho=0.93, random_state=0)
gammas = [0.05, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45]
scoring = {"work": work_scorer, "holds": lambda detector, X, y=None: detector.score(X)}
search = GridSearchCV(
    CorrelationOutlierDetector(random_state=0),
    {"gamma": [0.05, 0.2, 0.3], "rho": [0.88, 0.9]},
    scoring=scoring,
    refit="work",
    cv=2,
).fit(X)
columns = ["param_gamma", "param_rho", "mean_test_work", "mean_test_holds"]
print(pd.DataFrame(search.cv_results_)[columns].to_string(index=False))
print("Least work:", search.best_params_)

best = search.best_estimator_
work = pd.DataFrame([best.set_params(gamma=g).fit(X).report_.work_by_phase for g in gammas], gammas)
ax = work[["compression", "detection", "listing"]].plot(logy=True, marker="o", figsize=(6.5, 4))
ax.set(xlabel="gamma", ylabel="counted operations", title=f"3,000 columns at rho = {best.rho}")
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
pyplot.savefig("gamma.png", dpi=100, bbox_inches="tight")
