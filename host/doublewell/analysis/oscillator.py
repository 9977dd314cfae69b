"""What is known of the free oscillator, from whichever source the caller has."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..model.calibration import Calibration
from ..model.memory import VISCOUS, Memory, about_a_resonance
from ..recording.recording import Recording
from ..support.arrays import Array
from ..support.errors import DataError, SettingError
from ..support.estimate import Estimate
from ..support.units import checked
from .detector import Detector
from .series import STREAM, Series
from .spectral.lineshape import SpectralMode
from .spectral.resonance import Mode, Resonance, fit_resonance


@dataclass(frozen=True, kw_only=True)
class Oscillator:
    """In the unit of the signal. None is unknown."""

    f0: Estimate | None = None
    q: Estimate | None = None
    sigma0: Estimate | None = None
    friction: Memory = VISCOUS
    force: Memory = VISCOUS
    """These two give the colours of the friction and of the random force."""
    rest: float = 0.0
    """The signal when no force is applied."""
    floor: float | None = None
    """In unit²/Hz."""
    modes: tuple[Mode, ...] = ()
    """Modes other than the one that the loop acts on."""
    corner: float = 0.0
    """Below it, in Hz, the floor rises as 1/f."""
    lines: tuple[tuple[float, float], ...] = ()
    """Steady tones: the frequency and the variance of each."""
    detector: Detector = field(default_factory=Detector)

    @classmethod
    def calibrated(cls, calibration: Calibration, offset: float, *, corrected: bool) -> Self:
        """For a signal that has had `offset` taken from it, and may have been `corrected`."""
        if not isinstance(calibration, Calibration):
            raise SettingError(f"calibration must be a Calibration, not {calibration!r:.60}")
        sigma0 = calibration.sigma0
        modes = [
            Mode(f0=mode.f, q=mode.q, sigma=Estimate(mode.sigma * sigma0))
            for mode in calibration.modes
        ]
        return cls(
            f0=_known("f0", calibration.f0),
            q=_known("q", calibration.q),
            sigma0=_known("sigma0", sigma0),
            friction=calibration.memory,
            force=calibration.force_memory,
            rest=calibration.rest - offset,
            floor=calibration.floor * sigma0**2,
            modes=tuple(modes),
            corner=calibration.noise_corner or 0.0,
            lines=tuple((line.f, (line.amplitude * sigma0) ** 2) for line in calibration.lines),
            detector=Detector.calibrated(calibration, undone=corrected),
        )

    @classmethod
    def measured(
        cls, reference: Recording | Resonance | ArrayLike, like: Series, offset: float
    ) -> Self:
        """From a `reference` taken with the feedback off. An array is sampled as `like` is."""
        if isinstance(reference, Recording):
            if len(reference) and np.ptp(reference.output) > 0:
                raise DataError("the reference must be recorded with the feedback off")
            offset -= reference.settings.get("input_offset", 0.0)
        cic = like.averaging.boxcars == STREAM.boxcars
        own_rate = None if isinstance(reference, Recording) else like.rate
        try:
            found = (
                reference
                if isinstance(reference, Resonance)
                else fit_resonance(reference, own_rate, cic=cic)
            )
        except DataError as error:
            raise DataError(f"in the reference: {error}") from None
        memory = Memory(found.air or 0.0, found.structural or 0.0)
        return cls(
            f0=found.f0,
            q=found.q,
            sigma0=found.sigma,
            friction=memory,
            force=memory,
            rest=found.spectrum.welch.mean - offset if found.spectrum.welch else 0.0,
            floor=found.floor,
            modes=found.others,
        )

    @classmethod
    def given(cls, f0: float | None, q: float | None, sigma0: float | None) -> Self:
        return cls(f0=_known("f0", f0), q=_known("q", q), sigma0=_known("sigma0", sigma0))

    def memory_excess(self, power_gain: Callable[[Array], Array]) -> float:
        """What memory adds to the free variance behind a filter of that gain in Hz, over σ0².

        A fluid's mass varies with frequency, so θ is taken against the free motion in that band.
        """
        if not (self.f0 and self.q and (self.friction or self.force)):
            return 0.0
        viscous = SpectralMode.of(self.f0, self.q, 1.0)
        real = viscous._replace(
            air=self.force.air, structural=self.force.structural, friction=self.friction
        )
        ratios, widths = about_a_resonance(self.q)
        f = self.f0 * ratios
        return float(self.f0 * widths @ (power_gain(f) * (real.psd(f) - viscous.psd(f))))


def _known(name: str, value: float | None) -> Estimate | None:
    if value is None:
        return None
    error = getattr(value, "error", 0.0)
    low, unit = {"f0": (1e-6, "Hz"), "q": (0.5, ""), "sigma0": (1e-30, "")}[name]
    return Estimate(checked(name, value, low, 1e12, unit), error if math.isfinite(error) else 0.0)
