"""The `build` and `flash` commands."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from doublewell.contract.features import ALL_FEATURES
from doublewell.support.options import Quantity, force_option, json_option, report
from doublewell.support.printing import format_table
from doublewell.support.progress import terminal_progress
from doublewell.support.units import format_quantity

__all__ = ["build", "flash"]

_HALF_RATE = """\
The loop runs at {clock}, not {fastest}. By the comparator it then takes 145.5 ns from pin to pin,
not 101.5, which `calibrate` measures and the observer cancels. A capture has half the rate, and a
protocol's shortest step is twice as long. Samples are averaged in pairs, so no noise is added.
"""

_directory_option = click.option(
    "--dir",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    help="The build's directory.  [default: build/BOARD]",
)


@click.command(
    epilog="""\b
Examples:
  doublewell build ecpix5-85
  doublewell build arty-a7-35 --adc xadc
  doublewell build redpitaya --variant lean --clock 62.5MHz
  doublewell build redpitaya --input-range 20V --output-range 2V
"""
)
@click.argument("board")
@_directory_option
@click.option("--variant", metavar="NAME", help="full (the default), or lean for half the FPGA.")
@click.option(
    "--without",
    multiple=True,
    type=click.Choice(ALL_FEATURES.names()),
    help="Leave out an optional block. It may be given several times.",
)
@click.option("--capture-samples", type=int, help="The capture's depth.  [default: by the FPGA]")
@click.option("--sequence-segments", type=int, help="The sequence's depth.  [default: 4096]")
@click.option(
    "--clock",
    type=Quantity("Hz"),
    help="On a Red Pitaya: 125MHz or 62.5MHz.  [default: the fastest that meets its timing]",
)
@click.option(
    "--adc-phase", type=int, help="On a Red Pitaya: take the ADC's word 0, 90 or 180 degrees late."
)
@click.option("--adc", metavar="NAME", help="On an Arty: ad1 (the default) or xadc.")
@click.option(
    "--baud", type=int, help="The UART's rate until a host sets its own.  [default: 4000000]"
)
@click.option("--input-range", type=Quantity("V"), help="Input at full scale, from mid-scale.")
@click.option("--output-range", type=Quantity("V"), help="Output at full scale, from mid-scale.")
@click.option(
    "--seed",
    type=click.IntRange(1, 2**31 - 1),
    default=1,
    help="The first placement to try.",
)
@click.option("--project-only", is_flag=True, help="Write the project and run no tools.")
@force_option
@json_option
def build(
    board: str,
    directory: Path | None,
    seed: int,
    project_only: bool,
    force: bool,
    as_json: bool,
    **choices: Any,
) -> None:
    """Build the bitstream for a board.

    \b
    BOARD                        needs
    redpitaya, redpitaya-z7020   Vivado
    arty-a7-35, arty-a7-100      Vivado
    ecpix5-45, ecpix5-85         pip install ".[build]"

    Without Vivado, this writes the whole project and says what to run. A design that misses its
    timing gets no bitstream: it is placed in other ways, and on a Red Pitaya then built for
    62.5 MHz.
    """
    from .boards import find_board
    from .building.build import build_board
    from .building.choices import choose_variant

    target = find_board(board)
    variant = choose_variant(target, **choices)
    with terminal_progress() as progress:
        result = build_board(
            target,
            variant,
            _or_default(directory, board),
            progress,
            seed=seed,
            slower=choices["clock"] is None,
            project_only=project_only,
            force=force,
        )
    flash_it = f"doublewell flash {board} --port "
    flash_it += "PORT" if target.loader_names else "ssh://root@HOST"
    flash_it += f' --dir "{directory}"' if directory else ""
    report(result, _describe_build(result, target.clocks[0], flash_it), as_json=as_json)


@click.command(
    epilog="""\b
Examples:
  doublewell flash redpitaya --port ssh://root@rp-f01234.local
  doublewell flash arty-a7-35 --port /dev/ttyUSB1
  doublewell flash ecpix5-85 --port COM5 --persistent
"""
)
@click.argument("board")
@click.option(
    "--port",
    envvar="DOUBLEWELL_PORT",
    show_envvar=True,
    required=True,
    help="The board's serial port, or ssh://root@host for a Red Pitaya.",
)
@_directory_option
@click.option("--persistent", is_flag=True, help="Write flash memory, to outlast a power cycle.")
@json_option
def flash(board: str, port: str, directory: Path | None, persistent: bool, as_json: bool) -> None:
    """Load a built bitstream into a board, and check that it answers.

    The output is undefined while the FPGA loads: switch the actuator's amplifier off first.
    """
    from .boards import find_board
    from .building.flash import flash_board

    def announce(stage: str, fraction: float | None) -> None:
        click.echo(f"{stage}...", err=True)  # a live bar would draw over ssh's password prompt

    result = flash_board(
        find_board(board), _or_default(directory, board), port, announce, persistent=persistent
    )
    lasting = "from flash memory" if persistent else "until it is switched off"
    text = (
        f"The {board} at {port} runs build {result['build_id']}, {lasting}.\n"
        f"Next: doublewell selftest --port {port}"
    )
    report(result, text, as_json=as_json)


def _or_default(directory: Path | None, board: str) -> Path:
    return directory or Path("build", board)


def _describe_build(result: Mapping[str, Any], fastest: int, flash_it: str) -> str:
    from .building.vivado import instructions

    keys = ("build_id", "adc", "baud", "seed", "capture_samples", "sequence_segments")
    clock = format_quantity(result["clock"], "Hz")
    rows = [(key.replace("_", " "), result[key]) for key in keys]
    rows += [("features", ", ".join(result["features"]) or "none"), ("clock", clock)]
    if "fmax" in result:
        rows.append(("timing", f"met; it would reach {format_quantity(result['fmax'], 'Hz')}"))
        for name, cells in result["resources"].items():
            rows.append((name.upper(), f"{cells['used']} of {cells['available']}"))
    if "slack" in result:
        rows.append(("timing", f"met, with {format_quantity(result['slack'], 's')} of slack"))

    if result["bitstream"]:
        title, then = f"Bitstream for {result['board']}: {result['bitstream']}", "Next"
    else:
        title = f"Project for {result['board']}, with no bitstream yet: {result['directory']}"
        how = "build again without --project-only"
        if result["toolchain"] == "Vivado":
            how = instructions(Path(result["directory"]))
        then = f"Next: {how}\nThen, with top.bit in that directory"
    cost = ""
    if result["clock"] < fastest:
        cost = _HALF_RATE.format(clock=clock, fastest=format_quantity(fastest, "Hz"))
    return f"{format_table(title, rows)}\n{cost}{then}: {flash_it}"
