"""Data flows one way, so no top-level part of ana_cli imports itself by way of another."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ana_cli


def imported_names(file, package):
    """Every import in the file, those inside functions and for type checkers included."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def find_circle(root):
    """The parts of one circle, if there is any. A public name counts as the package's __init__."""
    graph = {path.stem: set() for path in root.iterdir()}
    for file in root.rglob("*.py"):
        parts = file.relative_to(root).with_suffix("").parts
        for name in imported_names(file, ".".join([root.name, *parts[:-1]])):
            package, part, *_ = [*name.split("."), "__init__"]
            if package == root.name and part not in (parts[0], "__version__"):
                graph[parts[0]].add(part if part in graph else "__init__")
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def test_there_is_no_circle():
    circle = find_circle(Path(ana_cli.__file__).parent)
    assert not circle, " imports ".join(circle)


@pytest.mark.parametrize(
    "line", ["import lab.a", "from lab import a", "from ..a import f", "from lab import public"]
)
def test_a_circle_through_a_function_would_be_found(tmp_path, line):
    root = tmp_path / "lab"
    (root / "b").mkdir(parents=True)
    (root / "__init__.py").write_text("from lab.a import public")
    (root / "a.py").write_text("from lab.b.inner import g")
    (root / "b/inner.py").write_text(f"def g():\n    {line}")
    assert {"a", "b"} <= set(find_circle(root))
