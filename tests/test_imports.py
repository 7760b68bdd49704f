"""The project's modules, and its folders, import one another in one direction only."""

import ast
import graphlib
import importlib.util

import pytest

from tests.support import ROOT

PACKAGES = ("benchmarks", "mtwf", "schemas", "service")


def imports_by_module(root):
    """Imports inside functions and for types count too: they tie two modules just as well."""
    files = {
        ".".join(path.relative_to(root).with_suffix("").parts): path
        for package in PACKAGES
        for path in (root / package).rglob("*.py")
    }

    def imported(module):
        for node in ast.walk(ast.parse(files[module].read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                source = importlib.util.resolve_name(relative, module.rpartition(".")[0])
                yield from (f"{source}.{alias.name}" for alias in node.names)

    def home(name):
        places = (name, f"{name}.__init__", parent := name.rpartition(".")[0], f"{parent}.__init__")
        return next((place for place in places if place in files), None)

    return {module: set(map(home, imported(module))) - {None} for module in files}


def find_circle(imports, depth=None):
    """With a depth, modules count as one if their names agree that far."""

    def unit(module):
        return ".".join(module.split(".")[:depth])

    order = graphlib.TopologicalSorter()
    for module, others in imports.items():
        order.add(unit(module), *set(map(unit, others)) - {unit(module)})
    try:
        order.prepare()
    except graphlib.CycleError as circle:
        return circle.args[1]
    return []


@pytest.mark.parametrize("depth", [None, 2], ids=["modules", "folders"])
def test_there_is_no_circle(depth):
    assert find_circle(imports_by_module(ROOT), depth) == []


def test_a_circle_is_found_wherever_its_imports_stand(tmp_path):
    (tmp_path / "service").mkdir()
    (tmp_path / "service/a.py").write_text("import os, service.b")
    (tmp_path / "service/b.py").write_text("def late():\n    from service.c import name")
    (tmp_path / "service/c.py").write_text("from . import a")
    assert set(find_circle(imports_by_module(tmp_path))) == {"service.a", "service.b", "service.c"}
