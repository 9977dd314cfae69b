"""`doublewell fit`: the resonance in anyone's time series or power spectrum."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from ..support.errors import DataError, SettingError
from ..support.options import Quantity, force_option, json_option, report

if TYPE_CHECKING:
    from ..analysis import Resonance
    from ..importing.sheet import Sheet
    from ..importing.spectrum import Scale

_Pair = tuple[float, float] | None

_EXAMPLES = """\b
Examples:
  doublewell fit off.h5 --plot fit.png
  doublewell fit scope.csv --column 3
  doublewell fit trace.npy --rate 2.5MHz --band 57kHz 67kHz
  doublewell fit psd.txt --spectrum --json
  doublewell fit sweep.txt --spectrum --scale amplitude
"""

rate_option = click.option(
    "--rate", type=Quantity("Hz"), help="Samples per second.  [default: the file's own]"
)
column_option = click.option(
    "--column", type=click.IntRange(min=1), metavar="N", help="The column to read, counted from 1."
)
between_option = click.option(
    "--between",
    type=Quantity("s"),
    nargs=2,
    metavar="T0 T1",
    help="Take only the part between these times.  [default: all of it]",
)
plot_option = click.option(
    "--plot", type=click.Path(), metavar="PNG", help="Save a figure: .png, .pdf or .svg."
)


@contextmanager
def memory_explained() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise DataError(
            "there is not enough memory for this file. Take a part of a recording with --between, "
            "or save a part of any other file"
        ) from None


@click.command("fit", epilog=_EXAMPLES)
@click.argument("file", type=click.Path())
@rate_option
@click.option("--spectrum", is_flag=True, help="FILE holds frequencies and a spectrum.")
@click.option(
    "--scale",
    type=click.Choice(["power", "amplitude", "db"], case_sensitive=False),
    help="What a spectrum's values are.  [default: by their heading, or else their shape]",
)
@column_option
@click.option(
    "--band",
    type=Quantity("Hz"),
    nargs=2,
    metavar="LO HI",
    help="Look only between these frequencies.  [default: everywhere]",
)
@between_option
@plot_option
@force_option
@json_option
@memory_explained()
def fit_command(
    file: str,
    rate: float | None,
    spectrum: bool,
    scale: "Scale | None",
    column: int | None,
    band: _Pair,
    between: _Pair,
    plot: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Fit f0 and Q to the thermal noise in a file.

    That is a recording, or a text, .npy, .npz, .mat, HDF5, WAV, TDMS or .xlsx file.
    """
    from ..analysis import Spectrum, fit_resonance
    from ..analysis.figure_file import check_figure_path, save_figure
    from ..importing import read_spectrum
    from ..importing.formats import read_sheet
    from ..recording import is_recording

    if plot is not None:
        check_figure_path(plot, source=file, overwrite=force)
    if spectrum:
        if rate is not None or between is not None:
            raise SettingError("a spectrum has its own frequencies: leave out --rate and --between")
        frequency, psd, unit = read_spectrum(file, column=column, scale=scale, band=band)
        found = fit_resonance(Spectrum(frequency, psd, _signal_unit(unit)), band=band)
    elif scale:
        raise SettingError("--scale describes a spectrum: give --spectrum too, or leave it out")
    elif is_recording(file):
        found = _fit_recording(file, rate, column, between, band)
    else:
        found = fit_imported(read_sheet(file), rate, column, between, band)
    report(found.as_dict(), found, as_json=as_json)
    if plot is not None:
        save_figure(found, plot, overwrite=force)


def fit_imported(
    sheet: "Sheet",
    rate: float | None,
    column: int | None,
    between: _Pair = None,
    band: _Pair = None,
) -> "Resonance":
    from ..analysis.spectral.resonance import FEEDBACK_ON, fit_resonance, with_notes
    from ..importing.series import is_export, output_varies, part_of, series_in

    values, rate, unit, runs = part_of(series_in(sheet, rate, column), between)
    found = fit_resonance(values, rate, band=band, runs=runs, unit=unit, cic=is_export(sheet))
    return with_notes(found, FEEDBACK_ON) if output_varies(sheet) else found


def _fit_recording(
    file: str, rate: float | None, column: int | None, between: _Pair, band: _Pair
) -> "Resonance":
    from ..analysis import fit_resonance
    from ..importing.series import series_of_recording
    from ..recording import load

    recording = load(file, between=between)
    signal = series_of_recording(file, recording, rate, column)
    return fit_resonance(replace(recording, x=signal.values), band=band, unit=signal.unit)


def _signal_unit(density_unit: str) -> str:
    """The "nm" of "nm^2/Hz", or nothing if that is not a squared unit per hertz."""
    match = re.fullmatch(r"(\w+?)\s*(?:\^2|\*\*2|²|2)\s*/\s*Hz", density_unit, re.IGNORECASE)
    return match[1] if match else ""
