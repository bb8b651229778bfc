"""The examples, and the code in the docs and docstrings, run as they are written."""

import ast
import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import skoutliers
from skoutliers._engines import plans

ROOT = Path(__file__).parent.parent
EXAMPLES = {
    "quickstart": "4,327 pairs at |r| >= 0.9 among 2,144 features",
    "pipeline_step": "features: 0.9",
    "interactions": "Products: ['x33 x401', 'x7 x120']",
    "screen_dataframe": "Skipped: patient",
    "grid_search": "look-alikes among 4,590 patches.\nLeast work: {'gamma': 0.",
    "paper_figure": "n^1.582",
    "dask_cluster": "Found 25 pairs; 25 were planted.",
    "paper_steps": "Blocks 0 and 2 are marked, and hold the pair 7, 2.",
    "search_stages": "12,497,500 pairs, ",
}
SCRIPTS = sorted(ROOT.glob("examples/*.py"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^[ >]*(`{3,}|~{3,})(.*)\n((?:.*\n)*?)[ >]*\1", re.MULTILINE)
DIRECTIVES = ("{eval-rst}", "{toctree}")  # no code: .ci/run builds them with Sphinx
CI_PATTERN = "^python3 -m venv .*pytest"  # of the README's line that .ci/run runs

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example(script, tmp_path):
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "skoutliers" not in run.stderr, run.stderr
    assert EXAMPLES[script.stem] in run.stdout


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(skoutliers.__path__, "skoutliers.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(r.failed for r in results) == 0 and sum(r.attempted for r in results) > 30


@each_page
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = read(page).replace("```", "")
    test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


def commands_of_ci():
    assert f"grep -m 1 '{CI_PATTERN}' README.md" in read(".ci/run")
    commands = re.search(CI_PATTERN + ".*", read("README.md"), re.MULTILINE)[0].split(" && ")
    return commands + [command.replace('".[test]"', ".") for command in commands]  # a part of it


def is_checked(command):
    match command.partition("#")[0].split():
        case [".venv/bin/python", "examples/benchmarks/run.py" as script, *suites]:
            known = re.findall(r'^    "([\w-]+)": ', read(script), re.MULTILINE)
            return set(suites) <= {"all", *known}
        case [".venv/bin/python", script]:
            return ROOT / script in SCRIPTS
        case words:
            return " ".join(words) in commands_of_ci()


def is_tested(kind, code):
    if kind == "pycon":
        return code.startswith(">>> ") and "\n\n" not in code and "+SKIP" not in code
    if kind == "sh":
        return all(map(is_checked, re.split(" && |\n", code.strip())))
    return kind in DIRECTIVES


def untested_blocks(text):
    return [code for _, kind, code in FENCED.findall(text) if not is_tested(kind, code)]


@each_page
def test_every_block_is_tested(page):
    assert untested_blocks(read(page)) == []


@pytest.mark.parametrize(
    "block",
    [
        "```\nx = 1\n```",
        "```py\nx = 1\n```",
        "~~~text\nx = 1\n~~~",
        "  ```python\n  x = 1\n  ```",
        "```pycon\nx = 1\n```",
        "```pycon\n>>> 1 / 0  # doctest: +SKIP\n```",
        "```sh\npython3 -m venv .venv && make\n```",
        "```sh\n.venv/bin/python examples/absent.py\n```",
        "```sh\n.venv/bin/python examples/benchmarks/run.py absent\n```",
    ],
)
def test_an_untested_block_is_noticed(block):
    assert len(untested_blocks(f"Text.\n\n{block}\n")) == 1


def test_the_manual_names_every_plan():
    kinds = plans.COMPLETE_COLUMNS + plans.COLUMNS_WITH_GAPS + plans.IN_A_WINDOW
    text = read("docs/algorithm.md")
    assert [kind.name for kind in kinds if f'| `"{kind.name}"` |' not in text] == []


def test_the_reference_names_everything_public():
    text = read("docs/api.md")
    for module in ("", ".datasets", ".plotting", ".problems", ".selection", ".theory"):
        assert [
            n for n in importlib.import_module(f"skoutliers{module}").__all__ if n not in text
        ] == []


def test_every_switch_of_a_fast_path_finds_its_line():
    """The benchmark that uses them needs a compiler and minutes, so it would rot unnoticed."""
    calls = ast.walk(ast.parse(read("examples/benchmarks/paths.py")))
    switches = [
        c.args for c in calls if isinstance(c, ast.Call) and ast.unparse(c.func) == "Switch"
    ]
    assert len(switches) > 20
    for file, line, *_ in switches:
        (path,) = (ROOT / "skoutliers").rglob(file.value)
        assert path.read_text(encoding="utf-8").count(line.value) == 1, line.value
