"""A library's private names change without notice, so the code uses none."""

import ast

import pytest

from tests.documents import ROOT

OURS = ("isopleth", "schemas", "service", "workers", "benchmarks")
# Documented, in spite of the underscore: those of named tuples, and `os._exit`.
PUBLIC = {"_asdict", "_fields", "_make", "_replace", "_exit"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PUBLIC


def private_names(source):
    """Those that the source imports from a library, or reaches for without having defined them."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"}
    for kind in (node for node in nodes if isinstance(node, ast.ClassDef)):
        own |= {member.name for member in kind.body if isinstance(member, ast.FunctionDef | ast.AsyncFunctionDef)}
    used = {node.attr for node in attributes if ast.unparse(node.value) not in ("self", "cls", "super()")} - own
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            paths = [f"{getattr(node, 'module', None) or ''}.{alias.name}".strip(".") for alias in node.names]
            used |= {part for path in paths if not path.startswith(OURS) for part in path.split(".")}
    return set(filter(is_private, used))


def test_the_search_finds_imports_and_attributes():
    source = "import jax._src.core\nfrom a import _b\nfrom isopleth.c import _d\nsheet._cells\nrow._asdict()"
    assert private_names(source) == {"_src", "_b", "_cells"}


@pytest.mark.parametrize("package", OURS)
def test_no_private_name_of_a_library_is_used(package):
    found = {path: private_names(path.read_text(encoding="utf-8")) for path in (ROOT / package).rglob("*.py")}
    assert found
    assert {str(path): names for path, names in found.items() if names} == {}
