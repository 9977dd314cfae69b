"""Records the motion, analyses it, and compares its θ with the one that was expected."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..analysis import Analysis, analyze, analyze_file
from ..recording.recording import Recording
from ..support.errors import SettingError
from ..support.estimate import Estimate
from ..support.files import PathLike
from ..support.progress import Progress
from ..support.units import format_quantity
from ..support.warning import warn
from .device import Device
from .streaming.recorder import MOST_SAMPLES_IN_MEMORY, STAGE, Recorded, sample_count

DEFAULT_PERIODS = 12_500
"""θ's error is √(Q/(π·periods)), so this gives 1.6 % at Q = 10. It is 10 s at 1270 Hz."""
_BYTES_PER_SAMPLE = 32
"""An index and three channels of 8 bytes each, uncompressed."""
_CONTRADICTION = 4.0
"""Standard errors between the θ that is found and the one expected: chance gives 1 in 16,000."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Measurement(Analysis):
    """What `Controller.measure` found: an `Analysis`, and where it came from."""

    expected_theta: Estimate | None
    """The θ that `double_well` or `potential` gave. None if the loop has been changed since."""
    flags: frozenset[str]
    """The recording's."""
    recording: Recording | None
    """The samples. None if they went into a file."""

    def as_dict(self) -> dict[str, Any]:
        """The analysis's results under their JSON keys, with `expected_theta` and `flags`."""
        return super().as_dict() | {"expected_theta": self.expected_theta, "flags": self.flags}


def check_room(device: Device, seconds: float, path: PathLike | None) -> None:
    """Refuse a record at the default rate that memory or the disk could not hold."""
    count = sample_count(device, seconds, device.factor(None))
    if path is None:
        room = MOST_SAMPLES_IN_MEMORY
        where = "in memory: give -o, or `output` in Python, to record into a file"
    else:
        room = shutil.disk_usage(Path(path).expanduser().resolve().parent).free // _BYTES_PER_SAMPLE
        where = f"on the disk of {path}"
    if count > room:
        longest = format_quantity(seconds * room / count, "s", 2)
        raise SettingError(f"a record of {seconds:g} s is too long. {longest} would fit {where}")


def sampling(progress: Progress, sample: Callable[[], object], count: int = 200) -> Progress:
    """`progress`, which also calls `sample` at up to `count` even steps through the record.

    The scatter among 200 intervals gives an error to 5 %.
    """
    done = 0

    def follow(stage: str, fraction: float | None) -> None:
        nonlocal done
        progress(stage, fraction)
        if stage == STAGE and fraction and fraction * count >= done + 1:
            done = int(fraction * count)
            sample()

    return follow


def evaluate(device: Device, record: Recording | Recorded, progress: Progress) -> Measurement:
    """Analyse the record that `device` has just made."""
    expected = device.tuned_theta if device.settings().enabled else None
    progress("Analysing", None)
    if isinstance(record, Recorded):
        analysis, recording = analyze_file(record.path, progress=progress), None
    else:
        analysis, recording = analyze(record), record
    values = {each.name: getattr(analysis, each.name) for each in fields(analysis)}
    found = analysis.theta
    if found is not None and expected is not None and _contradicts(found, expected):
        warning = warn(
            "theta_contradicted",
            f"θ was measured at {found}, and {expected} was expected: the oscillator is not the "
            "one that was calibrated, or something else heats or cools it. Run `doublewell "
            "check`, and look for vibration or interference in the spectrum.",
        )
        values["notes"] += (warning,)
    return Measurement(**values, expected_theta=expected, flags=record.flags, recording=recording)


def _contradicts(found: Estimate, expected: Estimate) -> bool:
    return abs(found - expected) > _CONTRADICTION * math.hypot(found.error, expected.error)
