"""Putting forces on the device: wells, tables, sequences and damping."""
