"""Spectra, and the fit of a resonance."""
