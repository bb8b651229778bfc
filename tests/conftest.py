import os
from functools import cache
from pathlib import Path

# Idle BLAS threads would spin, and take the cores from the other test process.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

import numpy as np
import pytest
from hypothesis import settings
from scipy import sparse

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile("long", deadline=None, max_examples=1000, database=None, print_blob=True)
settings.load_profile("seeded")

LONGEST_FILES = ("test_random_comparison.py", "test_docs.py", "test_dask.py", "test_calibration.py")


def pytest_collection_modifyitems(items):
    """The longest files start first, so that the test processes finish together."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture(
    params=[
        "auto",
        "exact",
        "hashing",
        pytest.param("cartesian", marks=pytest.mark.slow),
        pytest.param("valiant", marks=pytest.mark.slow),
    ],
    scope="module",
)
def algorithm(request):
    return request.param


@pytest.fixture(scope="session")
def data_folder():
    if not os.environ.get("SKOUTLIERS_DATA"):
        pytest.skip("SKOUTLIERS_DATA is not set")
    return Path(os.environ["SKOUTLIERS_DATA"])


@pytest.fixture(scope="session")
def real(data_folder):
    @cache
    def load(name):
        if name == "pbmc_counts":
            return sparse.load_npz(data_folder / "pbmc_counts.sparse.npz").toarray()
        return np.load(data_folder / f"{name}.npz")["X"]

    return load


@pytest.fixture(
    params=["portable", "avx2", "avx512", "avx512_vnni", "avx512_amx", "neon", "neon_dot"]
)
def tier(request, monkeypatch):
    from skoutliers import _kernels

    monkeypatch.setenv("SKOUTLIERS_KERNELS", request.param)
    try:
        return _kernels.tier_name()
    except ValueError:
        pytest.skip(f"this CPU lacks {request.param}")


@pytest.fixture
def rates_of_avx2(monkeypatch):
    """On every processor, for a test of a choice that follows the rates alone."""
    from skoutliers._planning import costs

    monkeypatch.setattr(costs._kernels, "dot_product", lambda: "")
    monkeypatch.setattr(costs, "_BY_TIER", dict.fromkeys(costs._BY_TIER, costs._BY_TIER["avx2"]))


@pytest.fixture
def force_plan(monkeypatch):
    """Takes a function from a shape to a plan, which is then the only one for complete columns."""
    from skoutliers._engines import plans

    return lambda size: monkeypatch.setattr(plans, "COMPLETE_COLUMNS", [plans.Kind("forced", size)])


@pytest.fixture
def sorted_dosages(monkeypatch):
    """Makes them the only plan for columns with gaps, whatever their values."""
    from skoutliers._engines import choice, plans

    kind = plans.COLUMNS_WITH_GAPS[-1]._replace(suits=lambda shape: True)
    monkeypatch.setattr(choice, "_with_gaps", lambda shape, _: plans.cheapest([kind], shape))
