"""Imports point one way, as docs/architecture.md lays out."""

import ast
import subprocess
import sys
from pathlib import Path

import contswarm

PACKAGE = Path(contswarm.__file__).parent
LAYERS = [
    {"arrays", "cache", "errors"},
    {"models", "numerics"},
    {"continuation"},
    {"systems"},
    {"analysis"},
    {"swarm"},
    {"io"},
    {"plotting", "sweeping"},
    {"auto", "running"},
    {"swarm.run_files"},
    {"running.plan"},
    {"running.computing"},
    {"running.runner"},
    {"cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
# Conveniences that accept a path. Each imports its reader only when it is called.
READERS = {
    ("models/model.py", "contswarm.io.ode"),
    ("analysis/cycle_search.py", "contswarm.io.tables"),
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            if node.module == "contswarm":
                yield from (f"contswarm.{a.name}" for a in node.names if a.name != "__version__")
            else:
                yield node.module


def layer_of(module):
    """The longest entry of LAYERS that holds a module."""
    return max((name for name in HEIGHT if f"{module}.".startswith(f"contswarm.{name}.")), key=len)


def test_imports_point_down():
    upward = set()
    for path in PACKAGE.rglob("*.py"):
        relative = path.relative_to(PACKAGE)
        home = layer_of(".".join(["contswarm", *relative.with_suffix("").parts]))
        for module in imported(path):
            if module.startswith("contswarm."):
                target = layer_of(module)
                if target != home and HEIGHT[target] >= HEIGHT[home]:
                    upward.add((relative.as_posix(), module))
    assert upward == READERS


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, contswarm, contswarm.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "scipy", "sympy", "matplotlib", "h5py"} & set(loaded)


def test_every_exported_name_loads():
    assert all(getattr(contswarm, name).__name__ == name for name in contswarm.__all__)
