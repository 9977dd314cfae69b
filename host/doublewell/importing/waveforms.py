"""Sound cards' WAV files and LabVIEW's TDMS files, through SciPy and npTDMS."""

import io
import logging
import warnings
from pathlib import Path

import numpy as np

from ..support.extras import require_extra
from ..support.warning import warn
from .arrays import Named, check_count, damage_explained
from .labels import written_unit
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
        _warn_cut_off(source)
    check_size(source, samples.size, limit)
    channels = np.atleast_2d(samples.T)
    check_count(source, len(channels))
    if samples.dtype.kind != "f":
        full = 2.0 ** (8 * samples.itemsize - 1)
        channels = channels / full - (samples.dtype.kind == "u")
    arrays = [Named(f"channel {number}", values) for number, values in enumerate(channels, 1)]
    return [*arrays, Named("rate", np.array(rate))]


def read_tdms(source: Path, limit: int) -> list[Named]:
    """One array for each channel, scaled, with its unit and its own sample interval."""
    require_extra("formats", "nptdms")
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    level = log_manager.log_level
    log_manager.set_level(logging.CRITICAL)  # What matters of its log is told below.
    try:
        with damage_explained(source), TdmsFile.open(source) as file:
            channels = [channel for group in file.groups() for channel in group.channels()]
            check_count(source, len(channels))
            check_size(source, sum(map(len, channels)), limit)
            if file.file_status.incomplete_final_segment:
                _warn_cut_off(source)
            arrays = []
            for channel in channels:
                name, known = f"{channel.group_name}.{channel.name}", channel.properties
                unit = written_unit(str(known.get("unit_string", "")))
                arrays.append(Named(name, channel[:], unit))
                if "wf_increment" in known:
                    step_unit = str(known.get("wf_xunit_string", ""))
                    arrays.append(Named(f"{name}.dt", np.array(known["wf_increment"]), step_unit))
            return arrays
    finally:
        log_manager.set_level(level)


def _warn_cut_off(source: Path) -> None:
    message = f"{source} is cut off: it ends before its header says. What it holds was read."
    warn("file_damaged", message)
