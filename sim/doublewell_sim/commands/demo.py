"""`doublewell demo`."""

import itertools
from pathlib import Path

import click

from doublewell.support.options import force_option, json_option, report

_FOLDER = "doublewell-demo"
_EXAMPLES = """\b
Examples:
  doublewell demo
  doublewell demo --out results --json
"""


@click.command(epilog=_EXAMPLES)
@click.option("--out", type=click.Path(), help=f"Folder for the results.  [default: {_FOLDER}]")
@force_option
@json_option
def demo(out: str | None, force: bool, as_json: bool) -> None:
    """Run the main job on the emulator, with a figure and recordings.

    It calibrates a simulated cantilever, makes double wells of 0.5 kT and 5 kT, and compares them
    with theory.
    """
    from doublewell.cli.calibrate import calibration_values
    from doublewell.support.files import check_new
    from doublewell.support.progress import terminal_progress

    with terminal_progress() as progress:
        progress("Starting", None)
        from ..demo import BARRIERS, FIGURE, recording_name, run_demo
        from ..sweep import make_folder

        folder = make_folder(out or (_FOLDER if force else _unused_folder()))
        figure, *recordings = (
            str(check_new(folder / name, overwrite=force))
            for name in (FIGURE, *map(recording_name, BARRIERS))
        )
        calibration, wells = run_demo(folder, overwrite=force, progress=progress)

    values = {
        "simulated": True,
        "calibration": calibration_values(calibration),
        "wells": [well.values() for well in wells],
        "figure": figure,
        "recordings": recordings,
    }
    saved = f"All of this is simulated.\nFigure: {figure}\nRecordings: {', '.join(recordings)}"
    report(values, "\n\n".join(map(str, [calibration, *wells, saved])), as_json=as_json)


def _unused_folder() -> str:
    names = (f"{_FOLDER}-{n}" if n > 1 else _FOLDER for n in itertools.count(1))
    return next(name for name in names if not Path(name).exists() or not any(Path(name).glob("*")))
