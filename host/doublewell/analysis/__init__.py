"""Plain functions from samples to results that print with units and can plot."""

from .resonance import Mode, Resonance, fit_resonance
from .spectra import Spectrum, spectrum

__all__ = ["Mode", "Resonance", "Spectrum", "fit_resonance", "spectrum"]
