"""`doublewell measure`: from an unknown oscillator to an analysed potential."""

import math
import shutil
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..support.errors import SettingError
from ..support.estimate import Estimate
from ..support.options import Quantity, force_option, json_option, port_option, report
from ..support.progress import Progress, terminal_progress
from ..support.units import checked, format_quantity
from ..support.warning import warn
from .calibrate import calibration_values
from .check import prepare, track_option

if TYPE_CHECKING:
    from ..control.streaming.recorder import Recorded
    from ..controller import Controller
    from ..recording import Recording

_EXAMPLES = """\b
Examples:
  doublewell measure --x1 1
  doublewell measure --x1 2 --x0 0.25 --seconds 30 -o run.h5 --plot run.png
  doublewell measure --x1 1 --port 'sim://?q=1000' --json
  doublewell measure --potential shape.csv --calibration cantilever.json
"""
_DEFAULT_PERIODS = 12_500
_TRUTH_INTERVALS = 200
_QUICK_Q = 100
"""Above this, waiting for the bath to settle the motion takes too long."""
_SETTLING_TIMES = 8
_BYTES_PER_SAMPLE = 32
_CONTRADICTION = 4.0
"""Standard errors between the θ that is found and the one expected."""


@click.command("measure", epilog=_EXAMPLES)
@port_option
@click.option("--x1", type=Quantity(""), help="Wells at ± this, in σ0.")
@click.option("--x0", type=Quantity(""), help="The threshold, in σ0.  [default: 0]")
@click.option("--hysteresis", type=Quantity(""), help="In σ0, in place of the best one.")
@click.option("--potential", type=click.Path(), help="A table of x and U, in place of --x1.")
@click.option("--v0", type=Quantity("V"), help="The actuator's bias, to correct a table for.")
@click.option(
    "--source",
    type=click.Choice(["observer", "filter", "adc"]),
    default="observer",
    show_default=True,
    help="What feeds the loop.",
)
@click.option("--seconds", type=Quantity("s"), help="Time to record.  [default: 12,500 periods]")
@click.option("--calibration", type=click.Path(), help="A saved one, in place of measuring it.")
@click.option("-o", "--output", type=click.Path(), help="Save the recording here.")
@click.option("--plot", type=click.Path(), help="Save the figure here.")
@track_option
@force_option
@json_option
def measure_command(
    port: str,
    x1: float | None,
    x0: float | None,
    hysteresis: float | None,
    potential: str | None,
    v0: float | None,
    source: Any,
    seconds: float | None,
    calibration: str | None,
    output: str | None,
    plot: str | None,
    track: bool,
    force: bool,
    as_json: bool,
) -> None:
    """Calibrate, make a potential, record it and analyse it.

    The potential stays on afterwards: `doublewell off` ends it.
    """
    if (x1 is None) == (potential is None):
        raise click.UsageError("give either --x1 or --potential")
    if potential and (x0 is not None or hysteresis is not None):
        raise click.UsageError("--x0 and --hysteresis belong to --x1, not to --potential")
    if v0 is not None and not potential:
        raise click.UsageError("--v0 belongs to --potential: a double well needs no correction")

    from ..analysis import analyze, analyze_file
    from ..analysis.figure_file import check_figure_path, save_figure
    from ..control.streaming.recorder import LONGEST_RECORD, Recorded
    from ..controller import connect
    from ..importing import read_potential
    from ..model.calibration import Calibration
    from ..support.files import check_format, check_outputs
    from ..support.printing import format_table
    from ..tuning.force_table import as_potential

    # All that can be refused without the device is, before minutes go into a calibration.
    if seconds is not None:
        checked("seconds", seconds, 2e-3, LONGEST_RECORD, "s")
    if x1 is not None:
        checked("x1 (σ0)", x1, 0, math.inf)
    check_outputs(output, plot, inputs=[potential, calibration], overwrite=force)
    if output:
        check_format(output, ".h5")
    if plot:
        check_figure_path(plot, overwrite=force)
    saved = Calibration.load(calibration) if calibration else None
    if potential:
        as_potential(read_potential(potential, saved), None, math.inf)

    with terminal_progress() as progress, connect(port, progress=progress) as controller:
        if seconds is not None:
            _check_room(controller, seconds, output)
        known = prepare(controller, saved, track=track, progress=progress)
        if potential:
            tuning = controller.potential(read_potential(potential, known), v0=v0, source=source)
        else:
            tuning = controller.double_well(x1 or 0, x0 or 0, hysteresis=hysteresis, source=source)
        progress("Settling", None)
        if known.q > _QUICK_Q:
            controller.thermalize()
        controller.wait(_SETTLING_TIMES * min(known.q, _QUICK_Q) / (2 * math.pi * known.f0))
        seconds = seconds or _DEFAULT_PERIODS / known.f0
        recording, truth = _record(controller, seconds, output, force, progress)
        simulated = controller.identity.simulated or controller.settings.builtin_cantilever
        progress("Analysing", None)
        if isinstance(recording, Recorded):
            result = analyze_file(recording.path, progress=progress)
        else:
            result = analyze(recording)
    _warn_if_contradicted(result.theta, tuning.theta)

    values = result.as_dict() | truth | {"expected_theta": tuning.theta, "simulated": simulated}
    values |= {"flags": recording.flags, "calibration": calibration_values(known)}
    parts: list[object] = [known, tuning, result]
    if truth:
        parts.append(format_table("The model's truth", [("θ", truth["true_theta"])]))
    if recording.flags:
        parts.append(f"Flags: {', '.join(sorted(recording.flags))}")
    if simulated:
        parts.append("The cantilever is simulated.")
    report(values, "\n\n".join(map(str, parts)), as_json=as_json)
    if plot:
        save_figure(result, plot, overwrite=force)


def _check_room(controller: "Controller", seconds: float, path: str | None) -> None:
    """Refuse a record that memory or the disk could not hold, even at the slowest default rate."""
    from ..control.streaming.recorder import MOST_SAMPLES_IN_MEMORY, sample_count
    from ..controller import device_of

    device = device_of(controller)
    count = sample_count(device, seconds, device.factor(None))
    if path is None:
        room, where = MOST_SAMPLES_IN_MEMORY, "in memory: give -o, to record into a file"
    else:
        free = shutil.disk_usage(Path(path).expanduser().resolve().parent).free
        room, where = free // _BYTES_PER_SAMPLE, f"on the disk of {path}"
    if count > room:
        longest = format_quantity(seconds * room / count, "s", 2)
        raise SettingError(f"a record of {seconds:g} s is too long. {longest} would fit {where}")


def _warn_if_contradicted(found: Estimate | None, expected: Estimate) -> None:
    if found and abs(found - expected) > _CONTRADICTION * math.hypot(found.error, expected.error):
        warn(
            "theta_contradicted",
            f"θ was measured at {found}, and {expected} was expected: the oscillator is not the "
            "one that was calibrated, or something else heats or cools it. Run `doublewell "
            "check`, and look for vibration or interference in the spectrum.",
        )


def _record(
    controller: "Controller", seconds: float, path: str | None, force: bool, progress: Progress
) -> "tuple[Recording | Recorded, dict[str, Any]]":
    """The recording and, where the port's scheme has a truth to tell, θ over the same time."""
    probe = None
    for point in entry_points(group="doublewell.truth"):
        probe = probe or point.load()(controller)
    sampled = 0

    def show(stage: str, fraction: float | None) -> None:
        nonlocal sampled
        progress(stage, fraction)
        if probe and fraction and fraction * _TRUTH_INTERVALS >= sampled + 1:
            sampled = int(fraction * _TRUTH_INTERVALS)
            probe.sample()

    recording: Recording | Recorded
    if path:
        recording = controller.record_to(path, seconds, overwrite=force, progress=show)
    else:
        recording = controller.record(seconds, progress=show)
    return recording, {"true_theta": probe.theta()} if probe else {}
