"""An underscore stays inside its package, and imports form no circle."""

import ast
import re
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import tiebout.study

ROOT = Path(__file__).parents[2]
ENGINE = ROOT / "src" / "tiebout"


@cache
def nodes_by_package():
    folders = [ROOT / name for name in ("calibration", "data", "games", "models", "studies")]
    folders += [each for each in ENGINE.iterdir() if each.is_dir()]
    files = {folder.name: list(folder.rglob("*.py")) for folder in folders}
    files["tiebout"] = list(ENGINE.glob("*.py"))
    return {
        package: [node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))]
        for package, paths in files.items()
    }


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def defined(node):
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return node.name
    if isinstance(getattr(node, "ctx", None), ast.Store):
        on_self = isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"
        return node.attr if on_self else getattr(node, "id", None)
    return None


def test_no_package_reaches_for_the_private_names_of_another():
    packages, owners = nodes_by_package(), defaultdict(set)
    for package, nodes in packages.items():
        for name in filter(None, map(defined, nodes)):
            owners[name].add(package)
    faults = []
    for package, nodes in packages.items():
        for node in nodes:
            if isinstance(node, ast.Attribute) and is_private(node.attr):
                if owners[node.attr] and package not in owners[node.attr]:
                    faults.append(f"{package}: {ast.unparse(node)}")
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("tiebout."):
                _, home, *rest = node.module.split(".")
                if home != package and any(map(is_private, [*rest, *(a.name for a in node.names)])):
                    faults.append(f"{package}: {ast.unparse(node)}")
    assert set(faults) <= {"calibration: fit._data"}  # that one is pyfixest's


def test_shipped_studies_use_only_the_documented_interface():
    documented = set(re.findall(r"`(\w+)", (ROOT / "docs" / "studies.md").read_text("utf-8")))
    inherited = {name for name in dir(tiebout.study.Study) if not name.startswith("__")}
    for node in nodes_by_package()["studies"]:
        name = node.attr if isinstance(node, ast.Attribute) else defined(node)
        assert name not in inherited or name in documented, name
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("tiebout.study."), node.module


def test_games_solvers_and_studies_have_no_import_circle_even_for_type_checkers():
    imports = {}
    for folder in (ROOT / "games", *(ENGINE / name for name in ("inference", "solvers", "study"))):
        for path in folder.rglob("*.py"):
            name = ".".join(["tiebout", *path.relative_to(folder.parent).with_suffix("").parts])
            found = re.findall(r"from (tiebout[\w.]*) import (\([^)]*|.*)", path.read_text("utf-8"))
            imports[name.removesuffix(".__init__")] = {
                f"{module}.{each}" for module, names in found for each in re.findall(r"\w+", names)
            }

    def home(name):
        return name if name in imports else name.rpartition(".")[0]

    graph = {name: set(map(home, used)) for name, used in imports.items()}
    order = list(TopologicalSorter(graph).static_order())  # raises at a circle, and names it
    assert order.index("tiebout.games.solve.loop") < order.index("tiebout.games.game")
