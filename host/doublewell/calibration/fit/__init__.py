"""Fits to what was measured. Nothing here needs a device."""
