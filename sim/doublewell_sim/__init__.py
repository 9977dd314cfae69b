"""The emulator, and the studies that need the truth of its cantilever."""
