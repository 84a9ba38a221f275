"""The package's import statements keep to its layers. The source is read, and none of it is run."""

import ast
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import pytest

pytestmark = pytest.mark.serial

PACKAGE = "pml_dolfinx"
ROOT = Path(__file__).parents[2]

# A folder imports itself and those in earlier rows. The package's own `__init__` gathers the public names from all.
LAYERS = [
    ["errors"],
    ["support"],
    ["model"],
    ["mesh"],
    ["domain"],
    ["geometry"],
    ["linalg"],
    ["physics"],
    ["fem"],
    ["closures"],
    ["quantities"],
    ["adapt"],
    ["studies"],
    ["output"],
    ["problem", "open_domain"],
    ["case"],
    ["cli"],
    ["__main__"],
]
LEVELS = {name: level for level, row in enumerate(LAYERS) for name in row}
HEAVY = {"basix", "dolfinx", "ffcx", "gmsh", "matplotlib", "mpi4py", "numpy", "petsc4py", "scipy", "ufl"}


class Import(NamedTuple):
    """One imported name. `at_load` is false inside a function, and under `if TYPE_CHECKING`."""

    importer: str
    line: int
    module: str
    name: str | None
    at_load: bool

    def __str__(self):
        return f"{self.importer}, line {self.line}, imports {self.module}" + (f".{self.name}" if self.name else "")


def statements(node, at_load=True):
    """Yield the import statements at any depth, each with whether it runs when its module is loaded."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node, at_load
    in_function = isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
    for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in ast.iter_child_nodes(node):
        yield from statements(child, at_load and not in_function and not (for_types and child in node.body))


def folder(module):
    """Return the folder or file of the package that holds a module, or None if it is from elsewhere."""
    first, second, *_ = [*module.split("."), "__init__"]
    return second if first == PACKAGE else None


def read(sources):
    """Return the imports of source texts, which are keyed by their paths."""
    paths = {".".join(Path(path).with_suffix("").parts).removesuffix(".__init__"): path for path in sources}
    found = []
    for importer, path in paths.items():
        for node, at_load in statements(ast.parse(sources[path])):
            for alias in node.names:
                module, name = alias.name, None
                if isinstance(node, ast.ImportFrom):
                    anchor = Path(path).parts[: -node.level] if node.level else ()
                    module, name = ".".join(filter(None, [*anchor, node.module])), alias.name
                    if f"{module}.{name}" in paths:
                        module, name = f"{module}.{name}", None
                found.append(Import(importer, node.lineno, module, name, at_load))
    # What `from pml_dolfinx import Problem` loads is the module that defines it.
    homes = {item.name: item.module for item in found if item.importer == PACKAGE and item.name}
    return [item._replace(module=homes.get(item.name, PACKAGE)) if item.module == PACKAGE else item for item in found]


def against_the_order(imports):
    def allowed(own, other):
        if other in (None, own, "__init__") or own in ("__init__", "exact"):
            return True
        return other in LEVELS and LEVELS[other] < LEVELS.get(own, 0)

    return [item for item in imports if not allowed(folder(item.importer), folder(item.module))]


def heavy_at_load(imports):
    """Follow the imports that loading the model and the reader of case files sets off, with their `__init__` files."""
    loads = defaultdict(list)
    for item in imports:
        loads[item.importer] += [item] * item.at_load
    light = [*(module for module in loads if folder(module) == "model"), f"{PACKAGE}.case.reader"]
    for module in light:
        reached = [module.rpartition(".")[0], *(item.module for item in loads[module])]
        light += [other for other in dict.fromkeys(reached) if folder(other) and other not in light]
    return [item for module in light for item in loads[module] if item.module.split(".")[0] in HEAVY]


def gmsh_outside_geometry(imports):
    return [item for item in imports if item.module.split(".")[0] == "gmsh" and folder(item.importer) != "geometry"]


def exact_depends_on_the_rest(imports):
    return [item for item in imports if folder(item.importer) == "exact" and folder(item.module) not in (None, "exact")]


def private_names(imports):
    """A module whose own name has an underscore, such as `exact._discretes`, is shared within its folder only."""

    def private(name):
        return name.startswith("_") and not name.endswith("__")

    def foreign(item):
        return folder(item.module) != folder(item.importer) and any(map(private, item.module.split(".")))

    return [item for item in imports if folder(item.module) and (private(item.name or "") or foreign(item))]


RULES = [against_the_order, heavy_at_load, gmsh_outside_geometry, exact_depends_on_the_rest, private_names]


@pytest.fixture(scope="module")
def sources():
    return {path.relative_to(ROOT): path.read_text(encoding="utf-8") for path in sorted((ROOT / PACKAGE).rglob("*.py"))}


@pytest.fixture(scope="module")
def imports(sources):
    return read(sources)


def test_every_folder_has_a_layer(sources):
    assert {Path(path.parts[1]).stem for path in sources} == {*LEVELS, "exact", "__init__"}
    assert Path(PACKAGE, "case", "reader.py") in sources


@pytest.mark.parametrize("rule", RULES)
def test_no_import_breaks_the_rule(rule, imports):
    broken = rule(imports)
    assert not broken, "\n".join(map(str, broken))


@pytest.mark.parametrize(
    ("path", "text", "rule"),
    [
        ("mesh/a.py", "from pml_dolfinx.model.b import c", None),
        ("mesh/a.py", "import pml_dolfinx.fem.b", against_the_order),
        ("mesh/a.py", "def f():\n from ..fem import b", against_the_order),
        ("mesh/a.py", "if TYPE_CHECKING:\n from pml_dolfinx import Problem", against_the_order),
        ("fem/a.py", "from pml_dolfinx.exact import green", against_the_order),
        ("model/a.py", "def f():\n import numpy", None),
        ("model/a.py", "if TYPE_CHECKING:\n import numpy", None),
        ("model/a.py", "class A:\n from mpi4py import MPI", heavy_at_load),
        ("model/a.py", "from pml_dolfinx.support import arrays", heavy_at_load),
        ("case/reader.py", "import numpy.linalg", heavy_at_load),
        ("geometry/a.py", "import gmsh", None),
        ("domain/a.py", "def f():\n import gmsh", gmsh_outside_geometry),
        ("exact/a.py", "from pml_dolfinx.errors import InputError", exact_depends_on_the_rest),
        ("fem/a.py", "from .b import _c", private_names),
        ("fem/a.py", "from pml_dolfinx.mesh._b import c", private_names),
    ],
)
def test_the_rules_tell_good_imports_from_bad(path, text, rule):
    sources = {"__init__.py": "from .problem import Problem", "support/arrays.py": "import numpy", path: text}
    imports = read({Path(PACKAGE, name): source for name, source in sources.items()})
    assert [other for other in RULES if other(imports)] == ([rule] if rule else [])
