"""Learns a protocol on the twin, and finishes it on the device."""
