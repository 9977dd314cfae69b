"""From a record to its potential, temperature and switching."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..model.calibration import Calibration
from ..recording.reader import open_recording
from ..recording.recording import Recording
from ..support.arrays import Array
from ..support.errors import DataError, SettingError
from ..support.estimate import Estimate
from ..support.files import PathLike
from ..support.progress import Progress
from ..support.units import format_quantity
from ..theory.temperature import mean_variance
from .band import Band
from .instants import Instants
from .notes import Notes
from .oscillator import Oscillator
from .passes import Passes
from .result import Analysis
from .samples import Samples
from .series import as_series
from .spectral.resonance import Resonance
from .statistics.distributions import Distribution, Histogram, VelocityDistribution
from .statistics.landscape import Landscape, landscape_of
from .statistics.shapes import NoShapeError, visible_shapes
from .statistics.switches import Switching
from .statistics.wells import Wells, fit_wells, potential_of

_FEW_CORRELATION_TIMES = 20
"""In a shorter record, the jackknife's fewest blocks are under 2.5 correlation times each."""
_FEW_SWITCHES = 20
"""Fewer cannot be counted to better than about a quarter."""
_SIGNIFICANCE = 3.0
"""Standard errors, which chance exceeds 0.3 % of the time."""
_TRACE_CYCLES = 300
"""Of the band's edge, in a plot. More would show more switches, and blur the single swings."""
_TRACE_INSTANTS = 2000
"""The same for instants."""
_FEWEST_INSTANTS = 100
"""They give θ to √(2/n), or 14 %."""
_NEAR_EQUILIBRIUM = 0.05
"""A θ this near to 1 gets no note, however small its error."""
_SAME_WELLS = 0.02
"""Nor do wells that are this near to the force's, as a share of x1."""
_MOST_BLUR = 0.02
"""In σ0². It adds 4 % to the error of energies; more than that is a warning."""
_NARROW_HUMP = 0.1
"""The highest hump's share of the variance, for two equal wells that are six widths apart."""
_BROAD_HUMP = 0.5
"""It is 1 for a Gaussian, and small for the horns of a steady swing."""
_MOST_MISCOUNT = 0.02
"""Of the switches: the usual band at Q = 2. More is borne only within half their error."""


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
    """Find the potential, θ and the rates of a record.

    θ needs the free oscillator's σ0 and f0. Give one of `calibration`, `reference`, or `sigma0`
    with `f0`. The default is the recording's own calibration.

    Args:
        recording: A recording, or an array of positions in `unit`.
        rate: An array's samples per second.
        reference: A record taken with the feedback off, or its fit. An array is taken to be
            sampled as `recording` is.
        sigma0: The free oscillator's rms amplitude, in `unit`.
        f0: Its resonance frequency in Hz.
        q: Its quality factor, if it is known.
        runs: The slices of an array that hold no gap. By default, all of it.
        unit: The unit of an array.
        cic: Whether an array came through the device's decimator, whose droop is then undone.

    Raises:
        DataError: If the record is too short, constant or not finite.
    """
    if isinstance(recording, Recording) and rate is None and runs is None:
        samples = Samples.of(recording)
    else:
        series = as_series(recording, rate, runs, unit, cic)
        samples = Samples(series, series.size)
    return _analyze(samples, calibration, reference, (f0, q, sigma0))


def analyze_file(
    path: PathLike,
    *,
    between: tuple[float, float] | None = None,
    calibration: Calibration | None = None,
    reference: Recording | Resonance | ArrayLike | None = None,
    sigma0: float | None = None,
    f0: float | None = None,
    q: float | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Do as `analyze` does, for a saved recording of any length, in constant memory.

    Args:
        between: The part to take, as two times in s on the recording's axis.
        reference: A record taken with the feedback off, or its fit.
        sigma0: The free oscillator's rms amplitude in V.
        f0: Its resonance frequency in Hz.
        q: Its quality factor, if it is known.
    """
    with open_recording(path) as stored:
        samples = Samples.stored(stored, stored.part(between), progress)
        return _analyze(samples, calibration, reference, (f0, q, sigma0))


def _analyze(
    samples: Samples,
    calibration: Calibration | None,
    reference: Recording | Resonance | ArrayLike | None,
    numbers: tuple[float | None, float | None, float | None],
) -> Analysis:
    notes, series = Notes(), samples.excerpt
    oscillator = _oscillator(samples, calibration, reference, numbers, notes)
    estimator: Band | Instants
    if samples.instants:
        estimator = Instants(oscillator)
        series.at_least(2)
        if samples.size < _FEWEST_INSTANTS:
            raise DataError(f"{_FEWEST_INSTANTS} instants are needed, not {samples.size}")
    else:
        estimator = Band.choose(series, oscillator)
        series.at_least(4 * estimator.taps)
    passes = Passes(samples, oscillator, estimator)
    positions, speeds, outputs, trace = passes.histograms(notes)
    seconds = speeds.powers[0, 0] / series.rate
    velocity = speeds.distribution(VelocityDistribution, "velocity", passes.speed_unit)
    theta, record_error = _theta(velocity.variance, passes, notes)
    if passes.correlation_times < _FEW_CORRELATION_TIMES:
        notes.append(
            f"the record is only {passes.correlation_times:.2g} times as long as the energy's "
            f"correlation time, {format_quantity(passes.correlation_time, 's', 2)}, so the errors "
            "are themselves rough"
        )
    wells, landscape = _shapes(passes, positions, speeds, outputs, notes)
    landscape, switching = _rates(passes, wells, landscape, outputs, velocity.variance, notes)
    if wells:
        _note_equilibrium(theta, _force_mismatch(wells, passes), notes)
    shown = _TRACE_INSTANTS if samples.instants else _TRACE_CYCLES * series.rate / estimator.edge
    return Analysis(
        theta=theta,
        theta_record_error=record_error,
        position=positions.distribution(Distribution, "position", passes.length_unit),
        velocity=velocity,
        potential=potential_of(
            positions, passes.length_unit, landscape._energy if landscape else None
        ),
        wells=wells,
        landscape=landscape,
        switching=switching,
        band=estimator.edge,
        seconds=seconds,
        notes=tuple(notes),
        x_corrected=_corrected_by(samples, oscillator),
        _trace=_excerpt(trace, round(shown), wells),
        _rate=series.rate,
    )


def _oscillator(
    samples: Samples,
    calibration: Calibration | None,
    reference: Recording | Resonance | ArrayLike | None,
    numbers: tuple[float | None, float | None, float | None],
    notes: Notes,
) -> Oscillator:
    given = any(number is not None for number in numbers)
    if given + (calibration is not None) + (reference is not None) > 1:
        raise SettingError("give only one of a calibration, a reference, and sigma0 with f0")
    head = samples.head
    settings, own = (head.settings, head.calibration) if head is not None else ({}, None)
    offset, corrected = settings.get("input_offset", 0.0), bool(settings.get("x_corrected"))
    if reference is not None:
        oscillator = Oscillator.measured(reference, samples.excerpt, offset)
        boost = float(np.abs(own.input_stage(own.f0))) ** 2 if own and corrected else 1.0
        if abs(boost - 1) > 0.01:
            notes.warn(
                "uncorrected",
                f"x is corrected for the input stage, and the reference is not: θ is {boost:.3g} "
                "times too low. Use the recording's calibration",
            )
        return oscillator
    if (calibration := calibration if calibration is not None or given else own) is None:
        return Oscillator.given(*numbers)
    oscillator = Oscillator.calibrated(calibration, offset, corrected=corrected or head is None)
    if head is None and oscillator.detector.distorts:
        notes.warn(
            "uncorrected",
            "the calibration knows of a curved detector or an input stage, and these samples do "
            "not say whether they are corrected for it: they were taken as they are",
        )
    return oscillator


def _corrected_by(samples: Samples, oscillator: Oscillator) -> Literal["device", "analysis"] | None:
    if samples.head is not None and samples.head.settings.get("x_corrected"):
        return "device"
    return "analysis" if oscillator.detector.distorts and not oscillator.detector.undone else None


def _excerpt(x: Array, length: int, wells: Wells | None) -> Array:
    """`length` samples, around a switch if there is one."""
    start = 0
    if wells:
        right = x > wells.centre + wells.x0
        start = max(0, min(int(np.argmax(right != right[0])) - length // 2, len(x) - length))
    return x[start : start + length].copy()


def _theta(
    variance: Estimate, passes: Passes, notes: Notes
) -> tuple[Estimate | None, float | None]:
    """θ from the `variance` of the velocity, and the record's share of its error."""
    f0, sigma0 = passes.oscillator.f0, passes.oscillator.sigma0
    if not (f0 and sigma0):
        notes.append("θ needs σ0 and f0: give them, a calibration, or a feedback-off reference")
        return None, None
    if (excess := passes.estimator.excess(f0, sigma0, notes)) is None:
        return None, None
    theta, record = variance - excess, variance.error
    # The scatter between blocks is itself uncertain, and the bath's own share of it is known.
    if passes.correlation_times < 10 * _FEW_CORRELATION_TIMES:
        chance = mean_variance(passes.correlation_times)
        if passes.samples.instants:
            chance += 2 / passes.samples.size
        bath = math.sqrt(chance * max(theta, theta**2))
        record = max(record if passes.correlation_times > _FEW_CORRELATION_TIMES else 0.0, bath)
    scale = 2 * theta * math.hypot(sigma0.error / sigma0, f0.error / f0)
    return Estimate(theta, math.hypot(record, scale, excess.error)), record


def _shapes(
    passes: Passes, positions: Histogram, speeds: Histogram, outputs: Switching | None, notes: Notes
) -> tuple[Wells | None, Landscape | None]:
    """The fit of just two wells, and that of however many there are."""
    wells = landscape = None
    unit, head = passes.length_unit, passes.samples.head
    settings = head.settings if head is not None else {}
    if outputs:
        if 0 < outputs.left_fraction < 1:
            wells = fit_wells(positions, unit, ["parabolic"])
    elif passes.threshold is not None:
        if positions.edges[0] < passes.threshold < positions.edges[-1]:
            wells = fit_wells(positions, unit, ["parabolic"])
    elif settings.get("enabled", True) and not _is_harmonic(positions, speeds):
        try:
            table = bool(settings.get("table"))
            wells, landscape = visible_shapes(positions, passes.noise(), unit, table=table)
        except NoShapeError as error:
            notes.warn(error.kind, str(error))
            return None, None
    if wells:
        landscape = landscape_of(wells, positions, unit)
    elif landscape is None:
        notes.append("the positions do not show two wells, so there is no barrier to fit")
    if sigma0 := passes.oscillator.sigma0:
        blur = passes.estimator.blur() / sigma0**2
        if blur > _MOST_BLUR:
            notes.warn(
                "blurred",
                f"noise, tones or other modes blur the position by {math.sqrt(blur):.2g} σ0, "
                "which changes the shape of the potential that it shows",
            )
        shares = math.hypot(sigma0.error / sigma0, blur), 2 * blur
        return wells and wells._widened(*shares), landscape and landscape._widened(*shares)
    return wells, landscape


def _rates(
    passes: Passes,
    wells: Wells | None,
    landscape: Landscape | None,
    outputs: Switching | None,
    speed_variance: float,
    notes: Notes,
) -> tuple[Landscape | None, Switching | None]:
    """The `landscape` with its passages, and the switches."""
    if passes.samples.instants:
        notes.append("single instants do not show how often it switches: capture a burst for that")
        return landscape, None
    threshold = None if outputs else passes.threshold
    if threshold is None and wells and not outputs:
        threshold = wells.centre + wells.x0
    switching = outputs
    if landscape or threshold is not None:
        bottoms = [well.position for well in landscape.wells] if landscape else []
        passages, crossings = passes.count(bottoms, threshold)
        landscape, switching = landscape and landscape._counted(passages), outputs or crossings
    if wells and switching and switching.count < _FEW_SWITCHES:
        notes.append(f"with only {switching.count} switches, the barrier and the step are rough")
    if passes.threshold is None and switching and switching.count:
        allowed = max(_MOST_MISCOUNT, switching.rate.error / switching.rate / 2)
        if passes.miscount(speed_variance) > allowed:
            notes.append(
                "the friction is too strong, or the samples too slow or too noisy, to see every "
                "crossing of the barrier's top: there is no switch rate, and the passage rate holds"
            )
            return landscape, None
    return landscape, switching


def _force_mismatch(wells: Wells, passes: Passes) -> str | None:
    """What to say, if the wells are not where a comparator's force puts them."""
    recording, sigma0 = passes.samples.head, passes.oscillator.sigma0
    if recording is None or passes.threshold is None or not (recording.calibration and sigma0):
        return None
    gain = recording.calibration.gain
    x1 = abs(recording.settings["v1"] * gain) / sigma0
    error = math.hypot(wells.x1.error, x1 * gain.error / gain)
    if abs(wells.x1 - x1) > max(_SIGNIFICANCE * error, _SAME_WELLS * x1):
        return (
            f"the force puts the wells at ±{x1:.3g} σ0, unlike the positions: the motion is not "
            "in equilibrium, or the calibration no longer holds"
        )
    return None


def _note_equilibrium(theta: Estimate | None, mismatch: str | None, notes: Notes) -> None:
    if theta and abs(theta - 1) > max(_SIGNIFICANCE * theta.error, _NEAR_EQUILIBRIUM):
        if mismatch:  # At such a θ, it is to be expected.
            notes.append(mismatch)
        notes.append(
            "θ is not 1. Unless a hotter or colder bath was meant, the motion is not in "
            "equilibrium, and the wells that it shows are not quite those of the force"
        )
    elif mismatch:
        # Heating at one speed and cooling at another can leave θ near 1, and the density wrong.
        notes.warn("not_in_equilibrium", mismatch)


def _is_harmonic(positions: Histogram, speeds: Histogram) -> bool:
    """Whether x and v are distributed alike, as they are in one parabola.

    That holds however the amplitude varies, whereas a steady swing has two humps in x alone.
    """
    # After few hops the moments are unsure, though the wells are plain.
    x, v = (each.hump_variance() / each.moments()[1][0] for each in (positions, speeds))
    if x < _NARROW_HUMP < _BROAD_HUMP < v:
        return False
    differences = np.subtract(positions.moments()[2:], speeds.moments()[2:]).T
    return not np.any(
        np.abs(differences[0]) > _SIGNIFICANCE * positions.jackknife.error(differences)
    )
