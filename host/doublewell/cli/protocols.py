"""`doublewell erase` and `run`: protocols, and the work that they take."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import DeviceError
from ..options import Quantity, force_option, json_option, port_option, report
from ..progress import Progress, terminal_progress
from .fit import plot_option

if TYPE_CHECKING:
    from ..controller import Controller
    from ..protocols import Protocol, ProtocolResult

_CYCLES = click.IntRange(2, 10**9)
_RESTING_SHARE, _LONGEST_REST = 0.2, 60.0


def _shared_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(
        [
            click.option(
                "--equilibration",
                type=Quantity("s"),
                help="The wait between two cycles.  [default: 8·Q/ω0]",
            ),
            click.option(
                "--trigger",
                type=click.Choice(["first", "each"]),
                help="Which cycles wait for a rising edge on the trigger pin.",
            ),
            click.option("--calibration", metavar="FILE", help="Use this, and do not calibrate."),
            click.option("-o", "--output", metavar="CSV", help="Save each cycle's work and heat."),
            plot_option,
            force_option,
            port_option,
            json_option,
        ]
    ):
        command = option(command)
    return command


@click.command(
    "erase",
    epilog="""\b
Examples:
  doublewell erase --tau 10ms --cycles 500
  doublewell erase --tau 5ms --tau 10ms --tau 40ms --cycles 400 --plot erasure.png
  doublewell erase --tau 5ms --cycles 2000 --tau 80ms --cycles 500 -o cycles.csv
""",
)
@click.option(
    "--tau",
    "taus",
    type=Quantity("s"),
    multiple=True,
    required=True,
    help="The time of each of the two ramps. Give several to fit W = W∞ + B/τ.",
)
@click.option(
    "--cycles",
    type=_CYCLES,
    multiple=True,
    default=[200],
    show_default=True,
    help="Erasures at each τ: give it once, or once for each --tau.",
)
@click.option("--x1", type=Quantity(""), default=5, show_default=True, help="The wells, in σ0.")
@_shared_options
def erase_command(
    taus: tuple[float, ...], cycles: tuple[int, ...], x1: float, as_json: bool, **shared: Any
) -> None:
    """Erase a bit, again and again, and measure the work in kT.

    It calibrates, merges the two wells in τ, moves the one well to the left in τ, and restores the
    other. Each erasure starts from equilibrium, half in each well. It leaves the output off.
    """
    from ..protocols import erasure, fit_work
    from ..units import format_quantity

    if len(cycles) not in (1, len(taus)):
        raise click.UsageError(f"give --cycles once, or {len(taus)} times: once for each --tau")
    if len(set(taus)) < len(taus):
        raise click.UsageError("the same --tau is given twice: give it more --cycles instead")
    jobs = [
        (f"τ = {format_quantity(tau, 's')}: ", erasure(tau, x1=x1), count)
        for tau, count in zip(taus, cycles * len(taus), strict=False)
    ]
    results = _perform(jobs, {"tau (s)": taus}, **shared)
    runs = [
        {"tau": tau, "success": result.left_fraction} | result.as_dict()
        for tau, result in zip(taus, results, strict=True)
    ]
    values = runs[taus.index(max(taus))] | {"runs": runs}
    shown: Any = results[0]
    if len(taus) > 1:
        shown = fit_work(taus, results)
        values |= {"w_infinity": shown.w_infinity, "b": shown.b, "chi_squared": shown.chi_squared}
    _conclude(values, shown, as_json, shared)


@click.command(
    "run",
    epilog="""\b
Examples:
  doublewell run protocol.csv --cycles 500
  doublewell run protocol.csv --preview --plot protocol.png
  doublewell run protocol.csv --cycles 5000 --port COM5 --trigger each -o cycles.csv
""",
)
@click.argument("file", type=click.Path())
@click.option("--cycles", type=_CYCLES, default=200, show_default=True, help="Times to play it.")
@click.option("--preview", is_flag=True, help="Only show the protocol as read, with no device.")
@_shared_options
def run_command(file: str, cycles: int, preview: bool, as_json: bool, **shared: Any) -> None:
    """Play a protocol again and again, and measure the work in kT.

    FILE is a table of t (s), x0 and x1 (σ0). It is linear between rows, and two rows with the same
    t make a jump. It calibrates first. Each cycle starts from equilibrium in the first row's
    potential. It leaves the output off.
    """
    from ..protocols import Protocol

    protocol = Protocol.from_file(file)
    if preview:
        if shared["output"] is not None:
            raise click.UsageError("--preview plays no cycles, so -o has nothing to save")
        _check_files(file, shared["calibration"], None, shared["plot"], shared["force"])
        _conclude(protocol.arrays() | {"duration": protocol.duration}, protocol, as_json, shared)
        return
    (result,) = _perform([("", protocol, cycles)], {}, source=file, **shared)
    _conclude(result.as_dict() | {"duration": protocol.duration}, result, as_json, shared)


def _check_files(
    source: str | None, calibration: str | None, output: str | None, plot: str | None, force: bool
) -> None:
    from ..analysis.figure_file import check_figure_path
    from ..files import check_new

    named = [Path(f).expanduser().resolve() for f in (source, calibration, output, plot) if f]
    for path in named:
        if named.count(path) > 1:
            raise click.UsageError(f"{path} is named twice: each file needs a name of its own")
    if output is not None:
        check_new(output, overwrite=force)
    if plot is not None:
        check_figure_path(plot, source=source or "", overwrite=force)


def _perform(
    jobs: Sequence[tuple[str, "Protocol", int]],
    labels: Mapping[str, Sequence[float]],
    *,
    source: str | None = None,
    equilibration: float | None,
    trigger: Any,
    calibration: str | None,
    output: str | None,
    plot: str | None,
    force: bool,
    port: str,
) -> list["ProtocolResult"]:
    """Run each labelled protocol. If that is cut short, `output` still gets the cycles done."""
    from ..controller import connect, device_of
    from ..protocols.result import save_cycles
    from ..protocols.schedule import playable
    from ..protocols.staging import stage
    from ..state.calibration import Calibration

    _check_files(source, calibration, output, plot, force)
    stored = None if calibration is None else Calibration.load(calibration)
    results: list[ProtocolResult] = []

    def save() -> None:
        if output is not None and results:
            done = {heading: values[: len(results)] for heading, values in labels.items()}
            save_cycles(results, output, done, overwrite=force)

    with terminal_progress() as progress, connect(port, progress=progress) as controller:
        if trigger and controller.identity.simulated:
            raise click.UsageError("--trigger needs a board: nothing drives the emulator's pin")
        # What can be refused is refused before the long work: calibrating, or the first run.
        for _, protocol, _ in jobs:
            playable(protocol._start, protocol._steps, controller.identity)
        controller.calibration = stored or controller.calibrate(progress=progress)
        for _, protocol, _ in jobs:
            stage(device_of(controller), protocol, equilibration=equilibration, v0=None)
        playing = sum(protocol.duration * cycles for _, protocol, cycles in jobs)
        _refine_rest(controller, min(_RESTING_SHARE * playing, _LONGEST_REST), progress)
        try:
            for label, protocol, cycles in jobs:
                options = {"trigger": trigger, "equilibration": equilibration}
                shown = _labelled(progress, label)
                results.append(controller.run(protocol, cycles=cycles, progress=shown, **options))
            controller.off()
        except (DeviceError, KeyboardInterrupt) as error:
            results += [error.result] if hasattr(error, "result") else []
            save()
            if output is not None and results:
                error.add_note(f"The cycles that were done are in {output}.")
            raise
    save()
    return results


def _refine_rest(controller: "Controller", seconds: float, progress: Progress) -> None:
    """Its error tilts the wells, and 0.004 σ0 of it would add 0.02 kT to an erasure's work."""
    known = controller.calibration
    assert known
    if known.rest.error * math.sqrt(math.pi * known.f0 * known.q * seconds) > known.sigma0:
        progress("Measuring the resting position", None)
        controller.recenter(seconds)


def _labelled(progress: Progress, label: str) -> Progress:
    return lambda stage, fraction: progress(label + stage, fraction)


def _conclude(values: dict[str, Any], shown: Any, as_json: bool, shared: Mapping[str, Any]) -> None:
    from ..files import create

    report(values, shown, as_json=as_json)
    if shared["plot"] is not None:
        with create(shared["plot"], overwrite=shared["force"]) as draft:
            shown.plot().savefig(draft, dpi=130)
