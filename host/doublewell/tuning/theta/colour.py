"""What friction with memory, and its coloured force, do to an observer that knows of neither.

Each harmonic of an orbit is taken as a thermal swing in a harmonic well of its own frequency, for
which all is linear. docs/method/observer.md derives it. Time is in 1/ω0, and lengths are in σ0.
"""

import math

import numpy as np

from ...model.calibration import Calibration
from ...model.memory import about_a_resonance
from ...support.arrays import Array, ComplexArray
from ..observer.design import ObserverDesign
from ..observer.kalman import Recursion
from ..observer.overshoot import overshoot_time
from ..orbits import Orbits

SWINGS = np.geomspace(0.1, 30, 64)
"""The frequencies of those swings: all that an orbit's harmonics have, 9 % apart."""
MEMORY_ERROR = 0.15
"""Of these effects: the size of the terms in 1/Q that are left out, at Q = 10."""
_SLOWEST = 0.01
"""A slower force is in the mean innovation, and makes no jumps."""
_FASTEST = 200.0
"""The integrands fall as ω^−2.5, so under 1 % lies beyond. The blocks may end them sooner."""
_POINTS = 300
"""Of a smooth integrand between those two, 3 % apart."""


class ColouredForce:
    """The effects of a plant's memory, beyond those of the viscous plant in the `design`.

    Its arrays have a row for each of `SWINGS`, and a column for each of `frequencies`.
    """

    def __init__(self, design: ObserverDesign) -> None:
        self._design, plant, swings = design, design.plant, SWINGS[:, None]
        ratios, widths = about_a_resonance(plant.calibration.q * SWINGS)
        self._fastest = min(_FASTEST, math.pi / plant.timing.step)
        w, widths = np.minimum(swings * ratios, self._fastest), swings * widths
        self._widths, self._spring = np.where(w < self._fastest, widths, 0.0), swings**2 - 1
        self.frequencies = w
        self.unknown_force = plant.force(1j * w) + self._spring
        """All that the observer is not told of, per unit of x."""
        self.prediction_error = error_per_force(design, w) * self.unknown_force
        """Per unit of x."""

    def excess(self, truth: Calibration) -> Array:
        """The variance of x at each frequency, less a viscous plant's."""
        return self._excess_density(truth, self.frequencies, self._spring) * self._widths

    def noise(self, truth: Calibration, frequencies: Array) -> Array:
        """What the force's colour adds to the prediction's error, as a two-sided intensity."""
        excess = 2 / truth.q * (truth.force_memory.colour(frequencies) - 1)
        return excess * np.abs(error_per_force(self._design, frequencies)) ** 2

    def lead(self, truth: Calibration, frequencies: Array) -> Array:
        """The lead that would do as much work as the memory does, on a swing of each frequency."""
        leads = (self.excess(truth) * self.frequencies * self.prediction_error.imag).sum(axis=1)
        return np.interp(frequencies, SWINGS, leads)

    def metered_power(self, truth: Calibration, orbits: Orbits) -> Array:
        """By how much the feedback's power reads too high, if it is summed over the state x.

        Its two terms pair that state's error with the true x, and with the prediction's error.
        """
        predictor, s = self._design.predictor, 1j * self.frequencies
        per_e, _ = Recursion.of(predictor.weights, "x", "v").responses(s * predictor.timing.step)
        lacking = per_e * predictor.innovation(s, 1.0, 0.0) - 1
        error = lacking / self._design.plant.force(s) * self.unknown_force
        weighted, powers = self.excess(truth) * self.frequencies, []
        for paired in (error, error * self.prediction_error.conj()):
            lead = np.interp(orbits.frequencies, SWINGS, (weighted * paired.imag).sum(axis=1))
            powers.append(orbits.thermal_weights @ orbits.taken(1j * orbits.frequencies * lead))
        return np.array(powers)

    def innovation_excess(self, truth: Calibration) -> float:
        """The share by which the colour raises the variance of e."""
        design, w = self._design, np.geomspace(_SLOWEST, self._fastest, _POINTS)
        passed = abs(design.predictor.innovation(1j * w, design.plant.sensor(1j * w), 0.0)) ** 2
        variance = np.trapezoid(self._excess_density(truth, w, 0.0) * passed, w)
        return float(variance) / design.innovation_variance

    def early_switch(self, truth: Calibration) -> float:
        """The lead that a comparator gains, because the colour makes the estimate's jumps larger.

        `lead` is for a force that follows every crossing, and so counts Itô's term for the jumps.
        Under a lock-up only the first crossing acts, and they cost their overshoot instead.
        """
        timing, jump = self._design.plant.timing, self._design.jump

        def gained(size: float) -> float:
            overshoot = overshoot_time(size, timing.sample, timing.per_block)
            return size**2 / (2 * timing.step) - overshoot

        # A chord, since the overshoot is known to three digits only.
        return self.innovation_excess(truth) * (gained(jump * math.sqrt(2)) - gained(jump))

    @staticmethod
    def _excess_density(truth: Calibration, w: Array, spring: Array | float) -> Array:
        return swing_density(truth, w, spring) - swing_density(truth.without_memory(), w, spring)


def error_per_force(design: ObserverDesign, frequencies: Array) -> ComplexArray:
    """The prediction's error, per unit of a force that the observer knows nothing of."""
    plant, s = design.plant, 1j * frequencies
    early = plant.timing.w0 * (design.lead - design.delay)
    predicted = design.predictor.prediction(s, plant.sensor(s), 0.0)
    return (predicted / (plant.landing(s) * np.exp(s * early)) - 1) / plant.force(s)


def swing_density(plant: Calibration, w: Array, spring: Array | float) -> Array:
    """Of x, per unit of ω, in a well that is stiffer than the spring by `spring`."""
    size = abs(plant.stiffness(w * plant.f0) + spring)
    return 2 / (math.pi * plant.q) * plant.force_memory.colour(w) / size**2
