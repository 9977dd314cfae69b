"""From a calibration to the observer's weights."""
