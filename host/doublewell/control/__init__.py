"""Driving a device: its settings, its stream, and the potentials that it makes."""
