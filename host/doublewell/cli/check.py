"""`doublewell check`, and how the commands that measure get a calibration that they can trust."""

from typing import TYPE_CHECKING

import click

from ..support.options import Quantity, json_option, port_option
from ..support.progress import Progress, terminal_progress
from .calibrate import report_result

if TYPE_CHECKING:
    from ..controller import Controller
    from ..model.calibration import Calibration

MISFIT_EXIT = 3
_EXAMPLES = """\b
Examples:
  doublewell check --calibration cantilever.json
  doublewell check --calibration cantilever.json --port 'sim://?offset=5mV' --json
"""

saved_option = click.option(
    "--calibration", type=click.Path(), required=True, help="The saved calibration."
)
track_option = click.option(
    "--track/--no-track", default=True, help="Follow drift meanwhile.  [default: track]"
)


@click.command("check", epilog=_EXAMPLES)
@port_option
@saved_option
@click.option("--seconds", type=Quantity("s"), help="Time to watch.  [default: as needed]")
@click.option(
    "--tone/--no-tone",
    default=True,
    help="If the output is off, play a weak tone to see the gain.  [default: tone]",
)
@json_option
def check_command(
    port: str, calibration: str, seconds: float | None, tone: bool, as_json: bool
) -> None:
    """Say whether a calibration still fits, and what has moved.

    A potential that is running goes on undisturbed. The exit status is 3 if it no longer fits.
    """
    from ..controller import connect
    from ..model.calibration import Calibration

    saved = Calibration.load(calibration)
    with terminal_progress() as progress, connect(port, progress=progress) as controller:
        controller.calibration = saved
        found = controller.check(seconds, tone=tone, progress=progress)
        simulated = controller.simulated
    report_result(found.as_dict(), found, simulated, as_json)
    if not found.ok:
        raise click.exceptions.Exit(MISFIT_EXIT)


def prepare(
    controller: "Controller", saved: "Calibration | None", *, track: bool, progress: Progress
) -> "Calibration":
    """Calibrate, or else check the saved calibration and correct its drift. Then `track`."""
    if saved:
        known = controller.load_calibration(saved, progress=progress)
    else:
        known = controller.calibrate(progress=progress)
    controller.track(track)
    return known
