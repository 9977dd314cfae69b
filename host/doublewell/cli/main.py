"""The `doublewell` command: finds subcommands and turns errors into one clear line."""

import signal
import warnings
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import click

from ..support.errors import DoublewellError
from ..support.interrupts import interruptible
from ..support.printing import printable
from .console import run_to_the_end

_OWN_COMMANDS = {
    "info": "device",
    "set": "device",
    "off": "device",
    "record": "device",
    "capture": "capture",
    "calibrate": "calibrate",
    "response": "response",
    "check": "check",
    "track": "track",
    "measure": "measure",
    "analyze": "analyze",
    "fit": "fit",
    "export": "export",
    "erase": "protocols",
    "run": "protocols",
    "simulate": "protocols",
    "optimize": "optimize",
    "panel": "panel",
}

_EXAMPLES = """\b
Examples:
  doublewell demo                      the whole job, on the emulator
  doublewell measure --x1 1            calibrate, make a double well, analyse it
  doublewell info --port /dev/ttyUSB1  ask a board what it is
"""


def _commands() -> dict[str, EntryPoint]:
    group = "doublewell.commands"
    own = {
        name: EntryPoint(name, f"doublewell.cli.{module}:{name}_command", group)
        for name, module in _OWN_COMMANDS.items()
    }
    return {point.name: point for point in entry_points(group=group)} | own


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_commands())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        point = _commands().get(cmd_name)
        return point.load() if point else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings(), interruptible():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (DoublewellError, OSError) as error:
            message = "\n".join([str(error), *getattr(error, "__notes__", [])])
            raise click.ClickException(printable(message)) from error
        except KeyboardInterrupt as interrupt:
            click.echo("\n".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]), err=True)
            ctx.exit(128 + getattr(interrupt, "number", signal.SIGINT))


def _show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    click.echo(printable(f"Warning: {message}"), err=True)


@click.group(
    cls=_Commands, epilog=_EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(package_name="doublewell")
def cli() -> None:
    """Virtual potentials for an underdamped oscillator."""


def main() -> None:
    run_to_the_end(lambda: cli(prog_name="doublewell"))
