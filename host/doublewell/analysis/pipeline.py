"""From a record to its potential, temperature and switching."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SettingError
from ..estimate import Estimate
from ..recording.recording import Recording
from ..state.calibration import Calibration
from ..theory.temperature import mean_variance
from ..units import format_quantity
from .band import LOWEST_EDGE, Band
from .oscillator import Oscillator
from .result import Analysis
from .series import Array, Series, as_series
from .spectral.resonance import Resonance
from .statistics.blocks import Blocks, correlation_time
from .statistics.distributions import Distribution, Histogram, VelocityDistribution
from .statistics.switches import Switching
from .statistics.wells import Potential, Wells, fit_wells

_FEW_CORRELATION_TIMES = 20
_FEW_SWITCHES = 20
_SIGNIFICANCE = 3.0
_TRACE_CYCLES = 300
"""Of the band's edge."""


def analyze(
    recording: Recording | ArrayLike,
    rate: float | None = None,
    *,
    calibration: Calibration | None = None,
    reference: Recording | Resonance | ArrayLike | None = None,
    sigma0: float | None = None,
    f0: float | None = None,
    q: float | None = None,
    runs: Sequence[slice] | None = None,
    unit: str = "V",
    cic: bool = False,
) -> Analysis:
    """Analyse a recording, or positions in `unit` at `rate` per second with gap-free `runs`.

    θ needs the free oscillator's σ0 and f0. Give one of `calibration`, a `reference` taken with
    the feedback off (or its fit), or `sigma0` (in `unit`) and `f0` (Hz) with `q` if it is known.
    The default is the recording's own calibration. The potential must not change in the record.
    `cic` says that an array came through the device's decimator, whose droop is then undone.
    """
    series = as_series(recording, rate, runs, unit, cic)
    device = recording if isinstance(recording, Recording) else None
    oscillator = _oscillator(device, series, calibration, reference, (f0, q, sigma0))
    band = Band.choose(series, oscillator)
    series.at_least(4 * band.taps)
    notes = _faults(device) if device is not None else []

    length, length_unit = (oscillator.sigma0, "σ0") if oscillator.sigma0 else (1.0, series.unit)
    speed, speed_unit = 1.0, f"{series.unit or 1}/s"
    if oscillator.sigma0 and oscillator.f0:
        speed, speed_unit = math.tau * oscillator.f0 * oscillator.sigma0, "σ0·ω0"

    v = _rescaled(band.velocity(), 0.0, speed)
    seconds = sum(map(len, v)) / series.rate
    if oscillator.q and oscillator.f0:
        memory = oscillator.q / (math.tau * oscillator.f0)
    else:
        memory = correlation_time(v, series.rate)
    blocks = Blocks.of(seconds / memory)
    speeds = Histogram.of(v, blocks)
    velocity = speeds.distribution(VelocityDistribution, "velocity", speed_unit)
    del v
    theta, record_error = _theta(velocity.variance, band, seconds / memory, notes)
    if seconds < _FEW_CORRELATION_TIMES * memory:
        notes.append(
            f"the record is only {seconds / memory:.2g} times as long as the energy's memory, "
            f"{format_quantity(memory, 's', 2)}, so the errors are themselves rough"
        )

    x = _rescaled(band.position(), oscillator.rest, length)
    histogram = Histogram.of(x, blocks)
    switching = None
    if device is not None and _is_comparator(device):
        switching = _output_switching(device, blocks)
        saw_both = 0 < switching.left_fraction < 1
        wells = fit_wells(histogram, length_unit, ["parabolic"]) if saw_both else None
    else:
        wells = (
            None
            if _is_harmonic(histogram, speeds)
            else _visible_wells(histogram, length_unit, device)
        )
        if wells:
            switching = Switching.of(x, series.rate, wells.centre + wells.x0, blocks)
    if wells is None:
        notes.append("the positions do not show two wells, so there is no barrier to fit")
    elif switching and switching.count < _FEW_SWITCHES:
        notes.append(f"with only {switching.count} switches, the barrier and the step are rough")
    if wells and oscillator.sigma0:
        wells = wells._in_uncertain_unit(oscillator.sigma0.error / oscillator.sigma0)

    return Analysis(
        theta=theta,
        theta_record_error=record_error,
        position=histogram.distribution(Distribution, "position", length_unit),
        velocity=velocity,
        potential=Potential.of(histogram, length_unit, wells),
        wells=wells,
        switching=switching,
        band=band.edge,
        seconds=seconds,
        notes=tuple(notes),
        _trace=_excerpt(max(x, key=len), round(_TRACE_CYCLES * series.rate / band.edge), wells),
        _rate=series.rate,
    )


def _oscillator(
    device: Recording | None,
    series: Series,
    calibration: Calibration | None,
    reference: Recording | Resonance | ArrayLike | None,
    numbers: tuple[float | None, float | None, float | None],
) -> Oscillator:
    given = any(number is not None for number in numbers)
    if given + (calibration is not None) + (reference is not None) > 1:
        raise SettingError("give only one of a calibration, a reference, and sigma0 with f0")
    offset = device.settings.get("input_offset", 0.0) if device is not None else 0.0
    if reference is not None:
        return Oscillator.measured(reference, series, offset)
    if calibration is None and device is not None and not given:
        calibration = device.calibration
    if calibration is None:
        return Oscillator.given(*numbers)
    return Oscillator.calibrated(calibration, offset)


def _faults(recording: Recording) -> list[str]:
    notes = []
    if recording.lost:
        notes.append(f"{recording.lost:,} samples were lost; nothing is computed across a gap")
    if flags := sorted(recording.flags - {"samples_lost"}):
        notes.append(f"the device reported {', '.join(flags)}, which may bias every result")
    if len(recording.marks):
        notes.append("a protocol was running: these are averages over a changing potential")
    return notes


def _rescaled(pieces: list[Array], origin: float, scale: float) -> list[Array]:
    for piece in pieces:
        piece -= origin
        piece /= scale
    return pieces


def _excerpt(x: Array, length: int, wells: Wells | None) -> Array:
    """`length` samples, around a switch if there is one."""
    start = 0
    if wells:
        right = x > wells.centre + wells.x0
        start = max(0, min(int(np.argmax(right != right[0])) - length // 2, len(x) - length))
    return x[start : start + length].copy()


def _theta(
    variance: Estimate, band: Band, correlation_times: float, notes: list[str]
) -> tuple[Estimate | None, float | None]:
    """θ from the `variance` of the velocity in the band, and the record's share of its error."""
    f0, sigma0 = band.oscillator.f0, band.oscillator.sigma0
    if not (f0 and sigma0):
        notes.append("θ needs σ0 and f0: give them, a calibration, or a feedback-off reference")
        return None, None
    if band.edge < LOWEST_EDGE * f0:
        notes.append(f"θ needs at least 6.25 samples a period, not {band.series.rate / f0:.3g}")
        return None, None
    excess, excess_error = np.divide(band.excess(f0, sigma0), (math.tau * f0 * sigma0) ** 2)
    theta = variance - excess
    # The scatter between blocks is itself uncertain, and the bath's own share of it is known.
    bath = math.sqrt(mean_variance(correlation_times) * max(theta, theta**2))
    record = variance.error
    if correlation_times < 10 * _FEW_CORRELATION_TIMES:
        record = max(record if correlation_times > _FEW_CORRELATION_TIMES else 0.0, bath)
    scale = 2 * theta * math.hypot(sigma0.error / sigma0, f0.error / f0)
    return Estimate(theta, math.hypot(record, scale, excess_error)), record


def _is_comparator(recording: Recording) -> bool:
    settings = recording.settings
    return bool(settings.get("enabled") and settings.get("v1") and not settings.get("table"))


def _output_switching(recording: Recording, blocks: Blocks) -> Switching:
    """The comparator's own switches, which noise in the position cannot add to."""
    output, settings = recording.output, recording.settings
    low, high = output.min(), output.max()
    stuck = high - low < 0.1 * abs(settings["v1"])
    middle = settings.get("output_offset", 0.0) if stuck else (low + high) / 2
    right = math.copysign(1, settings["v1"])
    pieces = [right * output[run] for run in recording.runs()]
    return Switching.of(pieces, recording.rate, right * middle, blocks)


def _is_harmonic(positions: Histogram, speeds: Histogram) -> bool:
    """Whether x and v are distributed alike, as they are in one parabola.

    That holds however the amplitude varies, whereas a steady swing has two humps in x alone.
    """
    differences = np.subtract(positions.moments()[2:], speeds.moments()[2:]).T
    return not np.any(np.abs(differences[0]) > _SIGNIFICANCE * positions.blocks.error(differences))


def _visible_wells(histogram: Histogram, unit: str, device: Recording | None) -> Wells | None:
    """Two wells, if the positions alone show that there are two."""
    settings = device.settings if device is not None else {}
    if not settings.get("enabled", True):
        return None
    wells = fit_wells(histogram, unit, ["smooth"] + ["parabolic"] * (not settings.get("table")))
    if wells is None:
        return None
    if wells.shape == "parabolic":
        size, error = wells.x1 - abs(wells.x0), math.hypot(wells.x1.error, wells.x0.error)
    else:
        size, error = wells.barrier - abs(wells.energy_step) / 2, wells.barrier.error
    return wells if size > _SIGNIFICANCE * error else None
