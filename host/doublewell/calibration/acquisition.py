"""Takes a calibration's records, driven or not, and counts the time that they cost."""

import math
from collections.abc import Callable

from ..contract.registers import STATUS, Action
from ..control.device import OFF, Device
from ..control.memories import load_sequence, sequence_words
from ..control.streaming.decimation import nearest_factor
from ..control.streaming.recorder import BLOCK_SECONDS
from ..control.streaming.stream import Stream
from ..errors import CalibrationError
from ..progress import Progress
from ..recording.recording import Recording, concatenate
from ..state.settings import Settings
from .drive import Burst
from .likelihood import Band

DRIVEN_SAMPLES_PER_PERIOD = 30
_BURSTS_PER_RECORD = 40
_BAND = (0.4, 3.0)


def in_band(recording: Recording, f0: float) -> list[Band]:
    low, high = _BAND
    return Band.from_recording(recording, low * f0, min(high * f0, 0.48 * recording.rate))


class Acquisition:
    def __init__(self, device: Device, settings: Settings, progress: Progress) -> None:
        self._device, self._settings, self._progress = device, settings, progress
        self.spent = 0.0

    def drive(self, burst: Burst, repeats: int, stage: str) -> list[Band]:
        device, bands = self._device, []
        words = sequence_words(burst.segments(device.identity.clock), self._settings)
        start = load_sequence(device, words, repeats=repeats)
        start |= {"enable": 1, "action": Action.START_SEQUENCE | Action.REARM}
        with device.streaming(
            nearest_factor(device.identity, DRIVEN_SAMPLES_PER_PERIOD * burst.f0)
        ) as stream:
            device.link.write(start)
            for done in range(0, repeats, _BURSTS_PER_RECORD):
                count = min(_BURSTS_PER_RECORD, repeats - done)

                def report(part: float, done: int = done, count: int = count) -> None:
                    self._progress(stage, (done + part * count) / repeats)

                bands += in_band(self._read(stream, count * burst.seconds, report), burst.f0)
        # Cutting the last burst short would leave a high-Q oscillator ringing.
        while device.link.read(STATUS)["sequence_busy"]:
            device.wait(1 / burst.f0)
        device.link.write(dict(OFF))
        return bands

    def record(self, seconds: float, rate: float, stage: str) -> Recording:
        with self._device.streaming(nearest_factor(self._device.identity, rate)) as stream:
            return self._read(stream, seconds, lambda done: self._progress(stage, done))

    def _read(self, stream: Stream, seconds: float, report: Callable[[float], None]) -> Recording:
        count, blocks = math.ceil(seconds * stream.rate), []
        size = math.ceil(min(BLOCK_SECONDS * stream.rate, count / 8))
        for start in range(0, count, size):
            report(start / count)
            blocks.append(stream.read(min(size, count - start)))
            if "input_clipped" in blocks[-1].flags:
                raise CalibrationError(
                    f"the input is clipping at ±{self._settings.input_range:g} V: centre the "
                    "detector or lower its gain"
                    + (", or lower max_drive" if blocks[-1].output.any() else "")
                )
        self.spent += seconds
        return concatenate(blocks)
