import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from kernel_inputs import hard_columns, source
from oracle import assert_pairs, brute_force, clustered

from skoutliers import _kernels, find_outlier_pairs
from skoutliers._kernels import tiers
from skoutliers._measures import PEARSON
from skoutliers._sketches.hyperplanes import Sketcher
from skoutliers._tables.panel import Panel

X = clustered(333, 150, seed=0)
X86 = ["portable", "avx2", "avx512", "avx512_vnni", "avx512_amx"]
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


@pytest.mark.parametrize("tier", [*X86[1:], *ARM[1:]], indirect=True)
@pytest.mark.parametrize("kind, n_rows", [("mixed scales", 77), ("gaps", 270), ("offset", 8219)])
def test_tiers_prepare_columns_to_the_portable_bits(tier, monkeypatch, kind, n_rows):
    own, rng = source(hard_columns(kind, n_rows)), np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((n_rows, 24)))[0].astype(np.float32, order="C")
    axes = _kernels.Axes(basis, np.eye(24, _kernels.BOX_AXES), 100)
    rotation = _kernels.draw_rotation(n_rows, rng)

    def results():
        arrays = [
            *_kernels.standardise(own),
            *_kernels.quantise(own, 24),
            *_kernels.quantise(own, 24, 0.5, 1),
            *_kernels.project(own, axes, np.full(len(own.columns), 0.7)),
            *(part for bits in (1, 2, 3) for part in _kernels.code_columns(own, rotation, bits, 1)),
            _kernels.sketch(own, Sketcher(n_rows, 256, 0).planes),
        ]
        return [np.asarray(array).tobytes() for array in arrays]

    found = results()
    monkeypatch.setenv("SKOUTLIERS_KERNELS", "portable")
    assert found == results()


def test_every_kernel_is_held_to_its_reference():
    tests = "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob("test_*.py"))
    named = " ".join(re.findall(r"^@checks\(([^)]*)\)", tests, re.MULTILINE))
    assert set(re.findall(r"\w+", named)) == set(vars(tiers.tier()))


@pytest.fixture
def pretend(monkeypatch):
    """That the processor has some tiers. Each stands for itself by its name."""

    def choose(present, wanted):
        native = SimpleNamespace(find_tier=lambda name: {"name": name} if name in present else None)
        monkeypatch.setattr(tiers, "_native", native)
        monkeypatch.setattr(tiers, "_find_tier", tiers._find_tier.__wrapped__)
        monkeypatch.setenv("SKOUTLIERS_KERNELS", wanted)
        return tiers.tier().name, tiers.tier_name(), tiers.dot_product()

    return choose


@pytest.mark.parametrize(
    "present, wanted, expected",
    [
        (X86, "", ("avx512_amx", "avx512", "amx")),
        (X86[:4], "", ("avx512_vnni", "avx512", "vnni")),
        (X86, "avx512_vnni", ("avx512_vnni", "avx512", "vnni")),
        (X86, "avx512", ("avx512", "avx512", "")),
        (X86, "avx2", ("avx2", "avx2", "")),
        (X86[:3], "", ("avx512", "avx512", "")),
        (ARM, "", ("neon_dot", "neon", "dot")),
        (ARM, "neon_dot", ("neon_dot", "neon", "dot")),
        (ARM, "neon", ("neon", "neon", "")),
        (ARM[:1], "", ("portable", "portable", "")),
    ],
)
def test_the_best_tier_is_taken_and_any_can_be_forced(pretend, present, wanted, expected):
    assert pretend(present, wanted) == expected


def test_a_tier_that_the_processor_lacks_is_refused(pretend):
    with pytest.raises(ValueError, match=r"'avx512_vnni'.*lacks"):
        pretend(X86[:3], "avx512_vnni")
