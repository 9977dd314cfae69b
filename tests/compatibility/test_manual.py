"""A program that follows the manual keeps working.

The text files beside this one hold what the manual shows. Add lines to them, and remove none.
"""

import ast
import inspect
import pkgutil
from pathlib import Path
from typing import get_args, get_type_hints

import click
import pytest

import doublewell
from doublewell.cli.main import cli
from doublewell.support.warning import WarningKind


def held(name):
    return Path(__file__).with_name(name).read_text(encoding="utf-8").splitlines()


def accepts(function, parameters):
    """Whether each call that suits `parameters`, such as "(a, *, b=1)", binds as it did.

    A default that is written as `...` may have any value.
    """
    old, new = ast.parse(f"def f{parameters}: pass").body[0].args, inspect.signature(function)
    positional = [each.arg for each in old.args]
    defaults = dict(zip(reversed(positional), reversed(old.defaults), strict=False))
    defaults |= {k.arg: d for k, d in zip(old.kwonlyargs, old.kw_defaults, strict=True) if d}
    names = {each.arg: each.arg for each in old.args + old.kwonlyargs}
    try:
        new.bind(**names)
        shortest = new.bind(**{name: name for name in names if name not in defaults})
        in_order = new.bind_partial(*positional).arguments
    except TypeError:
        return False
    shortest.apply_defaults()
    values = {name: ast.literal_eval(default) for name, default in defaults.items()}
    return list(in_order) == positional and all(
        value is ... or shortest.arguments.get(name) == value for name, value in values.items()
    )


def works(line):
    """Whether a name such as "doublewell:Recording.save(self, path)" is there."""
    path, bracket, parameters = line.partition("(")
    try:
        item = pkgutil.resolve_name(path)
    except AttributeError:
        owner, _, name = path.rpartition(".")
        if bracket or ":" not in owner:
            return False
        classes = pkgutil.resolve_name(owner).__mro__
        return any(name in inspect.get_annotations(each) for each in classes)
    return not bracket or accepts(item, bracket + parameters)


def command_lines():
    """Each flag with its values or with each of its choices, and what each command must have."""
    root = click.Context(cli)
    for name in cli.list_commands(root):
        for parameter in cli.get_command(root, name).params:
            count = 0 if getattr(parameter, "is_flag", False) else abs(parameter.nargs)
            for spelling in (*parameter.opts, *parameter.secondary_opts):
                for value in getattr(parameter.type, "choices", ["VALUE"]):
                    yield " ".join([name, spelling, *[str(value)] * count])
                if parameter.multiple or parameter.nargs < 0:
                    yield f"{name} repeats {spelling}"
            if parameter.required:
                yield f"{name} needs {parameter.opts[0]}"


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a: 0, False),
        (lambda a, b: 0, False),
        (lambda a, b=2: 0, False),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
    ],
)
def test_a_changed_signature_is_seen(function, fits):
    assert accepts(function, "(a, b=1)") == fits


def test_a_missing_name_is_seen():
    assert not works("doublewell:gone") and not works("doublewell:Recording.gone")


def test_every_python_name():
    assert [line for line in held("python.txt") if not works(line)] == []


def test_every_setting():
    [changes] = get_args(get_type_hints(doublewell.Controller.set)["changes"])
    assert set(held("settings.txt")) - set(get_type_hints(changes)) == set()


def test_errors_are_caught_as_they_were():
    for name, base in map(str.split, held("errors.txt")):
        assert base in [each.__name__ for each in getattr(doublewell, name).__mro__], name


def test_every_command_line():
    promised, today = set(held("commands.txt")), set(command_lines())
    assert {line for line in promised - today if " needs " not in line} == set()
    commands = {line.split()[0] for line in promised}
    added = {line for line in today - promised if line.split()[0] in commands}
    assert {line for line in added if " needs " in line} == set()


def test_every_kind_of_warning():
    assert set(held("warnings.txt")) - set(get_args(WarningKind)) == set()
