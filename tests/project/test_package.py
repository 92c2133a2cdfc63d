"""The package's shape."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import kronmodel as km

PACKAGE = Path(km.__file__).parent


def imports(path):
    return [
        n
        for n in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(n, ast.Import | ast.ImportFrom)
    ]


def test_nothing_is_public_by_accident():
    assert {name for name in dir(km) if name[0] != "_"} - {"sklearn"} == set(km.__all__)


def test_numerical_modules_know_only_arrays():
    for path in PACKAGE.glob("_core/**/*.py"):
        for node in imports(path):
            assert getattr(node, "level", 0) < len(path.relative_to(PACKAGE).parts)
            assert not any(name in ast.unparse(node) for name in ("pandas", "statsmodels"))


def test_imports_run_one_way():
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        used = graph[path.with_suffix("")] = set()
        for node in imports(path):
            if getattr(node, "level", 0):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                used.update(
                    path.parents[node.level - 1].joinpath(*name.split(".")) for name in names
                )
    order = list(TopologicalSorter(graph).static_order())
    assert order.index(PACKAGE / "_api/results") < order.index(PACKAGE / "_api/models")
