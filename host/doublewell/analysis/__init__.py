"""Plain functions from samples to results that print with units and can plot."""

from .distributions import Distribution
from .pipeline import analyze
from .resonance import Mode, Resonance, fit_resonance
from .result import Analysis
from .spectra import Spectrum, spectrum
from .switches import Switching, switching
from .wells import Potential, Wells

__all__ = [
    "Analysis",
    "Distribution",
    "Mode",
    "Potential",
    "Resonance",
    "Spectrum",
    "Switching",
    "Wells",
    "analyze",
    "fit_resonance",
    "spectrum",
    "switching",
]
