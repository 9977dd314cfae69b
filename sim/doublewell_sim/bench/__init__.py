"""A laboratory bench in floating point, on the emulator's converter pins."""
