"""No module imports itself by way of others, not even in a function or for a type checker."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest


def imports_within(package):
    root = Path(importlib.util.find_spec(package).origin).parent
    files = {
        ".".join([package, *path.relative_to(root).with_suffix("").parts]): path
        for path in root.rglob("*.py")
        if path.name != "__init__.py"
    }
    graph = {}
    for module, path in files.items():
        nodes = [n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.ImportFrom)]
        named = {n.module for n in nodes} | {f"{n.module}.{a.name}" for n in nodes for a in n.names}
        graph[module] = named & files.keys()
    return graph


@pytest.mark.parametrize("package", ["games", "solvers", "study"])
def test_there_is_no_import_circle(package):
    graph = imports_within(f"tiebout.{package}")
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph) > 20
