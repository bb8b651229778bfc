"""The examples, and the code in the docs and docstrings, run as they are written."""

import doctest
import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import skoutliers

ROOT = Path(__file__).parent.parent
EXAMPLES = {
    "quickstart": "4,327 pairs at |r| >= 0.9 among 2,144 features",
    "pipeline_step": "features: 0.9",
    "screen_dataframe": "Skipped: diagnosis",
    "grid_search": "Least work: {'gamma': 0.",
    "paper_figure": "n^1.582",
    "dask_cluster": "Found 25 pairs; 25 were planted.",
}


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path):
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "skoutliers" not in run.stderr, run.stderr
    assert EXAMPLES[script.stem] in run.stdout


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(skoutliers.__path__, "skoutliers.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(r.failed for r in results) == 0 and sum(r.attempted for r in results) > 30


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text  # only pycon blocks are run
    test = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for module in ("", ".datasets", ".plotting", ".problems", ".selection", ".theory"):
        assert [
            n for n in importlib.import_module(f"skoutliers{module}").__all__ if n not in text
        ] == []
