"""The rules of the layout, and the lightness of the package."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
HEAVY = {"numpy", "scipy", "matplotlib", "h5py", "amaranth", "PySide6", "rich", "serial"}
SHARED_WITH_GATEWARE = ("contract", "support")


def imports(folder):
    """Each (file, module) that the package in `folder` imports, also inside functions."""
    for path in (ROOT / folder).rglob("*.py"):
        package = ".".join(path.relative_to(ROOT / folder.split("/")[0]).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((path.name, f"{module}.{alias.name}") for alias in node.names)


def outside(folder, forbidden, allowed=()):
    found = list(imports(folder))
    assert found
    return [
        (file, module)
        for file, module in found
        if module.split(".")[0] in forbidden
        and not f"{module}.".startswith(tuple(f"doublewell.{name}." for name in allowed))
    ]


def test_the_host_imports_neither_of_the_others():
    assert outside("host", {"doublewell_gateware", "doublewell_sim", "amaranth"}) == []


def test_the_gateware_imports_only_the_contract_and_the_helpers_of_commands():
    assert outside("gateware", {"doublewell", "doublewell_sim"}, SHARED_WITH_GATEWARE) == []


def test_the_contract_stands_alone():
    assert (
        outside("host/doublewell/contract", {"doublewell", *HEAVY}, ["contract", "support.errors"])
        == []
    )


@pytest.mark.parametrize("package", ["analysis", "theory"])
def test_analysis_and_theory_need_no_device(package):
    found = {module for _, module in imports(f"host/doublewell/{package}")}
    assert not [
        name for name in found if name.startswith(("doublewell.link", "doublewell.control"))
    ]


@pytest.mark.parametrize(
    "code",
    [
        "import doublewell",
        "from doublewell.cli.main import cli; cli(['--help'], standalone_mode=False)",
    ],
)
def test_importing_and_help_load_nothing_heavy(code):
    script = f"{code}; import sys; print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "doublewell" in done.stderr.split()
    assert not HEAVY & set(done.stderr.split())


def test_every_public_name_is_there():
    import doublewell as dw

    assert all(hasattr(dw, name) for name in dw.__all__)
    assert not hasattr(dw, "no_such_name")
