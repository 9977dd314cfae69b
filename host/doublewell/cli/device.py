"""`doublewell info`, `set`, `off` and `record`: a device in volts and seconds."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, get_args

import click

from ..settings.settings import UNITS, Changes, Settings, setting_rows
from ..support.options import Quantity, force_option, json_option, port_option, report
from ..support.progress import terminal_progress
from ..support.warning import warning_values

if TYPE_CHECKING:
    from ..control.connection import Connection
    from ..controller import Controller

_SETTING_HELP = {
    "x0": "The threshold, about the input offset.",
    "v1": "Added to the output above the threshold, subtracted below it.",
    "hysteresis": "Switch up at x0 + this and down at x0 − this. If negative, switch early.",
    "lockup": "After a switch, no other for this long.",
    "input_offset": "Taken from every sample.",
    "output_offset": "Added to the output.",
    "output_min": "The output never goes below this.",
    "output_max": "The output never goes above this.",
    "source": "What the comparator and the table are fed.",
    "cutoff": "The low-pass filter's −3 dB point. 0 bypasses it.",
    "filter_order": "The filter's poles: 1 or 2.",
    "table": "Add the device's table to the output, or stop doing so.",
    "blend": "The second table's share, from 0 to 1.",
    "guard": "The output trips to 0 V when |x| passes this. 0 is off.",
    "watchdog": "The output trips when no host has been connected for this long. 0 is off.",
    "velocity_source": "Where the stream's v comes from.",
    "monitor": "What a board's second output shows.",
    "input_range": "The ADC's full scale, as the board is wired.",
    "output_range": "The DAC's full scale, as the board is wired.",
    "builtin_cantilever": "Close the loop on the model inside the device, with the DAC at 0 V.",
}
_FRESH_DEVICE = (
    "On sim:// each command gets a fresh device. For one that keeps its settings, run "
    "`doublewell emulate` and give its path as --port."
)


def _setting_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, kind in reversed(Changes.__annotations__.items()):
        flag = name.replace("_", "-")
        declaration, details = f"--{flag}", {"type": kind}
        if kind is bool:
            # --table itself takes a file.
            declaration = f"--{'use-table' if name == 'table' else flag}/--no-{flag}"
        elif name in UNITS:
            details["type"] = Quantity(UNITS[name])
        elif get_args(kind):
            details["type"] = click.Choice(get_args(kind))
        option = click.option(declaration, name, default=None, help=_SETTING_HELP[name], **details)
        command = option(command)
    return command


@contextmanager
def _connected(port: str) -> Iterator["Controller"]:
    from ..controller import connect

    with terminal_progress() as progress:
        controller = connect(port, progress=progress)
    with controller:
        yield controller


@contextmanager
def _any_bitstream(port: str) -> Iterator["Connection"]:
    """Unlike `connect`, this lets a bitstream with another register map pass, and says so."""
    from ..control.connection import Connection
    from ..controller import open_link

    with terminal_progress() as progress:
        link = open_link(port, progress)
    with closing(link):
        device = Connection(link)
        if device.mismatch:
            click.echo(f"Note: {device.mismatch}", err=True)
        yield device


def _readable(device: "Connection", settings: Settings) -> dict[str, Any]:
    from ..control.connection import OBSERVER_SETTINGS

    unknown = OBSERVER_SETTINGS if device.mismatch else ()
    return {name: value for name, value in vars(settings).items() if name not in unknown}


def _report(
    simulated: bool, port: str, values: Mapping[str, Any], text: object, as_json: bool
) -> None:
    if simulated:
        text = f"Simulated: the oscillator is a model.\n{text}"
    report({**values, "port": port, "simulated": simulated}, text, as_json=as_json)
    if port.startswith("sim://"):
        click.echo(_FRESH_DEVICE, err=True)


@click.command(
    "info",
    epilog="""\b
Examples:
  doublewell info
  doublewell info --port /dev/ttyUSB1 --json
""",
)
@port_option
@json_option
def info_command(port: str, as_json: bool) -> None:
    """Show a device's identity, settings and status. It changes nothing."""
    from ..support.printing import format_table

    with _any_bitstream(port) as device:
        identity, status, simulated = device.identity, device.status(), device.simulated
        settings = _readable(device, device.settings())
    values = dataclasses.asdict(identity) | {
        "sample_rate": identity.sample_rate,
        "settings": settings,
        "status": dataclasses.asdict(status),
    }
    table = format_table("Settings", setting_rows(settings))
    _report(simulated, port, values, f"{identity}\n{table}\n{status}", as_json)


@click.command(
    "set",
    epilog="""\b
Examples:
  doublewell set --port COM5 --v1 60mV --lockup 200us --enable
  doublewell set --port COM5 --x0 -5mV --save tilted.json
  doublewell set --port COM5 --load tilted.json --enable
  doublewell set --port COM5 --table force.csv
""",
)
@_setting_options
@click.option("--table", "table_file", metavar="FILE", help="Upload a table of x and output, in V.")
@click.option("--enable", is_flag=True, help="Turn the output on. This also ends a trip.")
@click.option("--load", metavar="FILE", help="Start from saved settings. The output must be off.")
@click.option("--save", metavar="FILE", help="Save the settings that result.")
@force_option
@port_option
@json_option
def set_command(
    table_file: str | None,
    enable: bool,
    load: str | None,
    save: str | None,
    force: bool,
    port: str,
    as_json: bool,
    **given: Any,
) -> None:
    """Change settings, in volts and seconds.

    It shows what is really set.
    All of it takes effect on one clock edge, or none does. The output stays as it is when this
    command ends: `doublewell off` turns it off.
    """
    from ..control import settings_file
    from ..control.device import ON
    from ..controller import device_of
    from ..forces import voltage_table
    from ..support.files import check_format, check_outputs

    changes = {name: value for name, value in given.items() if value is not None}
    if table_file is not None and changes.get("table") is False:
        raise click.UsageError("--table puts its table in use, so it cannot go with --no-table")
    # Settings may be saved back to where they were loaded from: that is how a file is edited.
    check_outputs(save, inputs=[table_file], overwrite=force)
    if save is not None:
        check_format(save, ".json")
    table = None if table_file is None else voltage_table.read_voltage_table(table_file)

    with _connected(port) as controller:
        device = device_of(controller)
        codes = {} if load is None else settings_file.restoring_codes(device, load)
        if enable:
            codes |= ON
        if table:
            changes.pop("table", None)
            output, span = table
            codes |= voltage_table.stage_tables(
                device, [output], span, device.preview(changes, codes)
            )
        settings = device.apply(changes, codes)
        simulated = controller.simulated
    _report(simulated, port, dataclasses.asdict(settings), settings, as_json)
    if not settings.enabled:
        click.echo("The output is off, at 0 V: --enable turns it on.", err=True)
    elif settings.watchdog:
        click.echo(
            "The watchdog is set, and turns the output off unless a host connects.", err=True
        )
    if settings.enabled and not settings.guard:
        click.echo("There is no guard to stop a runaway: --guard sets one.", err=True)
    if save is not None:
        settings_file.save_settings(settings, save, overwrite=force)


@click.command(
    "off",
    epilog="""\b
Example:
  doublewell off --port /dev/ttyUSB1
""",
)
@port_option
@json_option
def off_command(port: str, as_json: bool) -> None:
    """Hold the output at 0 V, and stop any protocol. The other settings stay."""
    with _any_bitstream(port) as device:
        settings = _readable(device, device.turn_off())
        simulated = device.simulated
    _report(simulated, port, settings, "The output is off, at 0 V.", as_json)


@click.command(
    "record",
    epilog="""\b
Examples:
  doublewell record --seconds 2 -o run.h5
  doublewell record --port COM5 --seconds 3600 --rate 20k --calibration cal.json -o night.h5
""",
)
@click.option("--seconds", type=Quantity("s"), required=True, help="How long to record.")
@click.option("-o", "--output", metavar="FILE", required=True, help="The recording, in HDF5.")
@click.option("--rate", type=Quantity("Hz"), help="Samples per second.  [default: about 50k]")
@click.option("--calibration", metavar="FILE", help="A calibration to store with the samples.")
@force_option
@port_option
@json_option
def record_command(
    seconds: float,
    output: str,
    rate: float | None,
    calibration: str | None,
    force: bool,
    port: str,
    as_json: bool,
) -> None:
    """Stream x, v and the output to a file. It changes no setting.

    If Ctrl-C or a fault stops it, the file keeps what had arrived.
    """
    from ..controller import device_of
    from ..model.calibration import Calibration
    from ..support.files import check_outputs

    check_outputs(output, inputs=[calibration], overwrite=force)
    stored = None if calibration is None else Calibration.load(calibration)
    with _connected(port) as controller, terminal_progress() as progress:
        if stored:
            controller.calibration = stored
            device_of(controller).calibrated()
        simulated = controller.simulated
        done = controller.record_to(output, seconds, rate=rate, overwrite=force, progress=progress)
    values = {"file": str(done.path), "samples": done.samples, "lost": done.lost}
    values |= {"rate": done.rate, "flags": done.flags, "instants": done.instants}
    values |= warning_values(done.warnings)
    _report(simulated, port, values, done, as_json)
