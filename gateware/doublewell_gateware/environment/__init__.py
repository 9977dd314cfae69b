"""The ghost, coloured noise and delayed feedback."""
