"""Measuring an unknown oscillator through the link."""
