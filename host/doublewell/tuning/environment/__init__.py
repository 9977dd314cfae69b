"""From a calibration to the program of a ghost, coloured noise and delayed feedback."""
