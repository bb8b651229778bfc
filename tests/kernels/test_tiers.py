from types import SimpleNamespace

import pytest
from oracle import assert_pairs, brute_force, clustered

from skoutliers import find_outlier_pairs
from skoutliers._kernels import tiers
from skoutliers._measures import PEARSON
from skoutliers._sketches.hyperplanes import Sketcher
from skoutliers._tables.panel import Panel

X = clustered(333, 150, seed=0)
X86 = ["portable", "avx2", "avx512", "avx512_vnni"]
ARM = ["portable", "neon", "neon_dot"]


def test_every_tier_equals_brute_force(tier):
    found = find_outlier_pairs(X, rho=0.7, random_state=0)
    assert_pairs(found, brute_force(X, 0.7))
    assert found.report.kernels == tier


@pytest.mark.parametrize("tier", [*X86[1:], *ARM[1:]], indirect=True)
def test_tiers_give_the_portable_bits(tier, monkeypatch):
    def results():
        pairs = find_outlier_pairs(X, rho=0.7, random_state=0)
        words = Sketcher(333, 1024, 0, False, 32, 256, 1.0).sketch(Panel.whole(X, PEARSON))
        return pairs.report.kernels, pairs.correlations.tobytes(), words.tobytes()

    own = results()
    monkeypatch.setenv("SKOUTLIERS_KERNELS", "portable")
    portable = results()
    assert own[0] != portable[0] and own[1:] == portable[1:]


@pytest.fixture
def pretend(monkeypatch):
    """That the processor has some tiers. Each stands for itself by its name."""

    def choose(present, wanted):
        native = SimpleNamespace(find_tier=lambda name: {"name": name} if name in present else None)
        monkeypatch.setattr(tiers, "_native", native)
        monkeypatch.setattr(tiers, "_find_tier", tiers._find_tier.__wrapped__)
        monkeypatch.setenv("SKOUTLIERS_KERNELS", wanted)
        return tiers.tier().name, tiers.tier_name(), tiers.has_dot_product()

    return choose


@pytest.mark.parametrize(
    "present, wanted, expected",
    [
        (X86, "", ("avx512_vnni", "avx512", True)),
        (X86, "avx512_vnni", ("avx512_vnni", "avx512", True)),
        (X86, "avx512", ("avx512", "avx512", False)),
        (X86, "avx2", ("avx2", "avx2", False)),
        (X86[:3], "", ("avx512", "avx512", False)),
        (ARM, "", ("neon_dot", "neon", True)),
        (ARM, "neon_dot", ("neon_dot", "neon", True)),
        (ARM, "neon", ("neon", "neon", False)),
        (ARM[:1], "", ("portable", "portable", False)),
    ],
)
def test_the_best_tier_is_taken_and_any_can_be_forced(pretend, present, wanted, expected):
    assert pretend(present, wanted) == expected


def test_a_tier_that_the_processor_lacks_is_refused(pretend):
    with pytest.raises(ValueError, match=r"'avx512_vnni'.*lacks"):
        pretend(X86[:3], "avx512_vnni")
