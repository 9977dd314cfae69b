"""Plays a compiled protocol, and meters its cycles."""
