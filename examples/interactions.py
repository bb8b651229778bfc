"""Add the products of columns that predict the class only together."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skoutliers import InteractionFeatures

rng = np.random.default_rng(0)
X = rng.standard_normal((1000, 500))
y = X[:, 7] * X[:, 120] - X[:, 33] * X[:, 401] + 0.3 * rng.standard_normal(1000) > 0

plain = make_pipeline(StandardScaler(), LogisticRegression(C=0.01))
crossed = make_pipeline(InteractionFeatures(2), plain)

print(f"Accuracy of the columns alone: {cross_val_score(plain, X, y).mean():.2f}")
print(f"Accuracy with two products: {cross_val_score(crossed, X, y).mean():.2f}")
print("Products:", sorted(crossed.fit(X, y)[0].get_feature_names_out()[-2:]))
