"""Takes records, driven or not, by the stream or in bursts, and counts the time that they cost."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

from ...contract.formats import WORD
from ...contract.registers import LOOP, STATUS, Action
from ...contract.timing import TICK
from ...control.device import Device
from ...control.memories import load_sequence, sequence_words
from ...control.streaming.capture import capture
from ...control.streaming.recorder import BLOCK_SECONDS
from ...control.streaming.stream import Stream
from ...control.watchdog import OFF
from ...recording.recording import Recording, concatenate
from ...settings.settings import Settings
from ...support.errors import CalibrationError
from ...support.progress import Progress
from ..lockin import amplitudes
from ..multisine import FEWEST_PERIODS, Multisine
from ..sampling import Record, Sampling

_CAPTURE_BYTES = 5.2
"""On the link for each sample of a burst: its word, and its share of frames and requests."""
_FIRST_NOTICE = 0.002
"""Seconds ahead that the end of a drive is first asked for."""


class Acquisition:
    def __init__(self, device: Device, settings: Settings, progress: Progress) -> None:
        self._device, self._settings, self._progress = device, settings, progress
        self._ticks, self._elapsed = device.link.read(STATUS)["uptime"], 0
        self.spent = 0.0
        """Seconds of recording, and of fetching bursts."""

    def now(self) -> float:
        """Seconds on the device's clock since this began."""
        before, self._ticks = self._ticks, self._device.link.read(STATUS)["uptime"]
        self._elapsed += (self._ticks - before) % (1 << WORD.width)
        return self._elapsed * TICK / self._device.identity.clock

    def cost(self, sampling: Sampling, samples: int) -> float:
        """The seconds that a record takes."""
        fetching = sampling.captured * _CAPTURE_BYTES / self._device.identity.link_rate
        return samples * (1 / sampling.rate + fetching)

    def listen(self, sampling: Sampling, seconds: float, stage: str) -> Record:
        """The longest gap-free stretch of about `seconds` with no drive."""
        samples = int(min(math.ceil(seconds * sampling.rate), sampling.most_samples))
        ((start, recording),) = self._recordings(sampling, samples, 1, stage)
        runs = recording.runs() or [slice(0, 0)]
        return _record(start, recording, max(runs, key=lambda run: run.stop - run.start))

    def start(self, drive: Multisine) -> None:
        """Play it without end, and wait for a period."""
        device = self._device
        words = sequence_words(drive.segments(device.identity.sample_period), self._settings)
        start = load_sequence(device, words, repeats=0)
        device.link.write(start | {"enable": 1, "action": Action.START_SEQUENCE | Action.REARM})
        # A damped oscillator settles in this time, and the drive is shaped to start no other.
        device.wait(1 / drive.comb.spacing)

    def drive(
        self,
        drive: Multisine,
        periods: int,
        count: int,
        stage: str,
        enough: Callable[[], bool] = lambda: False,
    ) -> Iterator[Record]:
        """Play `drive`, and take `count` records of so many of its `periods`, or `enough`.

        Where samples were lost, shorter records come from what is whole.
        """
        comb = drive.comb
        self.start(drive)
        whole, short, taken = periods * comb.samples, FEWEST_PERIODS * comb.samples, 0
        joined = False
        with closing(self._recordings(comb.sampling, whole, count, stage)) as recordings:
            for began, recording in recordings:
                follows = joined and not recording.lost
                joined = not (recording.lost or comb.sampling.captured)
                length = short if recording.lost else whole
                for run in recording.runs():
                    for first in range(run.start, run.stop - length + 1, length):
                        taken += 1
                        part = slice(first, first + length)
                        record = _record(began, recording, part, follows=follows)
                        self._tell_tones(drive, record)
                        yield record
                if enough():
                    break
        self._finish(1 / comb.spacing)
        if not taken:
            raise lossy_link()

    def _tell_tones(self, drive: Multisine, record: Record) -> None:
        if listener := self._device.on_tones:
            x, output = (
                amplitudes(values - values.mean(), drive.comb.samples)[drive.harmonics]
                for values in (record.x, record.output)
            )
            listener(drive.frequency, x, output)

    def _finish(self, period: float) -> None:
        """End with a period: a drive that is cut short leaves a high-Q oscillator ringing."""
        link, notice, last = self._device.link, math.ceil(_FIRST_NOTICE / period), 0
        while (status := link.read(STATUS))["sequence_busy"]:
            if status["sequence_cycle"] >= last:
                last, notice = status["sequence_cycle"] + notice, 2 * notice
                link.write({"sequence_repeats": last})
            self._device.wait(max(period, _FIRST_NOTICE) / 4)
        link.write(dict(OFF))

    def _recordings(
        self, sampling: Sampling, samples: int, count: int, stage: str
    ) -> Generator[tuple[float, Recording], None, None]:
        """Each with the time at which its own `t` is zero."""

        def reporter(done: int) -> Callable[[float], None]:
            return lambda part: self._progress(stage, (done + part) / count)

        self.spent += count * self.cost(sampling, samples)
        if sampling.captured:
            for done in range(count):
                yield self.now(), self._capture(sampling, samples, reporter(done))
            return
        began = self.now()
        with self._device.streaming(sampling.factor) as stream:
            for done in range(count):
                yield began, self._read(stream, samples, reporter(done))

    def _capture(
        self, sampling: Sampling, samples: int, report: Callable[[float], None]
    ) -> Recording:
        def progress(_stage: str, part: float | None) -> None:
            report(part or 0.0)

        burst = capture(self._device, samples=samples, factor=sampling.factor, progress=progress)
        return self._checked(burst)

    def _read(self, stream: Stream, samples: int, report: Callable[[float], None]) -> Recording:
        blocks, size = [], math.ceil(min(BLOCK_SECONDS * stream.rate, samples / 8))
        for start in range(0, samples, size):
            report(start / samples)
            blocks.append(self._checked(stream.read(min(size, samples - start))))
        return concatenate(blocks)

    def _checked(self, recording: Recording) -> Recording:
        if recording.flags & {"input_clipped", "guard_tripped"}:
            driven = self._device.link.read(LOOP)["enable"]
            raise CalibrationError(
                f"the input is clipping at ±{self._settings.input_range:g} V: centre the "
                "detector or lower its gain" + (", or lower max_drive" if driven else "")
            )
        if "watchdog_tripped" in recording.flags:
            raise CalibrationError("the link fell silent, and the watchdog ended the drive")
        return recording


def lossy_link() -> CalibrationError:
    return CalibrationError("the link loses too many samples to measure: no stretch is whole")


def _record(began: float, recording: Recording, part: slice, *, follows: bool = False) -> Record:
    middle = float(recording.t[part].mean()) if part.stop > part.start else 0.0
    return Record(began + middle, recording.x[part], recording.output[part], follows)
