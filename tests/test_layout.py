"""No import runs upward: a package uses only those in the layers before its own."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "cobaya_nzsv"
LAYERS = [
    {"core"},
    {"cosmology", "files"},
    {"phenotypes", "variance", "resampling", "lensing"},
    {"settings", "catalogues", "clustering"},
    {"formats"},
    {"calibration", "mocks"},
    {"report"},
    {"cobaya_bridge"},
    {"emulation"},
    {"sampling", "posteriors"},
    {"api"},
    {"workflows"},
    {"components", "cli", "rail"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
PHYSICS = {"cosmology", "clustering", *LAYERS[2]}


def imported(package):
    """Every module or name that a package imports, inside functions too."""
    for path in (PACKAGE / package).rglob("*.py"):
        home = ".".join(path.relative_to(ROOT).parent.parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), home)
                yield from ((path.name, f"{module}.{alias.name}") for alias in node.names)


def test_every_module_is_in_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == HEIGHT.keys()
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


@pytest.mark.parametrize("package", sorted(HEIGHT))
def test_no_import_runs_upward(package):
    allowed = {name for name in HEIGHT if HEIGHT[name] < HEIGHT[package]} | {package, "__version__"}
    allowed -= {"files"} if package in PHYSICS else set()
    for file, name in imported(package):
        top, inner, *_ = (*name.split("."), None)
        assert top != "cobaya_nzsv" or inner in allowed, f"{package}/{file} imports {name}"
        assert top != "cobaya" or HEIGHT[package] >= HEIGHT["cobaya_bridge"], (
            f"{file} imports Cobaya"
        )
