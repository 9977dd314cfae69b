"""The Python reference, from signatures and docstrings."""

import ast
import dataclasses
import inspect
import textwrap
from collections.abc import Iterator
from importlib import import_module
from itertools import pairwise
from typing import Any

from .markdown import document, table

MODULES = ("", ".potentials", ".protocols", ".analysis", ".theory", ".recording", ".importing")

_SCOPE = """
What is on this page, the [commands](commands.md) and the [protocol](wire-protocol.md) keep
working in later releases. Everything else is internal, and so are `doublewell_gateware` and
`doublewell_sim`, but for what other pages show of them.

Long calls take `progress`: a function of a stage's name and its fraction done (or None), which
cancels the call if it raises. Results print as tables, in a terminal and in a notebook.
"""


def page() -> str:
    parts, seen = [_SCOPE], set()
    for suffix in MODULES:
        module = import_module(f"doublewell{suffix}")
        parts += [f"## {module.__name__}", inspect.getdoc(module) or ""]
        for name in module.__all__:
            item = getattr(module, name)
            if not inspect.ismodule(item) and item not in seen:
                seen.add(item)
                parts += (
                    _class(name, item) if inspect.isclass(item) else _function("###", name, item)
                )
    return document("Python reference", "the docstrings", parts)


def _function(level: str, name: str, function: Any) -> list[str]:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    for index, parameter in enumerate(parameters):
        if inspect.isfunction(parameter.default):
            parameters[index] = parameter.replace(default=...)
    signature = str(inspect.Signature(parameters)).replace("Ellipsis", "…")
    return [f"{level} `{name}{signature}`", inspect.getdoc(function) or ""]


def _class(name: str, cls: type) -> list[str]:
    parts = [f"### `{name}`", inspect.getdoc(cls) or ""]
    attributes = list(_fields(cls))
    methods: list[str] = []
    for member, value in vars(cls).items():
        if member.startswith("_"):
            continue
        if isinstance(value, property):
            attributes.append((f"`{member}`", _one_line(inspect.getdoc(value) or "")))
        elif inspect.isroutine(value):
            methods += _function("####", f"{name}.{member}", getattr(cls, member))
    return parts + ([table(("Attribute", ""), attributes)] if attributes else []) + methods


def _fields(cls: type) -> Iterator[tuple[str, str]]:
    """Fields are described by the string after them, which only the source keeps."""
    units = {}
    if dataclasses.is_dataclass(cls):
        units = {field.name: field.metadata.get("unit") for field in dataclasses.fields(cls)}
    definition = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
    assert isinstance(definition, ast.ClassDef)
    for node, following in pairwise([*definition.body, ast.Pass()]):
        if isinstance(node, ast.AnnAssign) and (name := ast.unparse(node.target))[0] != "_":
            text = ""
            if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
                text = _one_line(str(following.value.value))
            yield f"`{name}`" + (f" ({units[name]})" if units.get(name) else ""), text


def _one_line(text: str) -> str:
    return " ".join(text.split())
