"""The commands that need the emulator or the model."""
