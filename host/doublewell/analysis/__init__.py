"""Plain functions from samples to results that print with units and can plot."""

from .pipeline import analyze, analyze_file
from .result import Analysis
from .spectral.resonance import Mode, Resonance, fit_resonance
from .spectral.spectra import Spectrum, spectrum
from .statistics.distributions import Distribution
from .statistics.landscape import Barrier, Landscape, Well
from .statistics.switches import Switching, switching
from .statistics.wells import Potential, Wells

__all__ = [
    "Analysis",
    "Barrier",
    "Distribution",
    "Landscape",
    "Mode",
    "Potential",
    "Resonance",
    "Spectrum",
    "Switching",
    "Well",
    "Wells",
    "analyze",
    "analyze_file",
    "fit_resonance",
    "spectrum",
    "switching",
]
