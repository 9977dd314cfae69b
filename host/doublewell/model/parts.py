"""What a calibration holds beside its plant: lines, correlations, and the data of its fit."""

from dataclasses import dataclass

from ..support.arrays import Array, ComplexArray
from ..support.estimate import Estimate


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


@dataclass(frozen=True, eq=False, kw_only=True)
class FitData:
    """What a calibration's model was fitted to."""

    tone_f: Array
    """The drive's tones in Hz."""
    response: ComplexArray
    """x per output at each, in V/V, without the curvatures and the drift."""
    response_error: Array
    """Of its real part, and of its imaginary part."""
    product_f: Array
    """Harmonics and mixtures of the tones, in Hz."""
    product_pulls: ComplexArray
    """x less the model at each, in errors."""
    psd_f: Array
    """Hz."""
    psd: Array
    """The density of x apart from the drive, in V²/Hz, as sampled."""
    psd_model: Array
    psd_averages: Array
    """The independent values in each point of `psd`."""
