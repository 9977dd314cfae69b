"""Describes the contract and the public names of whichever doublewell is imported.

Run on a release, it prints the stored copy that the tests hold later code to:

    python -m tests.compatibility.snapshot > tests/compatibility/RELEASE.json
"""

import dataclasses
import enum
import inspect
import json
from importlib import import_module

import click

from doublewell.cli.main import cli
from doublewell.contract.formats import Layout

PUBLIC_MODULES = (
    "",
    ".potentials",
    ".protocols",
    ".analysis",
    ".theory",
    ".recording",
    ".importing",
)
CONTRACT_MODULES = ("frames", "mailbox", "memories", "registers", "timing")
_NOT_PROMISED = ("REGISTER_ADDRESS_BITS", "SECTION_SIZE", "struct")
"""How the map is laid out for growth, which no program on the wire can see, and an import."""


def contract():
    """Every address, field, code and constant, as a flat mapping."""
    facts = {}
    for module in CONTRACT_MODULES:
        for name, item in vars(import_module(f"doublewell.contract.{module}")).items():
            if isinstance(item, Layout):
                for field, number in item.fields.items():
                    facts[f"{name}.{field}"] = f"bit {item.offsets[field]}, {number}"
            elif isinstance(item, enum.EnumType):
                facts |= {f"{name}.{member.name}": member.value for member in item}
            elif name == "REGISTERS":
                for key, r in item.items():
                    facts[f"register {key}"] = f"{r.address:#06x}, {r.format}, default {r.default}"
            elif hasattr(item, "_asdict") and not inspect.isclass(item):
                facts |= {f"{name}.{k}": v for k, v in item._asdict().items() if k != "meaning"}
            elif name.isupper() and name[0] != "_" and type(item) in (int, bytes):
                facts[name] = item.hex() if isinstance(item, bytes) else item
            elif hasattr(item, "unpack_from"):
                facts[name] = getattr(item, "format", name)
    return {k: v for k, v in facts.items() if k not in _NOT_PROMISED}


def _parameters(function):
    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if isinstance(value, int | float | str | None) else "…"

    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in found]


def python_names():
    """Each public function's parameters, each class's bases, and each attribute."""
    names = {}
    for suffix in PUBLIC_MODULES:
        module = import_module(f"doublewell{suffix}")
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(item):
                names[path] = _parameters(item)
            elif inspect.isclass(item):
                names |= _class_names(path, item)
    for key in import_module("doublewell").Controller.set.__globals__["Changes"].__annotations__:
        names[f"doublewell.Controller.set({key})"] = []
    return names


def _class_names(path, cls):
    if issubclass(cls, BaseException):
        return {f"{path} is a {base.__name__}": [] for base in cls.__mro__}
    names = {path: _parameters(cls)}
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = {*dir(tuple), *dir(float)}
    for member in {*dir(cls), *fields} - inherited:
        if not member.startswith("_"):
            value = getattr(cls, member, None)
            names[f"{path}.{member}"] = _parameters(value) if inspect.isroutine(value) else []
    return names


def commands():
    """Each flag and argument of each command: how many values it takes, and whether it must."""
    root, flags = click.Context(cli), {}
    for name in cli.list_commands(root):
        for parameter in cli.get_command(root, name).params:
            for spelling in (*parameter.opts, *parameter.secondary_opts):
                flags[f"{name} {spelling}"] = {
                    "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
                    "required": parameter.required,
                    "repeats": parameter.multiple,
                    "choices": [str(choice) for choice in getattr(parameter.type, "choices", ())],
                }
    return flags


if __name__ == "__main__":
    parts = {"contract": contract(), "python": python_names(), "commands": commands()}
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(part.items()))
        + "\n}"
        for title, part in parts.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
