"""What the correlator's sums hold when the calibration is right.

The observer leaves out the friction's memory, a creep, and the part of a short delay that three
taps cannot make. Those are known, so their share of each sum of an instrument × the innovation is
too, for any motion. It is written as a mix of that instrument's sums with the regressors, which
measure the motion. docs/method/tracking.md has the formulas. Time is in 1/ω0, and lengths in σ0.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.calibration import Calibration
from ..model.memory import about_a_resonance
from ..support.arrays import Array, ComplexArray
from ..tuning.observer.design import ObserverDesign
from ..tuning.theta.colour import SWINGS, ColouredForce, swing_density
from .correlator_program import CHANNELS, INSTRUMENT_AGES, REGRESSOR_AGES, CorrelatorProgram
from .tone import tone_harmonics

_LINES = np.geomspace(0.4, 5, 16)
"""The frequencies at which tables swing, and their orbits' first harmonics."""
_ORBITS = np.linspace(0.55, 0.9, 6)
"""Those of orbits through both wells, from just above the barrier to far above it."""
_HARMONICS = np.arange(1, 40, 2)
"""Of a square wave. Higher ones are past the blocks' Nyquist frequency on the slowest clocks."""
_NOISE = 1e-3
"""σ0² of broad noise in the force and in x, which must not pass for motion."""
_STEP_OF_X = np.array([0, 0, 1, -1])
"""The mix of the instruments that is x's change over a window, and so measures the velocity."""
_COLDEST = 0.01
"""A θ under that which any damping reaches. It keeps a dead input's weights finite."""

Motion = tuple[Array, Array, Any]
"""A steady motion: its frequencies, and the force's and x's complex amplitudes at each."""


class Baseline:
    def __init__(
        self, program: CorrelatorProgram, known: Calibration, design: ObserverDesign, *, tone: bool
    ) -> None:
        """With `tone`, the loop is open."""
        sums, self._tone = _ExpectedSums(program, known, design), tone
        if tone:
            w, force = tone_harmonics(program.window)
            rows = [sums.of((w, force, force / known.stiffness(w * known.f0)))]
            rows.append(sums.of((np.ones(1), np.zeros(1), np.ones(1)), thermal=True))
        else:
            rows = [sums.of(motion, thermal=True) for motion in _motions(design.plant.timing.table)]
        products, wanted = (np.array(each) for each in zip(*rows, strict=True))
        weights = []
        for own, its_wanted in zip(products.swapaxes(0, 1), wanted.swapaxes(0, 1), strict=True):
            noise = _NOISE * np.eye(own.shape[1]) * np.abs(own).max()
            system = np.vstack([own, noise]), np.pad(its_wanted, [(0, len(noise)), (0, 0)])
            weights.append(np.linalg.lstsq(*system)[0])
        self._weights = np.array(weights)
        self._thermal_step = abs(sums.instruments(np.ones(1)).ravel() @ _STEP_OF_X) ** 2

    def weights(self, instruments: Array, damping: float) -> Array:
        """Each regressor's, in a row for each instrument.

        `instruments` has their mean products in σ0², and `damping` is 1/Q over the calibration's.
        """
        # The force's colour adds the same however hot an added bath or a protocol makes the motion.
        theta = 1.0 if self._tone else _STEP_OF_X @ instruments @ _STEP_OF_X / self._thermal_step
        return self._weights @ [1, damping, damping / max(theta, _COLDEST)]


def _motions(table: bool) -> list[Motion]:
    """Any motion is a mix of these. A harmonic at ω has the force (1 − ω²)·x."""
    lines = np.append(_LINES, 1.0) if table else np.ones(1)
    motions = [(np.array([w]), np.array([1 - w**2]) / w**2, np.array([1 / w**2])) for w in lines]
    for fundamental in _ORBITS:
        w, force = fundamental * _HARMONICS, 2 * (1 - fundamental**2) / _HARMONICS
        motions.append((w, force, force / (1 - w**2)))
    return motions


class _ExpectedSums:
    def __init__(
        self, program: CorrelatorProgram, known: Calibration, design: ObserverDesign
    ) -> None:
        self._program, self._known, self._design = program, known, design
        self._step = abs(program.observer.pole)
        self._by_memory = np.zeros((len(CHANNELS), len(INSTRUMENT_AGES), len(SWINGS)))
        if known.memory or known.force_memory:
            # A thermal swing is not a sharp line, and the force that widens it is coloured.
            colour = ColouredForce(design)
            w, unknown = colour.frequencies, colour.unknown_force
            e = self._program.observer.innovations(w)[0] * unknown
            seen = np.array([1 + colour.prediction_error, 1 - e])[:, None]
            products = (self.instruments(w) * seen).conj() * e * program.boxcar(w)
            self._by_memory = (products.real * colour.excess(known)).sum(axis=-1) * SWINGS**2

    def of(self, motion: Motion, *, thermal: bool = False) -> tuple[Array, Array]:
        """Each instrument's sums with the regressors, and with the innovation.

        The latter has three parts: by the observer's taps, the friction, and the force's colour.
        """
        below_nyquist = motion[0] < math.pi / self._step
        w, force, x = (each[below_nyquist] for each in motion)
        f = w * self._known.f0
        memory = self._known.stiffness(f) - self._known.without_memory().stiffness(f)
        by_friction = self._sums(
            (w, force, x), -x * memory * self._program.observer.innovations(w)[0]
        )
        by_colour = np.zeros_like(by_friction)
        if thermal:
            at_lines = np.apply_along_axis(lambda y: np.interp(w, SWINGS, y), -1, self._by_memory)
            by_colour = (at_lines * np.array([force, x])[:, None] * x).sum(
                axis=-1
            ).ravel() - by_friction
            w, force, x = self._widened((w, force, x))

        by_channel = np.array([force, x])[:, None]
        instruments = (self.instruments(w) * by_channel).reshape(-1, len(w)).conj()
        regressors = (self._regressors(w, REGRESSOR_AGES) * by_channel).reshape(-1, len(w))
        by_taps = self._sums((w, force, x), force * self._per_known_force(w))
        return (instruments @ regressors.T).real, np.column_stack([by_taps, by_friction, by_colour])

    def _sums(self, motion: Motion, e: ComplexArray) -> Array:
        """Of each instrument with this innovation."""
        w, force, x = motion
        instruments = (self.instruments(w) * np.array([force, x])[:, None]).reshape(-1, len(w))
        return (instruments.conj() @ (e * self._program.boxcar(w))).real

    def _widened(self, motion: Motion) -> Motion:
        """With its first line spread into the spectrum of a thermal swing of that frequency."""
        (swing, force, x), known = (each[0] for each in motion), self._known
        ratios, widths = about_a_resonance(known.q * swing)
        w = swing * ratios
        power = widths * swing_density(known, w, swing**2 - 1)
        seen = w < math.pi / self._step
        shares = np.sqrt(power / power.sum())[seen]
        return (
            np.append(w[seen], motion[0][1:]),
            np.append(force * shares, motion[1][1:]),
            np.append(x * shares, motion[2][1:]),
        )

    def _per_known_force(self, w: Array) -> ComplexArray:
        """What the observer's taps leave in e, of a force that it is told of."""
        viscous = self._known.with_constant_friction()
        plant, s = replace(self._design.plant, calibration=viscous), 1j * w
        e = self._design.predictor.innovation(s, plant.sample(s), plant.output(s))
        return e / plant.force(s)

    def _regressors(self, w: Array, ages: tuple[int, ...]) -> ComplexArray:
        """By channel and age, per unit of the force that acts and of x, in the window's middle."""
        program = self._program
        shaping = program.shaping.response(w.ravel() * program.window).reshape(w.shape)
        older = np.exp(-1j * np.multiply.outer(ages, w * program.window))
        return program.inputs(w)[:, None] * shaping * older

    def instruments(self, w: Array) -> ComplexArray:
        passed = self._program.high_pass.response(w.ravel() * self._program.window)
        return self._regressors(w, INSTRUMENT_AGES) * passed.reshape(w.shape)
