"""The source keeps the shape that `docs/architecture.md` describes."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = [
    path for top in ("streamclust", "connectors", "replay") for path in (ROOT / top).rglob("*.py")
]


def classes_in(paths):
    for path in paths:
        yield from (
            one for one in ast.walk(ast.parse(path.read_text())) if isinstance(one, ast.ClassDef)
        )


def test_no_folder_has_more_than_a_dozen_modules():
    sizes = Counter(path.parent for path in SOURCE if path.name != "__init__.py")
    assert [folder for folder, size in sizes.items() if size > 12] == []


def test_every_class_has_a_docstring():
    assert [one.name for one in classes_in(SOURCE) if not ast.get_docstring(one)] == []


def test_no_class_of_the_online_core_has_more_than_twenty_methods():
    for one in classes_in((ROOT / "streamclust" / "online").rglob("*.py")):
        assert sum(isinstance(node, ast.FunctionDef) for node in one.body) <= 20, one.name
