"""A fixed-point cantilever with its actuator, detector and converters."""
