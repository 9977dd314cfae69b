"""Sound cards' WAV files, through SciPy."""

import io
import warnings
from pathlib import Path

import numpy as np

from .arrays import Named, check_count, damage_explained, warn_cut_off
from .sheet import check_size


def read_wav(source: Path, limit: int) -> list[Named]:
    """One array for each channel, with whole numbers as shares of the full scale."""
    from scipy.io import wavfile

    check_size(source, source.stat().st_size // 8, limit)
    with damage_explained(source), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            # From memory, it cannot be made to allocate more than it holds.
            rate, samples = wavfile.read(io.BytesIO(source.read_bytes()))
        except UnboundLocalError as error:
            raise ValueError("its header is incomplete") from error
    if any("EOF" in str(warning.message) for warning in caught):
        warn_cut_off(source)
    check_size(source, samples.size, limit)
    channels = np.atleast_2d(samples.T)
    check_count(source, len(channels))
    if samples.dtype.kind != "f":
        full = 2.0 ** (8 * samples.itemsize - 1)
        channels = channels / full - (samples.dtype.kind == "u")
    arrays = [Named(f"channel {number}", values) for number, values in enumerate(channels, 1)]
    return [*arrays, Named("rate", np.array(rate))]
