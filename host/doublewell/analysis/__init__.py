"""Plain functions from samples to results that print with units and can plot."""

from .pipeline import analyze, analyze_file
from .result import Analysis
from .spectral.resonance import Mode, Resonance, fit_resonance
from .spectral.spectra import Spectrum, spectrum
from .statistics.distributions import Distribution
from .statistics.switches import Switching, switching
from .statistics.wells import Potential, Wells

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
    "analyze_file",
    "fit_resonance",
    "spectrum",
    "switching",
]
