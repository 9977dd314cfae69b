"""Options and output that the commands share."""

import json
from collections.abc import Mapping
from typing import Any

import click

from .errors import SettingError
from .estimate import json_form
from .units import parse_quantity


class Quantity(click.ParamType):
    """A number in `unit`, with an optional SI prefix and that unit: 200us, 5mV, 1MHz."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.name = {"s": "seconds", "V": "volts", "Hz": "hertz"}.get(unit, "number")

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return parse_quantity(str(value), self.unit)
        except SettingError as error:
            self.fail(str(error), param, ctx)


port_option = click.option(
    "--port",
    envvar="DOUBLEWELL_PORT",
    default="sim://",
    show_default=True,
    show_envvar=True,
    help="Serial port, pyserial URL, ssh://root@host, or sim:// for the emulator.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
force_option = click.option("--force", is_flag=True, help="Overwrite files that exist.")


def report(values: Mapping[str, Any], text: object, *, as_json: bool) -> None:
    """Print `text`, or `values` as JSON with a `_error` key beside each `Estimate`."""
    click.echo(json.dumps(json_form(values), allow_nan=False) if as_json else str(text))
