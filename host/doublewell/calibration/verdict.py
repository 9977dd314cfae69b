"""Whether the model fits, and if it does not, the likely cause."""

import math
from dataclasses import dataclass

import numpy as np

from ..analysis.spectral.residuals import Misfit
from ..model.calibration import Calibration
from ..model.parts import FitData
from ..support.arrays import Array, ComplexArray
from ..support.errors import CalibrationError
from ..support.estimate import Estimate
from ..support.least_squares import Fit
from ..support.units import format_quantity
from .evidence import Evidence
from .plant_fit import SIGNIFICANT
from .plant_model import response

_POOR = 1.5
"""Less misfit than this, however significant, only widens the errors."""
_POOR_SPECTRUM, _SPECTRUM_ALLOWANCE = 3.0, 0.04
_HOPELESS = 0.1
"""The share by which the tones up to 3·f0 may miss the model."""
_FASTEST_DRIFT = 0.3 / 60
"""Of the gain, per second."""
_CLOSE = 2.0
_FAINT = 0.02


@dataclass(frozen=True)
class Verdict:
    misfit: Estimate
    widening: float
    """For the covariance."""
    warnings: list[str]
    refusal: CalibrationError | None
    data: FitData


def judge(evidence: Evidence, plant: Fit) -> Verdict:
    points = evidence.plant_fit.points(plant.values)
    pulls, frequency, tone = points.pulls(plant.values), points.harmonics.frequency, points.tone
    fitted = sum(not name.startswith(("f_", "log_damping_")) for name in plant.values)
    everything = _misfit(pulls[points.telling], fitted)
    tones = _misfit(pulls[tone], fitted)
    products, idle = _misfit(pulls[points.telling & ~tone]), _misfit(pulls[~points.telling])
    misfit = max([everything, *(m for m in (tones, products) if not m[0].good)], key=_size)
    warnings, refusal = [], None

    # The same tone at different times tells a plant that changes from a model that is wrong.
    model = response(plant.values, frequency[tone])
    unit = points.harmonics.predicted(plant.values)[tone]
    misses, weights = (pulls * points.error)[tone] / unit, np.abs(unit / points.error[tone]) ** 2
    places, first, which = np.unique(frequency[tone], return_index=True, return_inverse=True)
    weight = np.bincount(which, weights)
    miss = (
        np.bincount(which, weights * misses.real) + 1j * np.bincount(which, weights * misses.imag)
    ) / weight
    steady = _misfit((misses - miss[which]) * np.sqrt(weights), 2 * len(places))
    if _is_poor(tones):
        worst = int(np.argmax(weight * np.abs(miss) ** 2))
        size = f"{100 * abs(miss[worst]):.2g} % at {format_quantity(places[worst], 'Hz', 3)}"
        if _is_poor(products) and _size(products) > _size(tones) / 30:
            cause = _NONLINEAR
        elif _is_poor(steady) or _jumped(plant):
            cause = _CHANGED
        else:
            cause = (
                f"the response misses the model by {size}. A filter, or a driven resonance that "
                "shows no thermal motion, is the likely cause: look at `response()`"
            )
        warnings.append(f"{cause} (misfit {_size(tones):.3g})")
        low = frequency[tone] < 3 * plant.values["f0"]
        if np.average(np.abs(misses[low]), weights=np.sqrt(weights[low])) > _HOPELESS:
            refusal = CalibrationError(f"the model does not fit at all: {cause}")
    elif poor := [each for each in (products, idle) if _is_poor(each)]:
        warnings.append(f"{_NONLINEAR} (misfit {_size(max(poor, key=_size)):.3g})")
    elif _jumped(plant):
        warnings.append(f"{_CHANGED} (the gain by {plant.values['gain_drift']:+.1%} a second)")

    spectrum, noisy = _spectrum(evidence)
    data = FitData(
        tone_f=places,
        response=model[first] * (1 + miss),
        response_error=np.abs(model[first]) / np.sqrt(weight),
        product_f=frequency[points.telling & ~tone],
        product_pulls=pulls[points.telling & ~tone],
        **spectrum,
    )
    widening = max(_size(misfit), 1.0) if not misfit[0].good else 1.0
    size_and_error = Estimate(_size(misfit), math.sqrt(2 / misfit[1]))
    return Verdict(size_and_error, widening, warnings or noisy, refusal, data)


def _jumped(plant: Fit) -> bool:
    """Over a few records, a step in the gain passes for a drift that is faster than any bench's."""
    if "gain_drift" not in plant.values:
        return False
    return abs(plant.values["gain_drift"]) > _FASTEST_DRIFT + 3 * plant.error("gain_drift")


_CHANGED = (
    "the response changed during the calibration, and not as a steady drift would. "
    "Let the bench settle, and look for a loose cable or a wandering beam"
)
_NONLINEAR = (
    "the drive makes harmonics that no smooth curvature of the actuator or the detector "
    "explains. A detector or an amplifier that saturates, or a piezo's hysteresis, is the "
    "likely cause: lower max_drive"
)


def cautions(found: Calibration, *, chosen: bool) -> list[str]:
    """What was measured well enough, and the loop will still not handle."""
    warnings = []
    if found.spring_cube and (found.spring_cube / found.spring_cube.error) ** 2 > SIGNIFICANT / 2:
        change = 100 * 25 * found.spring_cube * found.sigma0**2
        warnings.append(
            f"the spring is not linear: its force is {change:+.2g} % off at 5 σ0. The feedback "
            "takes it to be linear, so potentials and θ will be off by more than their errors"
        )
    for mode in found.modes:
        if 1 / _CLOSE < mode.f / found.f0 < _CLOSE and mode.sigma > _FAINT:
            advice = "" if chosen else " `f0_near` picks the one to control."
            warnings.append(
                f"another mode, of {mode.sigma:.2g} σ0 at {format_quantity(mode.f, 'Hz', 4)}, is "
                f"close to the one at {format_quantity(found.f0, 'Hz', 4)}. The feedback tells "
                f"them apart only slowly, so θ may be off by more than its stated error.{advice}"
            )
    return warnings


def _spectrum(evidence: Evidence) -> tuple[dict[str, Array], list[str]]:
    """The spectrum that is widest and then best known, and a warning if any misses the model."""
    fit, values = evidence.noise_fit, evidence.noise.values
    shown: dict[str, Array] = {}
    worst, warnings = _POOR_SPECTRUM, []
    for source in sorted(fit.spectra, key=lambda s: (s.sampling.rate, s.count * s.samples)):
        pool = fit.pooled(values, source)
        expected = fit.expected(values, source, pool.frequency)
        ratio, weight, frequency = (
            a[~pool.core] for a in (pool.power / expected, pool.weight, pool.frequency)
        )
        misfit = Misfit.of(ratio, weight, 0, _SPECTRUM_ALLOWANCE)
        if not misfit.good and misfit.value > worst and misfit.worst:
            worst, part = misfit.value, misfit.worst
            excess = np.average(ratio[part], weights=weight[part])
            place = format_quantity(float(np.median(frequency[part])), "Hz", 3)
            warnings = [
                f"the noise near {place} is {excess:.2g} times the model's. Vibration, "
                "interference or a wandering f0 is the likely cause, and σ0 and the floor may be "
                f"off by more than their errors (misfit {worst:.3g})"
            ]
        if not shown or pool.weight.sum() > shown["psd_averages"].sum() / 30:
            shown = {"psd_f": pool.frequency, "psd": pool.power, "psd_model": expected}
            shown["psd_averages"] = pool.weight
    return shown, warnings


def _misfit(pulls: ComplexArray, fitted: int = 0) -> tuple[Misfit, int]:
    """With its degrees of freedom."""
    freedom = max(2 * len(pulls) - fitted, 2)
    return Misfit.of_chi2(float(np.sum(np.abs(pulls) ** 2)), freedom), freedom


def _size(misfit: tuple[Misfit, int]) -> float:
    return misfit[0].value


def _is_poor(misfit: tuple[Misfit, int]) -> bool:
    return not misfit[0].good and _size(misfit) > _POOR
