"""`doublewell track`."""

import math

import click

from ..support.errors import CalibrationError, DeviceError, SettingError
from ..support.options import Quantity, force_option, json_option, port_option
from ..support.progress import terminal_progress
from .calibrate import calibration_values, report_result
from .check import MISFIT_EXIT, saved_option

_EXAMPLES = """\b
Examples:
  doublewell track --calibration cantilever.json
  doublewell track --calibration evening.json --seconds 36000 -o morning.json
"""
_STEP_SECONDS = 0.25
"""Between two updates of the progress."""


@click.command("track", epilog=_EXAMPLES)
@port_option
@saved_option
@click.option("--seconds", type=Quantity("s"), help="Stop after this long.  [default: at Ctrl-C]")
@click.option("-o", "--output", type=click.Path(), help="Save the followed calibration here.")
@force_option
@json_option
def track_command(
    port: str,
    calibration: str,
    seconds: float | None,
    output: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Keep the potential that is running right, while the bench drifts.

    The potential stays on afterwards. The exit status is 3 if tracking stopped by itself.
    """
    from ..controller import connect
    from ..model.calibration import Calibration
    from ..support.files import check_format, check_outputs
    from ..support.units import checked

    left = total = math.inf if seconds is None else checked("seconds", seconds, 0.01, 1e8, "s")
    check_outputs(output, inputs=[calibration], overwrite=force)
    if output:
        check_format(output, ".json")
    saved = Calibration.load(calibration)

    with terminal_progress() as progress, connect(port, progress=progress) as controller:
        settings = controller.settings
        if not settings.enabled or settings.source != "observer":
            raise SettingError(
                "no potential is running on the observer: make one first, with `doublewell measure`"
            )
        controller.calibration = saved
        found = controller.check(progress=progress)
        if not (found.ok or found.drifted):
            raise CalibrationError(f"the calibration does not fit: {found.problems[0]}")
        controller.track()
        simulated, failure = controller.simulated, None
        try:
            while left > 0 and controller.tracking.active:
                progress("Tracking", None if seconds is None else 1 - left / total)
                controller.wait(min(left, _STEP_SECONDS))
                left -= _STEP_SECONDS
        except KeyboardInterrupt:
            pass
        except DeviceError as error:
            failure = error
        state, followed = controller.tracking, controller.calibration or saved

    values = {"stopped": state.stopped, "held": state.held}
    report_result(values | {"calibration": calibration_values(followed)}, state, simulated, as_json)
    if output:
        followed.save(output, overwrite=force)
    if failure:
        raise failure
    if state.stopped:
        raise click.exceptions.Exit(MISFIT_EXIT)
