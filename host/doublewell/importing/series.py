"""A time series, from any file that holds one."""

import math
from typing import NamedTuple

import numpy as np

from ..recording import Recording, is_recording, load
from ..recording.recording import SIGNALS
from ..support.arrays import Array
from ..support.errors import DataError
from ..support.files import PathLike
from ..support.units import checked, format_quantity
from .formats import read_sheet
from .labels import plain, seconds_per
from .sampling import even_steps
from .sheet import Column, Sheet
from .zeros import filled_with_zeros, without

_USUAL_NAMES = ("x", "position", "displacement", "deflection", "signal", "data", "value", "values")
_GIVE_RATE = "give the sample rate with --rate (rate=)"
_RATE_TOLERANCE = 1e-3
_MOST_STRETCHES = 6
"""That a message lists."""


class Series(NamedTuple):
    """Evenly spaced samples of one signal."""

    values: Array
    rate: float
    """Samples per second."""
    unit: str
    """Of `values`, as the file gives it, or "" for none. One that holds � is unknown."""
    runs: list[slice]
    """Slices of `values` that hold no gap."""


def read_series(path: PathLike, *, rate: float | None = None, column: int | None = None) -> Series:
    """Read one signal from a recording, text, .npy, .npz, .mat, HDF5, WAV, TDMS or .xlsx.

    Args:
        rate: Samples per second. It beats what any file but a recording says.
        column: Counted from 1. It is needed only if several could be the signal.

    Raises:
        DataError: With the cause, if the file cannot be read without a guess.
    """
    if is_recording(path):
        return series_of_recording(path, load(path), rate, column)
    return series_in(read_sheet(path), rate, column)


def part_of(series: Series, between: tuple[float, float] | None) -> Series:
    """The samples `between` two times, counted in seconds of samples from the first."""
    if between is None:
        return series
    t0 = checked("the start of --between", between[0], 0, len(series.values) / series.rate, "s")
    t1 = checked("the end of --between", between[1], t0, 1e9, "s")
    first, end = math.ceil(t0 * series.rate), math.ceil(t1 * series.rate)
    runs = [slice(max(run.start, first), min(run.stop, end)) for run in series.runs]
    return series._replace(runs=[run for run in runs if run.start < run.stop])


def is_export(sheet: Sheet) -> bool:
    """Whether it has a recording's columns, and so came through the device's decimator."""
    return [plain(column.name) for column in sheet.numeric] == ["t", "x", "v", "output"]


def output_varies(sheet: Sheet) -> bool:
    """Whether this is an exported recording whose output was at work."""
    named = {plain(column.name): column.values for column in sheet.numeric}
    return {"x", "output"} <= named.keys() and bool(np.ptp(named["output"]) > 0)


def series_in(sheet: Sheet, rate: float | None, column: int | None) -> Series:
    rate = _checked_rate(rate)
    if len(sheet.numeric) == 1 and (lone := sheet.numeric[0]).role != "signal" and not lone.rises:
        lone.name = lone.unit = ""  # Its heading was a title, such as "Time series".
    time = sheet.having("time")
    if not time and column is None and (frequency := sheet.having("frequency")):
        raise sheet.error(f"it is a spectrum, by its {frequency}: use --spectrum (read_spectrum)")
    signal = sheet.numbered(column) if column is not None else _signal(sheet)
    time = _time_of(sheet, signal)
    if signal is time:
        raise sheet.error(f"{time} is the time axis: choose the signal's column")
    if signal.rate:
        if _is_first_channels(sheet, time):
            time = None
        sheet.rate, sheet.rate_rounding = signal.rate, signal.rate_rounding
    if signal.rates and not time:
        return _at_one_rate(sheet, signal, rate)

    if time and not len(time.values):  # Dates and clock times are not read.
        if not (rate or sheet.rate):
            raise DataError(f"{sheet.fault(time, 0)}. To ignore that column, {_GIVE_RATE}")
        time = None

    *times, values = sheet.take([time, signal] if time else [signal], trim=True)
    if len(values) < 2:
        raise sheet.error(f"{signal} holds one sample, which is not a time series")
    if sheet.unreadable_rate and not (rate or sheet.rate or (time and seconds_per(time.unit))):
        raise sheet.error(f"its header says {sheet.unreadable_rate!r:.60}: {_GIVE_RATE}")
    runs = [slice(0, len(values))]
    if time:
        rate, runs = _from_times(sheet, time, times[0], rate)
    if not rate and sheet.rate and sheet.rate_rounding > _RATE_TOLERANCE:
        sheet.warn(
            "rate_unsure",
            f"its header gives the sampling with so few digits that the rate, "
            f"{format_quantity(sheet.rate, 'Hz', 6)}, and every frequency may be off by "
            f"{100 * sheet.rate_rounding:.2g} %. If it was rounded, {_GIVE_RATE}.",
        )
    rate = _agreed(sheet, rate, None if time and rate else sheet.rate, sheet.rate_rounding)
    series = Series(values, rate, signal.unit, runs)
    return series if is_export(sheet) else _without_losses(sheet, signal, series)


def _is_first_channels(sheet: Sheet, time: Column | None) -> bool:
    """Whether this is LabVIEW's single column of times, which holds for its first channel."""
    return [c for c in sheet.columns if c.name == "X_Value"] == [time]


def _at_one_rate(sheet: Sheet, signal: Column, rate: float | None) -> Series:
    """Of a signal whose rate changes, the stretches that have the `rate` given."""
    [values] = sheet.take([signal])
    ends = [start for start, _ in signal.rates[1:]] + [len(values)]
    stretches = [(slice(a, b), own) for (a, own), b in zip(signal.rates, ends, strict=True)]
    runs = [run for run, own in stretches if rate and own and not _differ(rate, own)]
    if not rate or not runs:
        parts = [
            f"{run.stop - run.start:,} samples at "
            + (format_quantity(own, "Hz", 7) if own else "no stated rate")
            for run, own in stretches[:_MOST_STRETCHES]
        ]
        raise sheet.error(
            f"the sample rate of {signal} changes ({', then '.join(parts)}): choose one of its "
            "rates with --rate (rate=)"
        )
    left_out = len(values) - sum(run.stop - run.start for run in runs)
    sheet.warn(
        "rows_left_out", f"left out {left_out:,} samples of {signal} that have another rate."
    )
    return _without_losses(sheet, signal, Series(values, rate, signal.unit, runs))


def _without_losses(sheet: Sheet, signal: Column, series: Series) -> Series:
    if not (lost := filled_with_zeros(series.values)):
        return series
    sheet.warn(
        "file_damaged",
        f"{signal} has {sum(part.stop - part.start for part in lost):,} samples in runs of exact "
        f"zeros, the first at {lost[0].start / series.rate:.6g} s. They were taken as lost, and "
        "left out.",
    )
    return series._replace(runs=without(series.runs, lost, len(series.values)))


def _checked_rate(rate: float | None) -> float | None:
    return None if rate is None else checked("rate", rate, 1e-6, 1e12, "Hz")


def _time_of(sheet: Sheet, signal: Column) -> Column | None:
    if named := [column for column in sheet.numeric if column.role == "time"]:
        return sheet.axis_of(signal, named)
    if unread := sheet.having("time"):
        return unread
    rising = [c for c in sheet.numeric if c.number < signal.number and c.rises]
    times = [column for column in rising if not _counts(column)] or rising
    later = [column for column in times[1:] if column.is_evenly_spaced]
    return sheet.axis_of(signal, [times[0], *later]) if times else None


def series_of_recording(
    path: PathLike, recording: Recording, rate: float | None, column: int | None
) -> Series:
    # The same numbering as in its CSV export, where column 1 is t.
    columns = [Column(n, s, SIGNALS[s], getattr(recording, s)) for n, s in enumerate(SIGNALS, 2)]
    sheet = Sheet(path, columns)
    signal = sheet.numbered(2 if column is None else column)
    if (rate := _checked_rate(rate)) and _differ(rate, recording.rate):
        raise sheet.error(
            f"it is a recording, whose sample rate is {format_quantity(recording.rate, 'Hz', 7)}, "
            f"not the {format_quantity(rate, 'Hz', 7)} given: leave out --rate (rate=)"
        )
    rate = _agreed(sheet, rate, recording.rate)
    return Series(sheet.take([signal])[0], rate, signal.unit, recording.runs())


def _signal(sheet: Sheet) -> Column:
    candidates = [column for column in sheet.columns if column.role == "signal"]
    candidates = candidates or [column for column in sheet.columns if column.role == "frequency"]
    # An axis with no heading is told by its rising. The last column with numbers is never one.
    while len(filled := [c for c in candidates if len(c.values)]) > 1 and filled[0].rises:
        candidates.remove(filled[0])
    return sheet.only(candidates, _USUAL_NAMES, "signal")


def _counts(column: Column) -> bool:
    """Whether it holds sample numbers or a clock's ticks, rather than times."""
    values = column.values[np.isfinite(column.values)]
    return column.role == "counter" or (not column.unit and bool(np.all(values % 1 == 0)))


def _from_times(
    sheet: Sheet, time: Column, times: Array, rate: float | None
) -> tuple[float | None, list[slice]]:
    """The rate, given or else found, and the runs."""
    try:
        step, runs = even_steps(times)
    except DataError as error:
        if rate is None:
            raise sheet.error(f"{time} {error}. To ignore it, {_GIVE_RATE}") from None
        sheet.warn("rate_unsure", f"{time} {error}. It was ignored in favour of the rate given.")
        return rate, [slice(0, len(times))]
    if _counts(time):
        return rate, runs
    if seconds := seconds_per(time.unit):
        return _agreed(sheet, rate, float(f"{1 / (step * seconds):.12g}")), runs
    if rate or sheet.rate:
        # A header's rate may be the converter's, before decimation. Times in s settle that.
        ratio = math.log10((sheet.rate or 1) * step) / 3
        if rate or (round(ratio) and abs(ratio - round(ratio)) < 1e-3):
            return rate, runs
    if time.unit:
        raise sheet.error(f"{time} is not in a known unit of time: {_GIVE_RATE}")
    if time.role != "time" and not sheet.rate:
        sheet.warn(
            "rate_unsure", f"{time} was taken as time in seconds. If it is not, {_GIVE_RATE}."
        )
    return float(f"{1 / step:.12g}"), runs


def _differ(given: float, own: float, rounding: float = 0.0) -> bool:
    return abs(given / own - 1) > max(_RATE_TOLERANCE, rounding)


def _agreed(sheet: Sheet, given: float | None, own: float | None, rounding: float = 0.0) -> float:
    if given and own and _differ(given, own, rounding):
        sheet.overruled_rate = own
        sheet.warn(
            "rate_unsure",
            f"its own sample rate, {format_quantity(own, 'Hz', 7)}, was ignored in favour of the "
            f"{format_quantity(given, 'Hz', 7)} given.",
        )
    if rate := given or own:
        return float(f"{rate:.15g}")
    raise sheet.error(f"it has no column of times with a unit, and states no rate: {_GIVE_RATE}")
