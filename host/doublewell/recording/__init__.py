"""Recordings, in memory and on disk."""

from .reader import is_recording, load, read_blocks
from .recording import Recording, concatenate
from .writer import RecordingWriter

__all__ = ["Recording", "RecordingWriter", "concatenate", "is_recording", "load", "read_blocks"]
