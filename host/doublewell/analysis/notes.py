"""What a result must be read with: its notes, and what happened while it was recorded."""

from array import array

import numpy as np

from ..recording.layout import UNFINISHED
from ..recording.recording import Recording
from ..support.warning import WarningKind, warn

_HARMLESS = frozenset({"guard", "watchdog", "monitor", "velocity_source"})
"""Settings that do nothing to the oscillator or to x."""
_FLAG_KINDS: dict[str, WarningKind] = {
    "input_clipped": "clipped",
    "output_clipped": "clipped",
    "saturated": "clipped",
    "guard_tripped": "tripped",
    "watchdog_tripped": "tripped",
}
"""The device's faults. Any other flag is an alarm's."""
_MOST_ALARMS = 5
"""More causes than this would bury the result."""
_SETTLING_TIMES = 5
"""Correlation times after a change, which leave under 1 % of it in the energy."""
_LATENESS = 0.02
"""In s, for the host to learn of a change. More is safer, and leaves less of the record."""


class Notes(list[str]):
    """An analysis's notes, in order."""

    def warn(self, kind: WarningKind, text: str) -> None:
        """Add a note which says that a number may be wrong, and give it as a warning."""
        self.append(warn(kind, text))


class History:
    """Takes in a recording's blocks, and keeps only what is to be said of them."""

    def __init__(self, head: Recording) -> None:
        self._burst, self._rate, self._start = head.sampling == "burst", head.rate, head.start
        self._stop, self._triggered = head.start, head.trigger_time is not None
        self._samples = self._marks = 0
        self._flags: set[str] = set()
        self._alarms: dict[str, tuple[WarningKind, float]] = {}
        self._changed: set[str] = set()
        self._change_times = array("d")

    def add(self, block: Recording) -> None:
        self._stop = block.stop
        self._samples += len(block)
        self._marks += len(block.marks)
        self._flags |= block.flags
        for t, kind, details in block.events:
            if kind == "retuning":
                continue
            if kind == "alarm":
                if len(self._alarms) < _MOST_ALARMS:
                    cause = str(details.get("cause", "no cause is given"))
                    self._alarms.setdefault(cause, (details.get("kind", "misfit"), t))
            elif names := (details.keys() - _HARMLESS if kind == "settings" else {kind}):
                self._changed |= names
                self._change_times.append(t)

    def add_notes(self, notes: Notes, correlation_time: float) -> None:
        """`correlation_time` is the energy's, in s."""
        if self._changed:
            notes.warn("settings_changed", self._changes(correlation_time))
        for cause, (kind, t) in self._alarms.items():
            notes.warn(kind, f"an alarm was raised at {t:.6g} s: {cause}")
        if (lost := self._stop - self._start - self._samples) and not self._burst:
            notes.append(f"{lost:,} samples were lost; nothing is computed across a gap")
        flags = self._flags - {"samples_lost", UNFINISHED}
        if self._alarms:  # Their own flags need no second warning.
            flags &= _FLAG_KINDS.keys()
        for flag in sorted(flags):
            text = f"the device reported {flag}, which may bias every result"
            notes.warn(_FLAG_KINDS.get(flag, "misfit"), text)
        if UNFINISHED in self._flags:
            notes.append("the recording is unfinished: its writer was stopped, or is still at work")
        if self._triggered:
            notes.warn(
                "theta_biased",
                "a burst that waited for a trigger is not a fair sample of the motion",
            )
        if self._marks:
            notes.warn(
                "settings_changed",
                "a protocol was running: these are averages over a changing potential",
            )

    def _changes(self, correlation_time: float) -> str:
        start, stop = self._start / self._rate, self._stop / self._rate
        times = np.clip(np.sort(self._change_times), start, stop)
        when = f"at {times[0]:.6g} s"
        if len(times) > 1:
            when = f"{len(times):,} times from {times[0]:.6g} s to {times[-1]:.6g} s"
        text = (
            f"the settings changed {when} ({', '.join(sorted(self._changed))}), and these results "
            "are averages over all that"
        )
        begins = np.append(start, times + _SETTLING_TIMES * correlation_time).round(3)
        ends = np.append(times - _LATENESS, stop).round(3)
        best = int(np.argmax(ends - begins))
        if ends[best] <= begins[best]:
            return text
        return (
            f"{text}. The longest steady part is --between {begins[best]:.9g} {ends[best]:.9g} "
            "(between= in Python)"
        )
