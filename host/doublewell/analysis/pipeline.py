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
from .job import Job
from .motion import Estimator
from .oscillator import Oscillator
from .remarks import Remarks
from .result import Analysis
from .series import as_series
from .source import Source
from .spectral.resonance import Resonance
from .statistics.distributions import Distribution, Histogram, VelocityDistribution
from .statistics.switches import Switching
from .statistics.wells import Potential, Wells, fit_wells

_FEW_CORRELATION_TIMES = 20
_FEW_SWITCHES = 20
_SIGNIFICANCE = 3.0
_TRACE_CYCLES = 300
"""Of the band's edge."""
_TRACE_INSTANTS = 2000
_FEWEST_INSTANTS = 100
_NEAR_EQUILIBRIUM = 0.05
_SAME_WELLS = 0.02
_MOST_BLUR = 0.02
"""In σ0²."""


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
    The default is the recording's own calibration. A change of the potential in the record is a
    warning. `cic` says that an array came through the device's decimator, whose droop is undone.
    """
    if isinstance(recording, Recording) and rate is None and runs is None:
        source = Source.of(recording)
    else:
        series = as_series(recording, rate, runs, unit, cic)
        source = Source(series, series.size)
    return _analyze(source, calibration, reference, (f0, q, sigma0))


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
    """Analyse a saved recording of any length in flat memory, or its part `between` two times.

    The other arguments are those of `analyze`.
    """
    with open_recording(path) as stored:
        source = Source.stored(stored, stored.part(between), progress)
        return _analyze(source, calibration, reference, (f0, q, sigma0))


def _analyze(
    source: Source,
    calibration: Calibration | None,
    reference: Recording | Resonance | ArrayLike | None,
    numbers: tuple[float | None, float | None, float | None],
) -> Analysis:
    remarks, series = Remarks(), source.excerpt
    oscillator = _oscillator(source, calibration, reference, numbers, remarks)
    estimator: Estimator
    if source.instants:
        estimator = Instants(oscillator)
        series.at_least(2)
        if source.size < _FEWEST_INSTANTS:
            raise DataError(f"{_FEWEST_INSTANTS} instants are needed, not {source.size}")
    else:
        estimator = Band.choose(series, oscillator)
        series.at_least(4 * estimator.taps)
    job = Job(source, oscillator, estimator)
    positions, speeds, outputs, trace = job.sweep(remarks)
    seconds = speeds.powers[0, 0] / series.rate
    velocity = speeds.distribution(VelocityDistribution, "velocity", job.speed_unit)
    theta, record_error = _theta(velocity.variance, job, remarks)
    if job.memories < _FEW_CORRELATION_TIMES:
        remarks.note(
            f"the record is only {job.memories:.2g} times as long as the energy's memory, "
            f"{format_quantity(job.memory, 's', 2)}, so the errors are themselves rough"
        )
    wells, switching = _wells(job, positions, speeds, outputs, remarks)
    if wells and theta and abs(theta - 1) > max(_SIGNIFICANCE * theta.error, _NEAR_EQUILIBRIUM):
        remarks.note(
            "θ is not 1. Unless a hotter or colder bath was meant, the motion is not in "
            "equilibrium, and the wells that it shows are not quite those of the force"
        )
    shown = _TRACE_INSTANTS if source.instants else _TRACE_CYCLES * series.rate / estimator.edge
    return Analysis(
        theta=theta,
        theta_record_error=record_error,
        position=positions.distribution(Distribution, "position", job.length_unit),
        velocity=velocity,
        potential=Potential.of(positions, job.length_unit, wells),
        wells=wells,
        switching=switching,
        band=estimator.edge,
        seconds=seconds,
        notes=tuple(remarks.notes),
        x_corrected=_corrected_by(source, oscillator),
        _trace=_excerpt(trace, round(shown), wells),
        _rate=series.rate,
    )


def _oscillator(
    source: Source,
    calibration: Calibration | None,
    reference: Recording | Resonance | ArrayLike | None,
    numbers: tuple[float | None, float | None, float | None],
    remarks: Remarks,
) -> Oscillator:
    given = any(number is not None for number in numbers)
    if given + (calibration is not None) + (reference is not None) > 1:
        raise SettingError("give only one of a calibration, a reference, and sigma0 with f0")
    head = source.head
    settings, own = (head.settings, head.calibration) if head is not None else ({}, None)
    offset, corrected = settings.get("input_offset", 0.0), bool(settings.get("x_corrected"))
    if reference is not None:
        oscillator = Oscillator.measured(reference, source.excerpt, offset)
        boost = float(np.abs(own.input_stage(own.f0))) ** 2 if own and corrected else 1.0
        if abs(boost - 1) > 0.01:
            remarks.warn(
                "uncorrected",
                f"x is corrected for the input stage, and the reference is not: θ is {boost:.3g} "
                "times too low. Use the recording's calibration",
            )
        return oscillator
    if (calibration := calibration if calibration is not None or given else own) is None:
        return Oscillator.given(*numbers)
    oscillator = Oscillator.calibrated(calibration, offset, corrected=corrected or head is None)
    if head is None and oscillator.detector.distorts:
        remarks.warn(
            "uncorrected",
            "the calibration knows of a curved detector or an input stage, and these samples do "
            "not say whether they are corrected for it: they were taken as they are",
        )
    return oscillator


def _corrected_by(source: Source, oscillator: Oscillator) -> Literal["device", "analysis"] | None:
    if source.head is not None and source.head.settings.get("x_corrected"):
        return "device"
    return "analysis" if oscillator.detector.distorts and not oscillator.detector.undone else None


def _excerpt(x: Array, length: int, wells: Wells | None) -> Array:
    """`length` samples, around a switch if there is one."""
    start = 0
    if wells:
        right = x > wells.centre + wells.x0
        start = max(0, min(int(np.argmax(right != right[0])) - length // 2, len(x) - length))
    return x[start : start + length].copy()


def _theta(variance: Estimate, job: Job, remarks: Remarks) -> tuple[Estimate | None, float | None]:
    """θ from the `variance` of the velocity, and the record's share of its error."""
    f0, sigma0 = job.oscillator.f0, job.oscillator.sigma0
    if not (f0 and sigma0):
        remarks.note("θ needs σ0 and f0: give them, a calibration, or a feedback-off reference")
        return None, None
    if (excess := job.estimator.excess(f0, sigma0, remarks)) is None:
        return None, None
    theta, record = variance - excess, variance.error
    # The scatter between blocks is itself uncertain, and the bath's own share of it is known.
    if job.memories < 10 * _FEW_CORRELATION_TIMES:
        chance = mean_variance(job.memories) + job.source.instants * 2 / job.source.size
        bath = math.sqrt(chance * max(theta, theta**2))
        record = max(record if job.memories > _FEW_CORRELATION_TIMES else 0.0, bath)
    scale = 2 * theta * math.hypot(sigma0.error / sigma0, f0.error / f0)
    return Estimate(theta, math.hypot(record, scale, excess.error)), record


def _wells(
    job: Job, positions: Histogram, speeds: Histogram, outputs: Switching | None, remarks: Remarks
) -> tuple[Wells | None, Switching | None]:
    switching, wells = outputs, None
    if outputs:
        if 0 < outputs.left_fraction < 1:
            wells = fit_wells(positions, job.length_unit, ["parabolic"])
    elif not _is_harmonic(positions, speeds):
        wells = _visible_wells(positions, job.length_unit, job.source.head)
    if job.source.instants:
        switching = None
        remarks.note("single instants do not show how often it switches: capture a burst for that")
    elif wells and not outputs:
        switching = job.crossings(wells.centre + wells.x0)
    if wells is None:
        remarks.note("the positions do not show two wells, so there is no barrier to fit")
    elif switching and switching.count < _FEW_SWITCHES:
        remarks.note(f"with only {switching.count} switches, the barrier and the step are rough")
    if sigma0 := job.oscillator.sigma0:
        blur = job.estimator.blur() / sigma0**2
        if blur > _MOST_BLUR:
            remarks.warn(
                "blurred",
                f"noise, tones or other modes blur the position by {math.sqrt(blur):.2g} σ0, "
                "which changes the shape of the potential that it shows",
            )
        wells = wells and wells._widened(math.hypot(sigma0.error / sigma0, blur), 2 * blur)
    if wells and outputs and job.source.head is not None:
        _compare_with_force(wells, job.source.head, job.oscillator, remarks)
    return wells, switching


def _compare_with_force(
    wells: Wells, recording: Recording, oscillator: Oscillator, remarks: Remarks
) -> None:
    """Heating at one speed and cooling at another can leave θ near 1, and the density wrong."""
    if not (recording.calibration and oscillator.sigma0):
        return
    gain = recording.calibration.gain
    x1 = abs(recording.settings["v1"] * gain) / oscillator.sigma0
    error = math.hypot(wells.x1.error, x1 * gain.error / gain)
    if abs(wells.x1 - x1) > max(_SIGNIFICANCE * error, _SAME_WELLS * x1):
        remarks.note(
            f"the force puts the wells at ±{x1:.3g} σ0, unlike the positions: the motion is not "
            "in equilibrium, or the calibration no longer holds"
        )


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
