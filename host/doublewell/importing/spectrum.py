"""A power spectrum, from any file that holds one."""

import re
from typing import Literal, NamedTuple, get_args

import numpy as np

from ..support.arrays import Array
from ..support.errors import DataError, SettingError
from ..support.files import PathLike
from ..support.units import format_quantity
from .formats import read_sheet
from .labels import UNREADABLE, hertz_per, plain
from .sheet import Column, Sheet

Scale = Literal["power", "amplitude", "db"]

_USUAL_NAMES = ("psd", "asd", "pxx", "sxx", "power", "spectrum", "amplitude", "magnitude", "r")
_POWER_NAME = re.compile(r"psd|power|pwr|\b[ps]xx\b")
_AMPLITUDE_NAME = re.compile(r"\b(?:asd|ampl\w*|mag(?:nitude)?)\b|(?:^|\s)r$")
"""A lock-in calls its amplitude R."""
_PER_ROOT_HERTZ = re.compile(
    r"\s*(?:/|per|_)\s*(?:(?:√|sqrt|rt|root)[\s_]*\(?Hz\)?|\(?Hz\)?\s*(?:\^|\*\*)?\(?(?:0?\.5|1[/⁄]2)\)?)"
    r"|[\s*·]*Hz\s*(?:\^|\*\*)?\(?-(?:0?\.5|1[/⁄]2)\)?",
    re.IGNORECASE,
)
_LINEAR_UNIT = re.compile(r"[pnuµμmk]?[VmAN](?:[ _]?(?:rms|pk|pp))?", re.IGNORECASE)
_SHIFT = re.compile(r"shift|offset|detuning|^d ?f$|^delta")
_CENTRE = re.compile(r"cent(?:er|re)|carrier")
_DECIBELS = {"dbm": "mW", "dbm/hz": "mW/Hz", "dbv": "V²", "dbvrms": "V²", "dbv/hz": "V²/Hz"}


class PowerSpectrum(NamedTuple):
    """Power against rising frequency."""

    frequency: Array
    """In Hz."""
    psd: Array
    unit: str
    """The unit of `psd`, or "" if the file gives none. One that holds � is unknown."""


def read_spectrum(
    path: PathLike,
    *,
    column: int | None = None,
    scale: Scale | None = None,
    band: tuple[float, float] | None = None,
) -> PowerSpectrum:
    """Read frequencies and a spectrum from text, .npy, .npz, .mat, HDF5, TDMS or .xlsx.

    They are converted to Hz and to powers from what the headings say: kHz, amplitude, V/√Hz, dB or
    so. If those do not tell a power from an amplitude, the shape of the strongest resonance does.

    Args:
        column: Counted from 1. It is needed only if several could be the spectrum.
        scale: What the values are, whatever their heading says: "power", "amplitude" or "db".
        band: Between which frequencies, in Hz, to look for that resonance. By default anywhere.

    Raises:
        DataError: With the cause, if the file cannot be read without a guess.
    """
    if scale not in (None, *get_args(Scale)):
        raise SettingError(f"scale must be one of {get_args(Scale)}, not {scale!r}")
    sheet = read_sheet(path)
    axes = _frequency_columns(sheet)
    centre = _centre(sheet, axes)
    others = [c for c in sheet.columns if c not in axes and c.role == "signal"]
    if axes[0].name:
        others = [c for c in others if c.name or c.unit or not c.rises]
    chosen = (
        sheet.only(others, _USUAL_NAMES, "spectrum") if column is None else sheet.numbered(column)
    )
    axis = sheet.axis_of(chosen, axes)
    if chosen is axis:
        raise sheet.error(f"{axis} is the frequency axis: choose the spectrum's column")
    hertz = _hertz(sheet, axis)

    frequency, values = sheet.take([axis, chosen], trim=True)
    if len(frequency) < 2:
        raise sheet.error("it holds one point, which is not a spectrum")
    direction = 1 if frequency[-1] > frequency[0] else -1
    if np.any(wrong := np.diff(frequency) * direction <= 0):
        row = int(wrong.argmax())
        raise sheet.error(
            f"{axis} must hold frequencies in order, each once, but {frequency[row + 1]:.9g} "
            f"follows {frequency[row]:.9g} at data row {row + 2}"
        )
    if _SHIFT.search(plain(axis.name)):
        if centre is None:
            raise sheet.error(
                f"{axis} is a shift from a centre frequency, as in a driven sweep, and no column "
                "gives that centre: add it to the frequencies"
            )
        frequency = frequency + centre / hertz
        sheet.warn(
            "driven_sweep",
            f"this is a driven sweep about {format_quantity(centre, 'Hz', 7)}. It has the f0 and "
            "the Q of the thermal peak if the drive is steady and small, but not its amplitude.",
        )
    if frequency.min() < 0:
        raise sheet.error(f"{axis} has negative frequencies: a one-sided spectrum is needed")
    frequency, values = frequency[::direction] * hertz, values[::direction]
    headed = _headed_scale(chosen)
    if values.min() < 0 and (scale or headed) != "db":
        raise sheet.error(
            f"{chosen} has negative values, such as {values.min():.6g}, so it is not a power. "
            "If it is in decibels, give --scale db (scale=)"
        )
    scale = scale or headed or _shaped_scale(sheet, chosen, frequency, values, band)
    unit = _power_unit(chosen.unit, scale) if headed in (scale, None) else ""
    return PowerSpectrum(frequency, _as_power(sheet, chosen, values, scale), unit)


def _hertz(sheet: Sheet, column: Column) -> float:
    if not (hertz := hertz_per(column.unit or "Hz")):
        raise sheet.error(f"{column} is not in a known unit: write Hz, kHz, MHz, mHz or rad/s")
    return hertz


def _centre(sheet: Sheet, axes: list[Column]) -> float | None:
    """The frequency in Hz of a column that gives one centre, which is taken out of `axes`."""
    for column in axes if len(axes) > 1 else ():
        if _CENTRE.search(plain(column.name)) and len(column.values) and not np.ptp(column.values):
            axes.remove(column)
            return float(column.values[0]) * _hertz(sheet, column)
    return None


def _frequency_columns(sheet: Sheet) -> list[Column]:
    if axis := sheet.having("frequency"):
        return [column for column in sheet.numeric if column.role == "frequency"] or [axis]
    if time := sheet.having("time"):
        raise sheet.error(f"it is a time series, by its {time}: leave out --spectrum (read_series)")
    if len(sheet.numeric) < 2:
        raise sheet.error("it has one column of numbers; a spectrum needs frequencies beside it")
    first, *rest = [c for c in sheet.numeric if c.role != "counter"] or sheet.numeric
    return [first, *(column for column in rest[:-1] if column.is_evenly_spaced)]


def _headed_scale(column: Column) -> Scale | None:
    unit, name = column.unit, plain(column.name)
    heading = f"{column.name} {unit}"
    if re.search(r"(?<![a-z])db", heading, re.IGNORECASE):
        return "db"
    if _PER_ROOT_HERTZ.search(heading):
        return "amplitude"
    if UNREADABLE in unit and not re.search(r"/ ?hz$", unit.lower()):
        return None
    if _POWER_NAME.search(name) or re.search(r"2|²|/ ?hz|^.?w$", unit.lower()):
        return "power"
    return "amplitude" if _LINEAR_UNIT.fullmatch(unit) or _AMPLITUDE_NAME.search(name) else None


def _shaped_scale(
    sheet: Sheet, column: Column, frequency: Array, values: Array, band: tuple[float, float] | None
) -> Scale:
    from .shape import told_by_shape  # The fits take long to import.

    doubt = f"{column} could be a power or an amplitude"
    cure = "Say which with --scale power or --scale amplitude (scale=)"
    if UNREADABLE in column.unit:
        raise sheet.error(f"{doubt}. {cure}")
    try:
        scale = told_by_shape(frequency, values, band)
    except DataError as error:
        raise sheet.error(f"{doubt}, and {error}. {cure}") from None
    if scale == "amplitude":
        sheet.warn(
            "columns_unsure",
            f"{column} has the shape of an amplitude, and was squared. If it is a power, give "
            "--scale power (scale=).",
        )
    return scale


def _as_power(sheet: Sheet, column: Column, values: Array, scale: Scale) -> Array:
    if scale != "db":
        return values**2 if scale == "amplitude" else values
    if values.max() > 1000:
        raise sheet.error(f"{column} reaches {values.max():.6g}, which cannot be decibels")
    # Decibels are of power, whichever way their reference is written.
    return 10 ** (values / 10)


def _power_unit(unit: str, scale: Scale) -> str:
    if scale == "db":
        return _DECIBELS.get(unit.lower(), "")
    if scale == "power" or not unit:
        return unit
    numerator = _PER_ROOT_HERTZ.sub("", unit)
    return f"{unit}²" if numerator == unit else f"{numerator}²/Hz"
