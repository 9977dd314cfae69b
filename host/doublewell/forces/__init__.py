"""Putting potentials and damping on the device."""
