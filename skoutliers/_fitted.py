"""What both transformers do about the columns that they were fitted on."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from ._tables.containers import Container


def remember_columns(estimator: Any, seen: dict[str, Any]) -> None:
    estimator.__dict__.pop("feature_names_in_", None)
    estimator.__dict__.update(seen)


def see_columns(data: Container) -> dict[str, Any]:
    """scikit-learn's fitted attributes. They are set only once nothing else can fail."""
    if data.labels is None:
        return {"n_features_in_": data.n_columns}
    seen = BaseEstimator()
    validate_data(seen, _header(data), skip_check_array=True)
    return vars(seen)


def check_columns(estimator: Any, data: Container, labels: np.ndarray | None) -> None:
    validate_data(estimator, _header(data), skip_check_array=True, reset=False)
    # scikit-learn compares only labels that are strings.
    is_compared = hasattr(estimator, "feature_names_in_")
    if data.labels is not None and labels is not None and not is_compared:
        for position, (old, new) in enumerate(zip(labels, data.labels, strict=True)):
            if not (str(old) == str(new) or old == new):
                raise ValueError(f"Column {position} is {new!r}, but in fit it was {old!r}.")


def output_of(estimator: Any) -> str:
    """What ``set_output`` asks for."""
    config = getattr(estimator, "_sklearn_output_config", {})
    return config.get("transform", get_config()["transform_output"])


def _header(data: Container) -> Any:
    """All that scikit-learn needs to see, in a form that each of its versions can read."""
    empty = np.empty((0, data.n_columns))
    return empty if data.labels is None else pd.DataFrame(empty, columns=data.labels)
