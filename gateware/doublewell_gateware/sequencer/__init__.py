"""Protocols in time, and the work that they do."""
