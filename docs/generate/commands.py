"""The command reference, from each command's own help."""

import click

from doublewell.cli.main import cli

from .markdown import document

_CONVENTIONS = """
Quantities take units: `200us`, `5mV`, `1MHz`. With `--json`, standard output holds one JSON object
and nothing else; a measured value has its standard error under `NAME_error`. Progress and warnings
go to standard error. A mistake gives one message and a non-zero exit status. No file is
overwritten without `--force`. `--port` falls back on `DOUBLEWELL_PORT`, then on the
[emulator](emulator.md).
"""


def root_context() -> click.Context:
    widths = {"terminal_width": 96, "max_content_width": 96}
    return click.Context(cli, info_name="doublewell", **widths, **cli.context_settings)


def page() -> str:
    root = root_context()
    parts = [_CONVENTIONS]
    for name in cli.list_commands(root):
        command = cli.get_command(root, name)
        assert command
        command._help_option = None  # Click keeps that of the first context, whichever that was.
        text = command.get_help(click.Context(command, root, name))
        parts += [f"## {name}", f"```text\n{text}\n```"]
    return document("Commands", "the commands' help", parts)
