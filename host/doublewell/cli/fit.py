"""`doublewell fit`: the resonance in anyone's time series or power spectrum."""

import re

import click

from ..errors import SettingError
from ..options import Quantity, force_option, json_option, report

_EXAMPLES = """\b
Examples:
  doublewell fit off.h5 --plot fit.png
  doublewell fit scope.csv --column 3
  doublewell fit trace.npy --rate 2.5MHz --band 57kHz 67kHz
  doublewell fit psd.txt --spectrum --json
"""

rate_option = click.option(
    "--rate", type=Quantity("Hz"), help="Samples per second, if the file does not say."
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


@click.command("fit", epilog=_EXAMPLES)
@click.argument("file", type=click.Path())
@rate_option
@click.option("--spectrum", is_flag=True, help="FILE holds frequencies and a power spectrum.")
@column_option
@click.option(
    "--band",
    type=Quantity("Hz"),
    nargs=2,
    metavar="LO HI",
    help="Look only between these frequencies.  [default: everywhere]",
)
@plot_option
@force_option
@json_option
def fit_command(
    file: str,
    rate: float | None,
    spectrum: bool,
    column: int | None,
    band: tuple[float, float] | None,
    plot: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Fit f0 and Q to the thermal noise in a file.

    That is a recording, or a .npy, .npz, .mat or text file.
    """
    from ..analysis import Spectrum, fit_resonance
    from ..analysis.figure_file import check_figure_path, save_figure
    from ..importing import read_series, read_spectrum
    from ..recording import is_recording

    if plot is not None:
        check_figure_path(plot, source=file, overwrite=force)
    if spectrum:
        if rate is not None:
            raise SettingError("a spectrum has its own frequencies: leave out --rate")
        frequency, psd, unit = read_spectrum(file, column=column)
        found = fit_resonance(Spectrum(frequency, psd, _signal_unit(unit)), band=band)
    else:
        values, rate, unit, runs = read_series(file, rate=rate, column=column)
        found = fit_resonance(values, rate, band=band, runs=runs, unit=unit, cic=is_recording(file))
    if plot is not None:
        save_figure(found, plot, overwrite=force)
    report(found.as_dict(), found, as_json=as_json)


def _signal_unit(density_unit: str) -> str:
    """The "nm" of "nm^2/Hz", or nothing if that is not a squared unit per hertz."""
    match = re.fullmatch(r"(\w+?)\s*(?:\^2|\*\*2|²|2)\s*/\s*Hz", density_unit, re.IGNORECASE)
    return match[1] if match else ""
