"""Values that need no device: a calibration, settings, an identity, and their codes."""
