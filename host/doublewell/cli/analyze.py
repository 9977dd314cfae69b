"""`doublewell analyze`: potential, θ and switching rate from a file."""

from typing import Any

import click

from ..errors import DataError
from ..options import Quantity, force_option, json_option, report
from .fit import column_option, plot_option, rate_option

_EXAMPLES = """\b
Examples:
  doublewell analyze run.h5 --plot run.png
  doublewell analyze run.h5 --calibration cantilever.json --json
  doublewell analyze on.csv --reference off.csv
  doublewell analyze trace.npy --rate 50kHz --sigma0 0.05 --f0 1270
"""


@click.command("analyze", epilog=_EXAMPLES)
@click.argument("file", type=click.Path())
@rate_option
@column_option
@click.option("--calibration", type=click.Path(), help="A saved calibration, for the file's own.")
@click.option("--reference", type=click.Path(), help="A record taken with the feedback off.")
@click.option("--sigma0", type=Quantity(""), help="Thermal amplitude, in the file's unit.")
@click.option("--f0", type=Quantity("Hz"), help="The free resonance frequency.")
@click.option("--q", type=Quantity(""), help="The free quality factor.")
@plot_option
@force_option
@json_option
def analyze_command(
    file: str,
    rate: float | None,
    column: int | None,
    calibration: str | None,
    reference: str | None,
    plot: str | None,
    force: bool,
    as_json: bool,
    **numbers: Any,
) -> None:
    """Find the potential, θ and the switching rate in a file.

    That is a recording, or anyone's positions.
    θ needs the free oscillator: the recording's own calibration, --calibration, --reference, or
    --sigma0 with --f0.
    """
    from ..analysis import analyze
    from ..analysis.figure_file import check_figure_path, save_figure
    from ..importing import read_series
    from ..recording import is_recording, load
    from ..state.calibration import Calibration

    if plot is not None:
        check_figure_path(plot, source=file, overwrite=force)
    known: dict[str, Any] = dict(
        numbers, calibration=Calibration.load(calibration) if calibration else None
    )
    unit = "V"
    if is_recording(file):
        known["recording"] = recording = load(file)
        if column not in (None, 2) or abs((rate or recording.rate) / recording.rate - 1) > 1e-3:
            raise DataError(
                f"{file} is a recording, with its positions at {recording.rate:g} samples per "
                "second: leave out --rate and --column"
            )
    else:
        values, own_rate, unit, runs = read_series(file, rate=rate, column=column)
        known |= {"recording": values, "rate": own_rate, "runs": runs}
    if calibration:
        _check_unit(calibration, "V", unit)
    if reference is not None:
        known["reference"] = _reference(reference, rate, column, unit)
    result = analyze(**known, unit=unit)
    if plot is not None:
        save_figure(result, plot, overwrite=force)
    report(result.as_dict(), result, as_json=as_json)


def _reference(path: str, rate: float | None, column: int | None, unit: str) -> Any:
    from ..analysis import fit_resonance
    from ..importing import read_series
    from ..recording import is_recording, load

    if is_recording(path):
        _check_unit(path, "V", unit)
        return load(path)
    values, rate, own_unit, runs = read_series(path, rate=rate, column=column)
    _check_unit(path, own_unit, unit)
    try:
        return fit_resonance(values, rate, runs=runs)
    except DataError as error:
        raise DataError(f"in the reference: {error}") from None


def _check_unit(path: str, own: str, unit: str) -> None:
    if own and unit and own != unit:
        raise DataError(f"{path} is in {own} and the positions in {unit}: they must be the same")
