"""`doublewell analyze`: potential, θ and switching rate from a file."""

import math
from typing import Any

import click

from ..support.errors import DataError, SettingError
from ..support.options import Quantity, force_option, json_option, report
from ..support.progress import terminal_progress
from .fit import (
    between_option,
    column_option,
    fit_imported,
    memory_explained,
    plot_option,
    rate_option,
)

_EXAMPLES = """\b
Examples:
  doublewell analyze run.h5 --plot run.png
  doublewell analyze run.h5 --calibration cantilever.json --json
  doublewell analyze night.h5 --between 3600 7200
  doublewell analyze on.csv --reference off.csv
  doublewell analyze trace.npy --rate 50kHz --sigma0 0.05 --f0 1270
"""


@click.command("analyze", epilog=_EXAMPLES)
@click.argument("file", type=click.Path())
@rate_option
@column_option
@click.option("--calibration", type=click.Path(), help="A saved calibration, for the file's own.")
@click.option("--reference", type=click.Path(), help="A record taken with the feedback off.")
@click.option(
    "--reference-rate", type=Quantity("Hz"), help="Its samples per second.  [default: as --rate]"
)
@click.option("--sigma0", type=Quantity(""), help="Thermal amplitude, in the file's unit.")
@click.option("--f0", type=Quantity("Hz"), help="The free resonance frequency.")
@click.option("--q", type=Quantity(""), help="The free quality factor.")
@between_option
@plot_option
@force_option
@json_option
@memory_explained()
def analyze_command(
    file: str,
    rate: float | None,
    column: int | None,
    calibration: str | None,
    reference: str | None,
    reference_rate: float | None,
    between: tuple[float, float] | None,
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
    from ..analysis import analyze, analyze_file
    from ..analysis.figure_file import check_figure_path, save_figure
    from ..importing.formats import read_sheet
    from ..importing.series import is_export, part_of, series_in
    from ..model.calibration import Calibration
    from ..recording import is_recording
    from ..support.files import check_outputs

    if reference_rate is not None and reference is None:
        raise SettingError("--reference-rate needs --reference")
    check_outputs(plot, inputs=[file, calibration, reference], overwrite=force)
    if plot is not None:
        check_figure_path(plot, overwrite=force)
    known: dict[str, Any] = dict(
        numbers, calibration=Calibration.load(calibration) if calibration else None
    )
    if is_recording(file):
        _check_unused(file, rate, column)
        known["reference"] = _reference(reference, reference_rate, rate, None, column, "V")
        with terminal_progress() as progress:
            result = analyze_file(file, between=between, progress=progress, **known)
    else:
        sheet = read_sheet(file)
        values, own_rate, unit, runs = part_of(series_in(sheet, rate, column), between)
        if calibration:
            _check_unit(calibration, "V", unit)
        known["reference"] = _reference(
            reference, reference_rate, rate, sheet.overruled_rate, column, unit
        )
        result = analyze(values, own_rate, runs=runs, unit=unit, cic=is_export(sheet), **known)
    report(result.as_dict(), result, as_json=as_json)
    if plot is not None:
        save_figure(result, plot, overwrite=force)


def _check_unused(file: str, rate: float | None, column: int | None) -> None:
    from ..recording.reader import open_recording

    with open_recording(file) as stored:
        own = stored.header.rate
    if column not in (None, 2) or abs((rate or own) / own - 1) > 1e-3:
        raise DataError(
            f"{file} is a recording, with its positions at {own:g} samples per second: leave out "
            "--rate and --column"
        )


def _reference(
    path: str | None,
    own_rate: float | None,
    rate: float | None,
    overruled: float | None,
    column: int | None,
    unit: str,
) -> Any:
    """The free oscillator. `overruled` is the other file's own rate, if `rate` took its place."""
    from ..importing.formats import read_sheet
    from ..recording import is_recording, load

    if path is None:
        return None
    if is_recording(path):
        _check_unit(path, "V", unit)
        if own_rate is not None:
            raise DataError(f"{path} is a recording, with its own rate: leave out --reference-rate")
        return load(path)
    try:
        sheet = read_sheet(path)
        found = fit_imported(sheet, rate if own_rate is None else own_rate, column)
    except DataError as error:
        raise DataError(f"in the reference: {error}") from None
    # A rate that was meant for one of the files must not stretch the other's time.
    if own_rate is None and not math.isclose(
        overruled or 0, sheet.overruled_rate or 0, rel_tol=1e-3
    ):
        raise DataError(
            "--rate holds for both files, but only one of them states the rate that it would "
            "replace: give the reference's with --reference-rate"
        )
    _check_unit(path, found.spectrum.unit, unit)
    return found


def _check_unit(path: str, own: str, unit: str) -> None:
    from ..importing.labels import UNREADABLE, explained

    if own and unit and (own != unit or UNREADABLE in unit):
        cause = f"{path} is in {own} and the positions in {unit}: they must be the same"
        raise DataError(explained(cause))
