"""From the fits to a Calibration, and whether that is good enough to stop."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np
from scipy import linalg

from ..contract.timing import output_age
from ..model.calibration import Calibration
from ..model.calibration_file import PARTS, QUANTITIES
from ..model.parts import Correlation, Line, Mode
from ..settings.identity import Identity
from ..settings.settings import Settings
from ..support.arrays import Array
from ..support.errors import SettingError
from ..support.estimate import Estimate
from ..support.least_squares import Fit, Values
from ..theory.temperature import mean_variance
from ..tuning.feedback import Feedback
from ..tuning.observer.design import design_observer
from ..tuning.theta.budget import Cause, observer_budget
from .evidence import Evidence
from .noise_model import mode_numbers, mode_variance
from .plant_model import input_stage

_SIGMA0_PRECISION, _F0_PRECISION, _GAIN_PRECISION = 0.005, 4e-4, 0.004
_UNIT_WELL = Feedback(slope=0.287, step_flux=0.229)
"""The double well of x1 = 1, whose θ the calibration is to secure."""
_NUDGE = 1e-3
_FAINT_ALIAS = 0.025
"""σ0."""
_SAME = {
    "feedthrough": "feedthrough",
    "actuator_curvature": "curvature",
    "detector_square": "square",
    "detector_cube": "cube",
    "spring_cube": "spring_cube",
    "gain_drift": "gain_drift",
    "f0_drift": "f0_drift",
}
"""A calibration's fields that are parameters of the plant as they stand."""


def conclude(evidence: Evidence, plant: Fit, identity: Identity, settings: Settings) -> Calibration:
    noise, rest = evidence.noise, evidence.rest_fit(plant.values)
    age = output_age(identity.sample_period) / identity.clock
    # A damping too small to see counts as its own error.
    unseen = max(plant.error("damping") - plant.values["damping"], 0.0)

    def results(parameters: Array) -> dict[str, float]:
        own, noises, offsets = np.split(
            parameters, np.cumsum([len(plant.values), len(noise.values)])
        )
        values = dict(zip(plant.values, own.tolist(), strict=True))
        resting = dict(zip(("rest", "rest_drift"), rest.values(values) + offsets, strict=False))
        values["damping"] += unseen
        values["delay"] += age
        return resting | _results(values, dict(zip(noise.values, noises, strict=True)), evidence)

    parameters = np.array([*plant.values.values(), *noise.values.values(), *0 * rest.covariance[0]])
    covariance = linalg.block_diag(plant.covariance, noise.covariance, rest.covariance)
    found, nudges = results(parameters), _NUDGE * np.sqrt(np.diag(covariance))
    moved = np.array([list(results(parameters + nudge).values()) for nudge in np.diag(nudges)])
    slopes = (moved - list(found.values())) / nudges[:, None]
    covariance = slopes.T @ covariance @ slopes
    errors = np.sqrt(np.diag(covariance))
    correlation = np.clip(covariance / np.outer(errors, errors), -1, 1)
    kept = [index for index, name in enumerate(found) if name != "inertial_gain"]
    return Calibration(
        **_fields(found, dict(zip(found, errors.tolist(), strict=True)), evidence),
        input_range=settings.input_range,
        output_range=settings.output_range,
        correlation=Correlation(
            tuple(list(found)[index] for index in kept),
            tuple(map(tuple, correlation[np.ix_(kept, kept)].tolist())),
        ),
    )


def shortfall(found: Calibration) -> float:
    """The largest ratio of an error to the one aimed at."""
    return max(
        # More driving does not help σ0 if the spring is not linear.
        0 if found.spring_cube else found.sigma0.error / found.sigma0 / _SIGMA0_PRECISION,
        found.f0.error / found.f0 / _F0_PRECISION,
        found.gain.error / abs(found.gain) / _GAIN_PRECISION,
    )


def theta_shortfall(found: Calibration, identity: Identity) -> float:
    """The same for the θ of a double well."""
    # More time would not help the trim, and a loop too slow for the observer needs no θ.
    with contextlib.suppress(SettingError):
        design = design_observer(found, identity, table=False)
        budget = observer_budget(found, dataclasses.replace(design, trim=0.0), _UNIT_WELL)
        return budget.errors[Cause.CALIBRATION] / min(0.001 * found.q**0.35, 0.01)
    return 0.0


def _other_modes(evidence: Evidence) -> list[int]:
    """By rising frequency. One that shows only as a faint alias is too doubtful to report."""
    noise, band = evidence.noise.values, evidence.quiet[0][0].rate / 2
    least = _FAINT_ALIAS**2 * mode_variance(noise, 0)
    others = sorted(mode_numbers(noise)[1:], key=lambda number: noise[f"f_{number}"])
    return [n for n in others if noise[f"f_{n}"] < band or mode_variance(noise, n) > least]


def _results(plant: Values, noise: Values, evidence: Evidence) -> dict[str, float]:
    """A calibration's values by name, from the parameters of both fits."""

    def restaged(frequency: float) -> float:
        """The noise was fitted with the input stage held fixed, and this lets its error in."""
        f = np.array([frequency])
        return float(np.abs(evidence.stage(f) / input_stage(plant, f))[0] ** 2)

    f0, damping = plant["f0"], plant["damping"]
    variance = math.pi / 2 * f0 * math.exp(noise["log_force_0"]) / damping * restaged(f0)
    quietest = evidence.quiet[0][0].rate / 3
    found = {
        "f0": f0,
        "q": 1 / damping,
        "sigma0": math.sqrt(variance),
        "floor": math.exp(noise["log_floor"]) * restaged(quietest) / variance,
        "gain": plant["gain"],
        "delay": plant["delay"],
        "inertial_gain": plant["gain"] * f0**2,
    }
    found |= {field: plant[name] for field, name in _SAME.items() if name in plant}
    if "log_amplifier" in plant:
        found["amplifier_pole"] = math.exp(plant["log_amplifier"])
    if "boost" in plant:
        pole = math.exp(plant["log_pole"])
        found |= {"input_zero": pole / (1 + plant["boost"]), "input_pole": pole}
    if "corner" in noise:
        found["noise_corner"] = noise["corner"]
    since_the_middle = 1 + plant.get("f0_drift", 0.0) * evidence.end / 2
    for index, number in enumerate(_other_modes(evidence)):
        # A mode that the drive moves is known from the tones as well.
        best = plant if f"gain_{number}" in plant else noise
        share = mode_variance(noise, number) * restaged(best[f"f_{number}"]) / variance
        found[f"modes[{index}].f"] = best[f"f_{number}"] * since_the_middle
        found[f"modes[{index}].q"] = math.exp(-best[f"log_damping_{number}"])
        found[f"modes[{index}].sigma"] = math.sqrt(share)
        if best is plant:
            found[f"modes[{index}].gain"] = plant[f"gain_{number}"]
    return found


def _fields(found: Values, errors: Values, evidence: Evidence) -> dict[str, Any]:
    fields: dict[str, Any] = {
        name: Estimate(found[name], errors[name], quantity.unit)
        for name, quantity in QUANTITIES.items()
        if name in found
    }
    seconds = sum(each.seconds for each in evidence.noise_fit.spectra)
    modes = []
    for index in range(len(_other_modes(evidence))):
        mode = {
            name: Estimate(found[key], errors[key], quantity.unit)
            for name, quantity in PARTS["modes"][1].items()
            if (key := f"modes[{index}].{name}") in found
        }
        # Records shorter than the ring-down are not independent, whatever the likelihood assumes.
        least = math.sqrt(mean_variance(2 * math.pi * mode["f"] / mode["q"] * seconds))
        error = max(mode["sigma"].error, least / 2 * mode["sigma"])
        modes.append(Mode(**mode | {"sigma": Estimate(mode["sigma"], error, "σ0")}))
    if modes:
        strongest = max(modes, key=lambda mode: mode.sigma)
        fields |= {"mode_f": strongest.f, "mode_q": strongest.q, "mode_sigma": strongest.sigma}
    resolution = min(each.resolution for each in evidence.noise_fit.spectra if not each.periods)
    lines = []
    for f, variance, error in evidence.lines:
        rms = math.sqrt(variance) / found["sigma0"] / abs(evidence.stage(np.array([f]))[0])
        share = math.hypot(error / variance / 2, errors["sigma0"] / found["sigma0"])
        place = Estimate(f, resolution * max(2 * error / variance, 0.05), "Hz")
        lines.append(Line(f=place, amplitude=Estimate(rms, rms * share, "σ0")))
    return fields | {"modes": tuple(modes), "lines": tuple(lines)}
