"""All that has been measured so far, and the fits to it."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...analysis.spectral.whittle import SHARES, SpectrumFit
from ...model.detector import linearised
from ...model.plant import Plant
from ...support.arrays import Array, ComplexArray
from ...support.least_squares import Fit
from ..lockin import LockIn
from ..multisine import Multisine
from ..sampling import Record, Sampling
from .noise import NoiseFit, Tone, without_faded_modes
from .parameters import Parameter, TrialPlant
from .plant import HINT, PlantFit
from .rest import RestFit
from .roughness import RoughnessFit
from .spectra import NoiseSpectrum

_MAINS = (50.0, 60.0, 150.0, 180.0)
"""Hz. A hum that is too faint for the undriven records still stands out of a long driven one."""
_SLOW = 0.5
"""In f0. Below it the motion follows the spring, whatever the mass and the friction."""
_FLATTEST = 0.7
"""Of the detector's slope at rest. Where a record reaches a flatter part, undoing the curve doubles
the noise's power, and what is left of the curve passes for a coloured force."""


@dataclass(eq=False, kw_only=True)
class Measurements:
    output_range: float
    quiet: list[tuple[Sampling, Record]] = field(default_factory=list)
    lockins: list[LockIn] = field(default_factory=list)
    noise: SpectrumFit = field(init=False)
    plant: Fit[Parameter] | None = None
    thermal: bool = True
    """Whether the random force has the colour of the friction that the tones show."""
    lines: list[Tone] = field(default_factory=list)
    roughness: RoughnessFit = field(default_factory=RoughnessFit)
    rest: float = 0.0
    end: float = 0.0
    """The time that the fitted values are for."""
    _behind_noise: TrialPlant | None = None
    """The plant that `noise` was fitted with."""
    _hidden_flicker: float = 0.0
    """The 1/f noise that may be there unseen. At low Q it still rules the error of the rest."""
    _spectra: dict[tuple[Sampling, int, int], NoiseSpectrum] = field(default_factory=dict)
    _unsorted: list[tuple[LockIn, Record]] = field(default_factory=list)

    def add_quiet(self, sampling: Sampling, record: Record) -> None:
        self.quiet.append((sampling, record))
        self.rest = float(np.mean([each.x.mean() for _, each in self.quiet]))
        self._spectrum(sampling, len(record.x), 0).add(record.x)

    def forget_above(self, rate: float) -> None:
        """The undriven records that were sampled faster than that."""
        self.quiet = [each for each in self.quiet if each[0].rate <= rate]
        self._spectra = {key: each for key, each in self._spectra.items() if key[0].rate <= rate}

    def add_driven(self, lockin: LockIn, record: Record) -> None:
        if not lockin.means:
            self.lockins.append(lockin)
        lockin.add(record)
        self._unsorted.append((lockin, record))
        if self.plant:
            self._add_to_spectra(TrialPlant.of(self.plant.values))

    def stage(self, frequency: Array | float) -> ComplexArray:
        """The input stage that `noise` was fitted with."""
        plant = self._behind_noise
        return plant.input_stage(frequency) if plant else np.ones(np.shape(frequency), complex)

    @property
    def interference(self) -> list[float]:
        """The frequencies to keep away from."""
        return [*(line.f for line in self.lines), *_MAINS]

    @property
    def noise_fit(self) -> NoiseFit:
        # A spring that is not linear lets the drive move and smear the thermal peak.
        stiffens = self.plant is not None and "spring_cube" in self.plant.keys
        spectra = [each for each in self._spectra.values() if not (stiffens and each.periods)]
        return NoiseFit(spectra, self._behind_noise.input_stage if self._behind_noise else None)

    @property
    def plant_fit(self) -> PlantFit:
        return PlantFit(
            lockins=self.lockins,
            noise=self.noise,
            density=partial(self.noise_fit.density, self.noise.model),
            lines=self.interference,
            thermal=self.thermal,
            end=self.end,
            output_range=self.output_range,
        )

    def slow_weight(self, drive: Multisine, plant: Plant[float]) -> float:
        """What a second of that drive adds to 1/error² of the relative gain far below f0."""
        f, motion = drive.frequency, np.abs(plant.response(drive.frequency)) * drive.volts
        density = self.noise_fit.density(self.noise.model, f, drive.comb.sampling)
        return float(np.sum((motion**2 / density)[f < _SLOW * plant.f0]))

    def rest_fit(self, plant: TrialPlant) -> RestFit:
        return RestFit(
            self.quiet,
            self.lockins,
            self.noise.model,
            plant,
            end=self.end,
            hidden_flicker=self._hidden_flicker,
        )

    def fit(self, end: float) -> tuple[Fit[Parameter], Array]:
        """Fit the noise and the plant in turn, since each needs a little of the other.

        Returns what `PlantFit.select` does.
        """
        self.end = end
        found = self._fit_as_thermal() or self._fit_with_close_mode()
        if not found:
            self.thermal = False
            found = self._select(self.plant or self._first_fit())
        self.plant = found[0]
        self._fit_noise(TrialPlant.of(self.plant.values))
        return found

    def _first_fit(self) -> Fit[Parameter]:
        return self.plant_fit.select(self.plant_fit.first_guess(), drifting=False)[0]

    def _select(self, start: Fit[Parameter]) -> tuple[Fit[Parameter], Array]:
        drifting = self.rest_fit(TrialPlant.of(start.values)).drifting
        return self.plant_fit.select(start.values, drifting=drifting)

    def _fit_as_thermal(self) -> tuple[Fit[Parameter], Array] | None:
        """None if the data rule that out. An earlier round's verdict may have been chance."""
        self.thermal = True
        last = self.plant or self._first_fit()
        plant = TrialPlant.of(last.values)
        self._add_to_spectra(plant)
        self._fit_noise(plant)
        if fewer := without_faded_modes(self.noise):
            # The tones' fit would give such a mode a gain, to stand in for a drift.
            self.noise, self.plant = self.noise_fit.with_memory(fewer), None
            return self._fit_as_thermal()
        found, of_choice = self._select(last)
        doubt = self.plant_fit.thermal_doubt(found)
        return None if doubt is None else (found, of_choice + doubt)

    def _fit_with_close_mode(self) -> tuple[Fit[Parameter], Array] | None:
        """A faint mode on the first one's wing passes for a friction that is not the force's."""
        every = NoiseFit(list(self._spectra.values()), self.stage)
        noise = every.with_close_mode(self.noise.model)
        if not noise:
            return None
        trial = replace(self, plant=None)
        trial.noise = noise
        if found := trial._fit_as_thermal():
            self.noise = trial.noise
        return found

    def _fit_noise(self, plant: TrialPlant) -> None:
        self._behind_noise, start = plant, self.noise.model
        # The stage is known from the tones, which cannot quite tell it from the amplifier.
        tilt = 0.0 if plant.input_pole and start.tilt is None else start.tilt
        first = start.modes[0]._replace(friction=None if self.thermal else plant.memory)
        start = replace(start, modes=(first, *start.modes[1:]), tilt=tilt)
        self.noise = self.noise_fit.with_memory(replace(start, falling=start.falling or 0.0))
        # A hint is enough: without it the floor and the rest's error would be wrong.
        model, parameters = self.noise
        flicker, error = model.falling or 0.0, parameters.error("falling")
        if flicker < math.sqrt(HINT) * error:
            self._hidden_flicker = math.hypot(flicker, error)
            shares = [key for key in SHARES if key in parameters.keys]
            self.noise = self.noise_fit.refine(replace(model, falling=None), shares, rounds=1)

    def _add_to_spectra(self, plant: TrialPlant) -> None:
        """A curved detector would mix the drive and the thermal motion into false modes."""
        for lockin, record in self._unsorted:
            x, slope = linearised(record.x - self.rest, plant.detector_terms)
            if slope.min() < _FLATTEST:
                continue
            comb, samples = lockin.drive.comb, len(record.x)
            spectrum = self._spectrum(comb.sampling, samples, samples // comb.samples)
            spectrum.add(x, follows=record.follows)
            self.roughness.add(x, comb, plant)
        self._unsorted.clear()

    def _spectrum(self, sampling: Sampling, samples: int, periods: int) -> NoiseSpectrum:
        key = (sampling, samples, periods)
        if key not in self._spectra:
            self._spectra[key] = NoiseSpectrum(*key)
        return self._spectra[key]
