"""A package uses only the layers before its own, and only one touches Cobaya's internals."""

import ast
import re
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import cobaya
import pytest
from cobaya.likelihood import Likelihood
from cobaya.sampler import Sampler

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


def private_names(tree, *, defined):
    """The names with one leading underscore that some code defines, or else all that it uses."""
    for node in ast.walk(tree):
        name = getattr(node, "attr", None) or getattr(node, "name", None) or getattr(node, "id", "")
        if isinstance(node, ast.Constant) and not defined:
            name = node.value
        is_made = isinstance(getattr(node, "ctx", None), ast.Store) or hasattr(node, "body")
        if re.fullmatch(r"_[a-zA-Z]\w+", str(name)) and (is_made or not defined):
            yield name


def internals_in(text):
    """Frames, the private names of Cobaya's core, and any private attribute of another's object."""
    tree = ast.parse(text)
    found = set(re.findall(r"currentframe|_getframe|\.f_locals|\.f_back|inspect\.stack", text))
    if "cobaya." in text:
        own = set(private_names(tree, defined=True)) - {*dir(Likelihood), *dir(Sampler)}
        found |= (set(private_names(tree, defined=False)) - own) & OF_COBAYA
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls"):
            found |= {node.attr} & OF_COBAYA
    return found


CORE_OF_COBAYA = (
    "component theory likelihood model sampler parameterization prior input post output"
)
OF_COBAYA = {
    name
    for module in CORE_OF_COBAYA.split()
    for name in private_names(
        ast.parse(Path(cobaya.__file__).with_name(f"{module}.py").read_text()), defined=True
    )
}


def test_only_the_bridge_touches_cobaya_s_internals():
    found = {
        str(path.relative_to(PACKAGE)): names
        for path in PACKAGE.rglob("*.py")
        if "cobaya_bridge" not in path.parts and (names := internals_in(path.read_text()))
    }
    assert not found


@pytest.mark.parametrize(
    "line",
    [
        "model._dependencies[theory]",
        "sys._getframe(1)",
        "from cobaya.sampler import Sampler\nself._rng.random()",
        "from cobaya.theory import Theory\nclass Ours(Theory): _at_resume_prefer_new = []",
        "import cobaya.model\ngetattr(theory, '_helpers')",
    ],
)
def test_a_use_of_the_internals_is_seen(line):
    assert internals_in(line)


def test_each_class_has_a_name_of_its_own():
    texts = (path.read_text() for path in PACKAGE.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_studies_do_not_import_the_benchmarks():
    for path in (ROOT / "validation").glob("*.py"):
        assert not re.search(r"(from|import) benchmarks", path.read_text()), path.name
