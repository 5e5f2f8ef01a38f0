"""What programs may import, and that any module can be the first to be imported."""

import ast
import graphlib
import inspect

import pytest

import glorenz
from tests.known import ROOT


@pytest.mark.parametrize("name", [name for name in glorenz.__all__ if name.islower()])
def test_help_does_not_spell_out_numpys_type_aliases(name):
    assert "numpy._typing" not in str(inspect.signature(getattr(glorenz, name)))


def test_no_modules_import_each_other_in_a_circle():
    """Importing a module also runs its packages, unless the importer already lies inside them."""
    sources = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "glorenz").rglob("*.py")
    }
    needs = {}
    for name, path in sources.items():
        imported = set()
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom):
                submodules = {
                    f"{node.module}.{alias.name}" for alias in node.names
                } & sources.keys()
                imported |= submodules or {node.module}
        packages = {
            package
            for package in sources
            if any(module.startswith(f"{package}.") for module in imported)
            and not f"{name}.".startswith(f"{package}.")
        }
        needs[name] = (imported | packages) & sources.keys()
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(sources)
