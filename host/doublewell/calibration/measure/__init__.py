"""The parts of a calibration that talk to the device."""
