"""Repeating tables for each value of a tuned constant.

Setting an attribute would miss the modules that have imported the constant, default arguments,
derived constants, compiled kernels and child processes. So each value is written into a copy of the
package's source, and the tables are measured by a new process that imports that copy.
"""

import ast
import importlib.util
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cspsa.bench.markdown import say
from cspsa.core import checks

# In a checkout, the last three lie beside the first, and not within it.
_PACKAGES = ("cspsa", "cspsa.solvers", "cspsa.problems", "cspsa.bench")


class Override(NamedTuple):
    """One value for one constant."""

    module: str
    constant: str
    value: object

    def __str__(self) -> str:
        return f"{self.module}.{self.constant} = {self.value!r}"


def read_overrides(text: str) -> list[Override]:
    """Read MODULE.CONSTANT=V1,V2,... The module's name may leave out ``cspsa.``."""
    name, _, listed = text.partition("=")
    module, _, constant = name.strip().rpartition(".")
    try:
        values = ast.literal_eval(f"[{listed}]")
    except (ValueError, SyntaxError, TypeError):
        values = []
    if not (module and values and isinstance(values, list)):
        raise ValueError(f"--set takes MODULE.CONSTANT=V1,V2,... with Python literals, not {text}")
    module = module if module.split(".")[0] == "cspsa" else f"cspsa.{module}"
    _rewritten(_source(module).read_text(encoding="utf-8"), Override(module, constant, None))
    now = getattr(importlib.import_module(module), constant)
    for value in values:
        if type(value) is not type(now) and not {type(value), type(now)} <= {int, float}:
            raise ValueError(f"{module}.{constant} is {now!r}, so it cannot be {value!r}")
    return [Override(module, constant, float(v) if type(now) is float else v) for v in values]


def sweep(arguments: Sequence[str], texts: Sequence[str]) -> int:
    """Run ``cspsa tables`` with ``arguments`` for each combination of the values in ``texts``."""
    axes = [read_overrides(text) for text in texts]
    if len({axis[0][:2] for axis in axes}) < len(axes):
        raise ValueError("--set names one constant twice. List its values with commas.")
    outputs = []
    for overrides in itertools.product(*axes):
        say(f"\n## {', '.join(map(str, overrides))}\n")
        with tempfile.TemporaryDirectory() as folder:
            _copy_with(overrides, Path(folder))
            status, printed = _run_copy(Path(folder), arguments)
        if status:
            return 1
        outputs.append(printed)
    if len(outputs) > 1 and len(set(outputs)) == 1:
        say("\nEvery value gave the same figures. These tables may never use the constant.\n")
    return 0


def _source(module: str) -> Path:
    try:
        spec = importlib.util.find_spec(module)
    except ImportError:
        spec = None
    if spec is None or spec.origin is None:
        raise ValueError(f"--set names the module {module}, which does not exist")
    return Path(spec.origin)


def _rewritten(source: str, override: Override) -> str:
    """With one more assignment, straight after the statement that gives the constant its value."""
    tree = ast.parse(source)
    places: dict[str, int] = {}
    for index, statement in enumerate(tree.body):
        if isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            for node in itertools.chain(*map(ast.walk, targets)):
                if isinstance(node, ast.Name) and node.id.isupper():
                    places[node.id] = index
        elif isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                if (alias.asname or alias.name) == override.constant:
                    origin = f"{statement.module}.{alias.name}"
                    raise ValueError(f"{override.module} only imports that constant. Set {origin}")
    if not places:
        raise ValueError(f"{override.module} defines no constant")
    index = places[checks.choice(f"constant of {override.module}", override.constant, places)]
    value = ast.unparse(ast.Constant(override.value))  # type: ignore[arg-type]
    tree.body[index + 1 : index + 1] = ast.parse(f"{override.constant} = {value}").body
    return ast.unparse(tree)


def _copy_with(overrides: Sequence[Override], folder: Path) -> None:
    compiled = shutil.ignore_patterns("__pycache__")  # numba's cache has the old values built in
    for package in _PACKAGES:
        copy = folder.joinpath(*package.split("."))
        shutil.copytree(_source(package).parent, copy, ignore=compiled, dirs_exist_ok=True)
    for override in overrides:
        path = folder.joinpath(*override.module.split("."))
        file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        file.write_text(_rewritten(file.read_text(encoding="utf-8"), override), encoding="utf-8")


def _run_copy(folder: Path, arguments: Sequence[str]) -> tuple[int, str]:
    """The exit status and the output, which is also shown as it comes."""
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    # Without a safe path, a checkout in the current folder would be imported in place of the copy.
    extra = {"PYTHONPATH": path, "PYTHONSAFEPATH": "1", "PYTHONIOENCODING": "utf-8"}
    command, printed = [sys.executable, "-m", "cspsa.bench", "tables", *arguments], ""
    with subprocess.Popen(
        command, env=os.environ | extra, stdout=subprocess.PIPE, encoding="utf-8"
    ) as child:
        for line in child.stdout or ():
            say(line)
            printed += line
    return child.returncode, printed
