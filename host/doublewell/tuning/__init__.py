"""From a calibration and a wanted potential to settings. Nothing here needs a device."""
