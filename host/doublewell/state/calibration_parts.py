"""The parts of a calibration that come in lists: modes, lines, and how errors go together."""

from dataclasses import dataclass

from ..estimate import Estimate

UNDRIVEN = Estimate(0.0, 0.0, "V/V")


@dataclass(frozen=True, kw_only=True)
class Mode:
    """A resonance other than the one that is controlled, as the detector sees it."""

    f: Estimate
    """Frequency in Hz."""
    q: Estimate
    """Quality factor."""
    sigma: Estimate
    """Thermal amplitude in σ0 rms."""
    gain: Estimate = UNDRIVEN
    """What it adds to the position, in volts per volt of steady output, with its sign."""


@dataclass(frozen=True, kw_only=True)
class Line:
    """A steady tone on the input, such as the mains."""

    f: Estimate
    """Frequency in Hz."""
    amplitude: Estimate
    """In σ0 rms."""


@dataclass(frozen=True)
class Correlation:
    """The correlation coefficients of the errors of the values called `names`."""

    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]
