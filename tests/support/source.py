"""Strewn's source as syntax trees, by module."""

import ast

from harness import ROOT


def _modules():
    for top in ("strewn", "tasks", "storage", "cluster"):
        for path in sorted((ROOT / top).rglob("*.py")):
            if path.resolve() == path:  # and not through one of the links in strewn/
                parts = path.relative_to(ROOT).with_suffix("").parts
                name = ".".join(parts if top == "strewn" else ("strewn", *parts))
                yield name.removesuffix(".__init__"), ast.parse(path.read_text("utf-8"))


MODULES = dict(_modules())


def imports_of(module):
    """With those inside functions, and those that are only for annotations."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield inner if (inner := f"{node.module}.{alias.name}") in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
