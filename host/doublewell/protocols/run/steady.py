"""Plays cycles back to back."""

import math

from ...contract.registers import STATUS, Trigger
from ...control.streaming.stream import Stream
from ...support.errors import DataError, SettingError
from ..compile.steady import check_length
from ..controls import Controls
from .runner import Runner
from .work import WorkMeter

_FIRST_NOTICE = 0.02
"""Seconds ahead that the sequence's end is first asked for."""


class SteadyRunner(Runner):
    """One sequence plays without end. Its first cycles, the transient, and its last are left out.

    The sequencer's memory cannot change while it plays. So a drift that calls for new levels ends
    it, and the next begins with a transient of its own.
    """

    def _play_cycles(self, stream: Stream, origin: Controls | None, trigger: Trigger) -> None:
        assert origin is not None
        self._prepare(stream, origin, self._compiled.equilibration.sides[0])
        while self._played < self._cycles:
            self._follow_drift()
            self._play_stretch(stream, trigger)
            trigger = Trigger.NONE
        averages = self._collector.averages
        try:
            if averages.count:  # Waits may have ended long before their timeouts.
                played = averages.count + self._played - self._entered
                check_length(played, averages.mean("duration"), self._compiled.memory)
        except SettingError as error:
            raise DataError(str(error)) from None

    def _play_stretch(self, stream: Stream, trigger: Trigger) -> None:
        link, compiled, before = self._device.link, self._compiled, self._played
        meter, events = self._start_metering(stream)
        words = self._words[compiled.equilibration.sides[0]]
        link.write(self._memory.load(*words, repeats=0, trigger=trigger))
        transient, steady_from = compiled.options.equilibration or compiled.memory, math.inf
        first: int | None = None
        """The number of the first cycle that counts."""
        while self._played < self._cycles and not (self._played > before and self._must_follow()):
            if not (status := link.read(STATUS))["sequence_busy"]:
                raise self._stopped()
            cycles = self._hear(stream, status, meter)
            if first is None and cycles:
                steady_from = min(steady_from, cycles[0].row["time"] + transient)
                first = next((c.number for c in cycles if c.row["time"] >= steady_from), None)
            if first is None:
                self._trajectories.take(cycles)
                waiting = trigger is not Trigger.NONE and not status["sequence_cycle"]
                self._progress(
                    "Waiting for a trigger" if waiting else "Reaching the steady state", None
                )
                continue
            played = min(before + meter.ended - first, self._cycles)
            kept = [each for each in cycles if 0 <= each.number - first < played - before]
            missing, self._played = played - self._played - len(kept), played
            if kept or missing:
                self._hand_over(kept, lost=missing, lost_events=0)
                self._check_going(missing)
            self._progress("Running the protocol", self._played / self._cycles)
        self._finish(stream, meter)
        if unheard := self._unheard(events):
            self._hand_over([], lost=0, lost_events=unheard)

    def _finish(self, stream: Stream, meter: WorkMeter) -> None:
        """At a cycle's end, where the controls are the settings, so that nothing jumps."""
        link, last = self._device.link, 0
        notice = math.ceil(_FIRST_NOTICE / self._compiled.cycle_seconds) + 1
        while True:
            status = link.read(STATUS)
            if status["sequence_busy"] and status["sequence_cycle"] >= last:
                last, notice = status["sequence_cycle"] + notice, 2 * notice
                link.write({"sequence_repeats": last})
            self._trajectories.take(self._hear(stream, status, meter))
            if not status["sequence_busy"]:
                return
            self._progress("Running the protocol", self._played / self._cycles)
