"""Every code block, docstring example and example program runs."""

import doctest
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.py") if "cspsa" in path.read_text())
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def name(path):
    return str(path.relative_to(ROOT))


def run_python(script, folder):
    """In a process of its own, because a page may register plug-ins."""
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def modules_with_examples():
    for package in ("cspsa", "solvers", "problems", "bench"):
        for path in sorted((ROOT / package).rglob("*.py")):
            if ">>>" in path.read_text():
                parts = path.relative_to(ROOT).with_suffix("").parts
                dotted = ".".join(parts).removesuffix(".__init__")
                yield dotted if package == "cspsa" else f"cspsa.{dotted}"


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=name)
def test_the_code_of_a_page_runs_and_prints_what_the_page_shows(page, tmp_path):
    blocks = BLOCK.findall(page.read_text())
    (tmp_path / "page.py").write_text("\n".join(code for code, _ in blocks))
    printed = run_python("page.py", tmp_path)
    for _, shown in blocks:
        assert shown in printed


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    targets = re.findall(r"\]\((?!https?://|#)([^)#\s]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("example", EXAMPLES, ids=name)
def test_an_example_runs(example, tmp_path):
    run_python(example, tmp_path)


@pytest.mark.parametrize("module", list(modules_with_examples()))
def test_docstring_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize(
    "package",
    [
        "",
        "blackbox",
        "fitting",
        "gradient",
        "jacobian",
        "least_squares",
        "measurement",
        "minimax",
        "optimize",
        "recovery",
        "subspace",
    ],
)
def test_the_api_page_lists_every_public_name(package):
    names = importlib.import_module(f"cspsa.{package}".rstrip(".")).__all__
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text()))
    assert set(names) <= listed
