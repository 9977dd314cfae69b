"""All that has been measured so far, and the fits to it."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..support.arrays import Array
from ..support.least_squares import Fit, Values
from .acquisition import Record
from .lockin import LockIn
from .noise_fit import NoiseFit
from .noise_model import Stage, density, flat_stage
from .periodogram import Periodogram
from .plant_fit import HINT, PlantFit
from .plant_model import input_stage, straightened
from .rest import FLICKER_MEAN, RestFit
from .sampling import Sampling


@dataclass(eq=False, kw_only=True)
class Evidence:
    full_output: float
    quiet: list[tuple[Sampling, Record]] = field(default_factory=list)
    lockins: list[LockIn] = field(default_factory=list)
    noise: Fit = field(init=False)
    plant: Fit | None = None
    stage: Stage = flat_stage
    """The one that `noise` was fitted with."""
    lines: list[tuple[float, float, float]] = field(default_factory=list)
    rest: float = 0.0
    _hidden_corner: float = field(default=0.0, init=False)
    """The 1/f noise that may be there unseen. At low Q it still rules the error of the rest."""
    end: float = 0.0
    """The time that the fitted values are for."""
    _spectra: dict[tuple[Sampling, int, int], Periodogram] = field(default_factory=dict)
    _unsorted: list[tuple[LockIn, Record]] = field(default_factory=list)

    def add_quiet(self, sampling: Sampling, record: Record) -> None:
        self.quiet.append((sampling, record))
        self.rest = float(np.mean([each.x.mean() for _, each in self.quiet]))
        self._spectrum(sampling, len(record.x), 0).add(record.x)

    def add_driven(self, lockin: LockIn, record: Record) -> None:
        if not lockin.means:
            self.lockins.append(lockin)
        lockin.add(record)
        self._unsorted.append((lockin, record))
        if self.plant:
            self._add_to_spectra(self.plant.values)

    @property
    def noise_fit(self) -> NoiseFit:
        # A spring that is not linear lets the drive move and smear the thermal peak.
        stiffens = self.plant is not None and "spring_cube" in self.plant.values
        spectra = [each for each in self._spectra.values() if not (stiffens and each.periods)]
        return NoiseFit(spectra, self.stage)

    @property
    def plant_fit(self) -> PlantFit:
        return PlantFit(
            lockins=self.lockins,
            noise=self.noise,
            density=partial(density, self.noise.values, stage=self.stage),
            lines=[line[0] for line in self.lines],
            end=self.end,
            full_output=self.full_output,
        )

    def rest_fit(self, values: Values) -> RestFit:
        noise = {"corner": 0.0} | self.noise.values
        fit = RestFit(self.quiet, self.lockins, noise, values, self.end)
        if not noise["corner"]:
            fit.covariance[0, 0] += (
                FLICKER_MEAN * math.exp(noise["log_floor"]) * self._hidden_corner
            )
        return fit

    def fit(self, end: float) -> tuple[Fit, Array]:
        """Fit the noise and the plant in turn, since each needs a little of the other.

        Returns what `PlantFit.select` does.
        """
        self.end = end
        if self.plant:
            values = self.plant.values
        else:
            noise = self.noise.values
            start = {"f0": noise["f_0"], "damping": math.exp(noise["log_damping_0"])}
            values = self.plant_fit.select(self.plant_fit.first_guess(start), drifting=False)[
                0
            ].values
            self._add_to_spectra(values)
        self._fit_noise(values)
        drifting = self.rest_fit(values).drifting
        self.plant, doubt = self.plant_fit.select(values, drifting=drifting)
        self._fit_noise(self.plant.values)
        return self.plant, doubt

    def _fit_noise(self, plant: Values) -> None:
        self.stage = partial(input_stage, plant)
        optional = {"corner": 0.0} | ({"tilt": 0.0} if "boost" in plant else {})
        noise = self.noise_fit.refine(optional | self.noise.values, rounds=1)
        # A hint is enough: without it the floor and the rest's error would be wrong.
        if noise.values["corner"] < math.sqrt(HINT) * noise.error("corner"):
            self._hidden_corner = math.hypot(noise.values["corner"], noise.error("corner"))
            white = {name: value for name, value in noise.values.items() if name != "corner"}
            noise = self.noise_fit.refine(white, rounds=1)
        self.noise = noise

    def _add_to_spectra(self, plant: Values) -> None:
        """A curved detector would mix the drive and the thermal motion into false modes."""
        for lockin, record in self._unsorted:
            comb, samples = lockin.drive.comb, len(record.x)
            spectrum = self._spectrum(comb.sampling, samples, samples // comb.samples)
            spectrum.add(straightened(plant, record.x, self.rest), follows=record.follows)
        self._unsorted.clear()

    def _spectrum(self, sampling: Sampling, samples: int, periods: int) -> Periodogram:
        key = (sampling, samples, periods)
        return self._spectra.setdefault(key, Periodogram(*key))
