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
from ..support.files import FileError, PathLike
from ..support.progress import Progress
from ..support.units import format_quantity
from ..support.warning import WarningText, distinct, warn
from .device import Device
from .streaming.recorder import MOST_SAMPLES_IN_MEMORY, STAGE, Recorded, sample_count

DEFAULT_PERIODS = 12_500
"""θ's error is √(Q/(π·periods)), so this gives 1.6 % at Q = 10. It is 10 s at 1270 Hz."""
_BYTES_PER_SAMPLE = 32
"""An index and three channels of 8 bytes each, uncompressed."""
_SPARE_SAMPLES = 10_000_000
"""320 MB, which any computer can spare."""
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
    expected_q: Estimate | None = None
    """The `q` that came with `expected_theta`."""
    expected_switch_rate: Estimate | None = None
    """The `switch_rate` that came with it."""

    def as_dict(self) -> dict[str, Any]:
        """The analysis's results under their JSON keys, with what was expected and `flags`."""
        names = ("expected_theta", "expected_q", "expected_switch_rate", "flags")
        return super().as_dict() | {name: getattr(self, name) for name in names}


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


def salvaged(
    device: Device, error: FileError, seconds: float, record: Callable[[float], Recording]
) -> Recording | Recorded:
    """What to analyse if the file fails: what it keeps, or else a new record in memory."""
    rate = device.identity.sample_rate / device.factor(None)
    kept: Recorded | None = getattr(error, "result", None)
    seconds = min(seconds, _SPARE_SAMPLES / rate)
    if kept and kept.samples > seconds * rate / 2:
        warn("write_failed", f"{error} The numbers are of that part.")
        return kept
    warn("write_failed", f"{error} The numbers are of a new record, which is not saved.")
    return record(seconds)


def evaluate(
    device: Device, record: Recording | Recorded, said: list[WarningText], progress: Progress
) -> Measurement:
    """Analyse the record that `device` has just made. `said` was warned of meanwhile."""
    tuning = device.tuning if device.settings().enabled else None
    expected = tuning.theta if tuning else None
    known = device.calibration
    progress("Analysing", None)
    if isinstance(record, Recorded):
        analysis, recording = analyze_file(record.path, progress=progress), None
    else:
        analysis, recording = analyze(record), record
    values = {each.name: getattr(analysis, each.name) for each in fields(analysis)}
    earlier = distinct(known.warnings if known else (), device.tuned_warnings if expected else ())
    notes = "\n".join(analysis.notes)  # They quote the recording's alarms.
    values["notes"] += tuple(text for text in distinct(earlier, said) if text not in notes)
    found = analysis.theta
    if found is not None and expected is not None and _contradicts(found, expected):
        warning = warn(
            "theta_contradicted",
            f"θ was measured at {found}, and {expected} was expected: the oscillator is not the "
            "one that was calibrated, or something else heats or cools it. Run `doublewell "
            "check`, and look for vibration or interference in the spectrum.",
        )
        values["notes"] += (warning,)
    if tuning:
        values |= {"expected_q": tuning.q, "expected_switch_rate": tuning.switch_rate}
    return Measurement(**values, expected_theta=expected, flags=record.flags, recording=recording)


def _contradicts(found: Estimate, expected: Estimate) -> bool:
    return abs(found - expected) > _CONTRADICTION * math.hypot(found.error, expected.error)
