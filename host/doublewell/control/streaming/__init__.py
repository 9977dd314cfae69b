"""From the device's stream to recordings."""
