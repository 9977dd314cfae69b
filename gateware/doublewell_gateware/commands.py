"""The `build` and `flash` commands."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from doublewell.support.options import Quantity, force_option, json_option, report
from doublewell.support.printing import format_table
from doublewell.support.progress import terminal_progress
from doublewell.support.units import format_quantity

__all__ = ["build", "flash"]

_FASTEST_CLOCK = 125e6  # the Red Pitaya's, for which only Vivado can check timing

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
  doublewell build redpitaya --input-range 20V --output-range 2V
"""
)
@click.argument("board")
@_directory_option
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
    help="Another placement, if timing is missed.",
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
    timing gets no bitstream.
    """
    from .boards import find_board
    from .building.build import build_board
    from .building.project import choose_variant

    target = find_board(board)
    variant = choose_variant(target, **choices)
    with terminal_progress() as progress:
        result = build_board(
            target,
            variant,
            _or_default(directory, board),
            progress,
            seed=seed,
            project_only=project_only,
            force=force,
        )
    flash_it = f"doublewell flash {board} --port "
    flash_it += "PORT" if target.loader_names else "ssh://root@HOST"
    flash_it += f' --dir "{directory}"' if directory else ""
    report(result, _describe_build(result, flash_it), as_json=as_json)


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


def _describe_build(result: Mapping[str, Any], flash_it: str) -> str:
    from .building.vivado import instructions

    rows = [(key.replace("_", " "), result[key]) for key in ("build_id", "adc", "baud")]
    if "fmax" in result:
        fmax, clock = (format_quantity(result[key], "Hz") for key in ("fmax", "clock"))
        share = f"{result['fmax'] / _FASTEST_CLOCK:.0%} of {format_quantity(_FASTEST_CLOCK, 'Hz')}"
        rows.append(("timing", f"met at {clock}; it would reach {fmax}, {share}"))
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
    return f"{format_table(title, rows)}\n{then}: {flash_it}"
