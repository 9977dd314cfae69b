"""What a result must be read with: its notes, and what happened while it was recorded."""

from array import array

import numpy as np

from ..recording.layout import UNFINISHED
from ..recording.recording import Recording
from ..support.warning import WarningKind, warn

_HARMLESS = frozenset({"guard", "watchdog", "monitor", "velocity_source"})
"""Settings that do nothing to the oscillator or to x."""
_MOST_ALARMS = 5
_SETTLING_TIMES = 5
_LATENESS = 0.02
"""Seconds."""


class Remarks:
    def __init__(self) -> None:
        self.notes: list[str] = []

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, kind: WarningKind, text: str) -> None:
        """A note that says that a number may be wrong by more than its error."""
        self.note(text)
        warn(kind, text)


class History:
    """Takes in a recording's blocks, and keeps only what is to be said of them."""

    def __init__(self, head: Recording) -> None:
        self._burst, self._rate, self._start = head.sampling == "burst", head.rate, head.start
        self._stop, self._triggered = head.start, head.trigger_time is not None
        self._samples = self._marks = self._retunings = 0
        self._flags: set[str] = set()
        self._alarms: dict[str, float] = {}
        self._changed: set[str] = set()
        self._change_times = array("d")

    def add(self, block: Recording) -> None:
        self._stop = block.stop
        self._samples += len(block)
        self._marks += len(block.marks)
        self._flags |= block.flags
        for t, kind, details in block.events:
            if kind == "retuning":
                self._retunings += 1
            elif kind == "alarm":
                if len(self._alarms) < _MOST_ALARMS:
                    self._alarms.setdefault(str(details.get("cause", "no cause is given")), t)
            elif names := (details.keys() - _HARMLESS if kind == "settings" else {kind}):
                self._changed |= names
                self._change_times.append(t)

    def tell(self, remarks: Remarks, memory: float) -> None:
        """`memory` is the time in s for which the energy remembers a change."""
        if self._changed:
            remarks.warn("settings_changed", self._changes(memory))
        for cause, t in self._alarms.items():
            remarks.warn("misfit", f"an alarm was raised at {t:.6g} s: {cause}")
        if (lost := self._stop - self._start - self._samples) and not self._burst:
            remarks.note(f"{lost:,} samples were lost; nothing is computed across a gap")
        if flags := sorted(self._flags - {"samples_lost", UNFINISHED}):
            remarks.note(f"the device reported {', '.join(flags)}, which may bias every result")
        if UNFINISHED in self._flags:
            remarks.note("the recording is unfinished: its writer was stopped, or is still at work")
        if self._triggered:
            remarks.note("a burst that waited for a trigger is not a fair sample of the motion")
        if self._marks:
            remarks.note("a protocol was running: these are averages over a changing potential")
        if self._retunings:
            remarks.note("the loop was retuned as it ran, and x is about the rest that it followed")

    def _changes(self, memory: float) -> str:
        start, stop = self._start / self._rate, self._stop / self._rate
        times = np.clip(np.sort(self._change_times), start, stop)
        when = f"at {times[0]:.6g} s"
        if len(times) > 1:
            when = f"{len(times):,} times from {times[0]:.6g} s to {times[-1]:.6g} s"
        text = (
            f"the settings changed {when} ({', '.join(sorted(self._changed))}), and these results "
            "are averages over all that"
        )
        begins = np.append(start, times + _SETTLING_TIMES * memory).round(3)
        # The host learns of a change a little after it is made.
        ends = np.append(times - _LATENESS, stop).round(3)
        best = int(np.argmax(ends - begins))
        if ends[best] <= begins[best]:
            return text
        return (
            f"{text}. The longest steady part is --between {begins[best]:.9g} {ends[best]:.9g} "
            "(between= in Python)"
        )
