import numpy as np
import pytest
from oracle import clustered

from skoutliers import find_outlier_pairs


@pytest.mark.parametrize(
    "name, value",
    [
        *(("rho", v) for v in (0, 1.01, -0.5, np.nan, "0.8", None, True)),
        *(("tau", v) for v in (0, 0.8, np.nan)),
        *(("gamma", v) for v in (0, 1, np.nan, "auto")),
        *(("miss_probability", v) for v in (0, 1, np.inf)),
        *(("n_jobs", v) for v in (0, 1.5)),
        *(("random_state", v) for v in (-1, "seed", 0.5)),
        *[("kappa", 2), ("algorithm", "fast"), ("method", "hoeffding"), ("sign", ["both"])],
        *[
            ("min_periods", 0),
            ("max_pairs", -1),
            ("top_k", 0),
            ("strassen_levels", 9),
            ("verbose", -1),
        ],
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        find_outlier_pairs(np.eye(3), **{name: value})


@pytest.mark.parametrize("engine", ["hashing", "exact"])
@pytest.mark.parametrize("name", ["gamma", "kappa"])
def test_gamma_with_another_engine_is_an_error(engine, name):
    with pytest.raises(ValueError, match=f"{name}.*Cartesian.*{engine}"):
        find_outlier_pairs(np.eye(3), algorithm=engine, **{name: 0.3})


def test_an_unknown_tier_is_an_error(monkeypatch):
    monkeypatch.setenv("SKOUTLIERS_KERNELS", "sse9")
    with pytest.raises(ValueError, match="SKOUTLIERS_KERNELS='sse9'"):
        find_outlier_pairs(np.eye(3))


@pytest.mark.parametrize("make", [int, np.random.RandomState, np.random.default_rng])
def test_every_kind_of_seed_repeats(make):
    X = clustered(50, 300, seed=0)
    a, b, c = (find_outlier_pairs(X, gamma=0.2, random_state=make(s)).report for s in (1, 1, 2))
    assert a == b != c
