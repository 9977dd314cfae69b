"""From the stream's frames to recordings."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...contract.environment import REPORT_WORDS
from ...contract.formats import WORD, Layout
from ...contract.frames import (
    DECIMATOR_ORDER,
    EPOCH,
    MARK_WORDS,
    SAMPLES_PER_FRAME,
    STREAM_MARK,
    STREAM_TRAILER,
    STREAM_WORD_BYTES,
    Fault,
    Kind,
)
from ...contract.registers import SERVICE, Action
from ...recording.events import Event
from ...recording.recording import MARK, Recording
from ...settings.codes import code_float
from ...settings.settings import Settings
from ...support.errors import DeviceError, SettingError
from ...support.estimate import json_form
from ...support.warning import WarningKind, warn
from ..connection import Connection
from .decimation import Decimation
from .header import header

_Numbers = TypeVar("_Numbers", int, NDArray[np.int64])

_INDEX_PERIOD = 1 << WORD.width
_PAYLOAD_BYTES: dict[int, int] = {
    Kind.SAMPLES: STREAM_WORD_BYTES * (SAMPLES_PER_FRAME + 1),
    Kind.MARK: STREAM_WORD_BYTES * MARK_WORDS,
    Kind.REPORT: STREAM_WORD_BYTES * REPORT_WORDS,
}
_QUIET_SECONDS = 0.5
_MOST_QUIET_SPELLS = 6
_MOST_FRAMES_AT_ONCE = 4096
_TRIPS = {
    Fault.GUARD_TRIPPED: "the amplitude passed the guard",
    Fault.WATCHDOG_TRIPPED: "the watchdog ran out",
}


def unpack_words(
    payloads: list[bytes], count: int = SAMPLES_PER_FRAME + 1, size: int = STREAM_WORD_BYTES
) -> NDArray[np.int64]:
    """For each payload, a row of its `count` words of `size` bytes."""
    raw = np.frombuffer(b"".join([*payloads, bytes(8)]), np.uint8)
    # Each word is read with the bytes that follow it, which no field covers.
    words = np.ndarray((len(payloads) * count,), "<i8", raw, strides=(size,))
    return words.reshape(len(payloads), count).astype(np.int64)


def unpack_field(layout: Layout, name: str, words: NDArray[np.int64]) -> NDArray[np.int64]:
    number = layout.fields[name]
    mask = (1 << number.width) - 1
    return (((words >> layout.offsets[name]) - number.lowest) & mask) + number.lowest


def unwrap(index: _Numbers, near: int) -> _Numbers:
    """The sample number nearest to `near` that the device would call `index`."""
    return near + (index - near + _INDEX_PERIOD // 2) % _INDEX_PERIOD - _INDEX_PERIOD // 2


def _warning_event(t: float, kind: WarningKind, text: str) -> Event:
    return Event(t, "alarm", {"kind": kind, "cause": text})


class Stream:
    """One run of the device's stream, from sample 0. Starting another ends it.

    `raw_marks` collects each mark's fields, with its time `t`, until someone takes them.
    """

    def __init__(
        self, device: Connection, settings: Settings, *, factor: int, instants: bool = False
    ) -> None:
        link, identity = device.link, device.identity
        self._link, self._timer, self._on_samples = link, device.timer, device.on_samples
        service = link.read(SERVICE)
        self._epoch = (service["stream_epoch"] + 1) % (1 << EPOCH.width)
        if instants:
            settings = dataclasses.replace(settings, velocity_source="observer")
        observer_v = settings.velocity_source == "observer"
        self._decimation = decimation = Decimation(factor, observer_v, instants)
        self.rate = identity.sample_rate / factor
        v_unit = identity.sample_rate
        self._meanings = {
            "input_range": "input_range",
            "output_range": "output_range",
            "stream_observer_v": "velocity_source",
        }
        """The registers that the samples' scales rest on, and what users call them."""
        self._service = service
        if decimation.observer_v:
            self._meanings["note_f0"] = "the observer's f0"
            v_unit = 2 * math.pi * code_float(service["note_f0"])
        self._scales = {
            "x": decimation.scale(decimation.shift) * settings.input_range,
            "v": decimation.scale(decimation.v_shift) * settings.input_range * v_unit,
            "output": decimation.scale(decimation.shift) * settings.output_range,
        }
        self._header: dict[str, Any] = header(device, settings) | {"rate": self.rate}
        if instants:
            self._header |= {"sampling": "instants", "boxcars": 0}
        self.position = 0
        """The number of the next sample to hand out."""
        self.mark_delay = 0.0
        """Seconds for which the device holds its marks back, which is taken off their times."""
        self.raw_marks: list[dict[str, Any]] = []
        self.raw_events: list[bytes] = []
        self.raw_reports: list[bytes] = []
        """The payloads of EVENT and REPORT frames, likewise."""
        self.superseded = False
        self._marks: list[tuple[float, int, int]] = []
        self._events: list[Event] = []
        self._flags = frozenset[str]()
        self._received_to = 0
        self._decoded_at = link.inbox.now()
        self._firsts = [np.empty(0, np.int64)]
        self._words = [np.empty((0, SAMPLES_PER_FRAME + 1), np.int64)]
        self._last_faults = 0
        self._last_mark: bytes | None = None

        self._packets = link.inbox.collect()
        start = {"stream_enable": 1, "stream_epoch": self._epoch, "action": Action.RESTART_STREAM}
        try:
            link.write(decimation.registers() | start)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """It does not wait for the device: a dropped generator may call it at any moment."""
        if not self.superseded:
            self.superseded = True
            self._link.inbox.packets = None
            self._link.post({"stream_enable": 0})

    def check_unaffected(self, codes: Mapping[str, int]) -> None:
        """Refuse a write that would change what the samples mean."""
        for register, name in self._meanings.items():
            held = self._service[register]
            if not self.superseded and codes.get(register, held) != held:
                raise SettingError(f"{name} cannot change while a stream is open: close it first")

    def log(self, kind: str, details: Mapping[str, Any], produced: int) -> None:
        """Put an event, at the device's count of samples, into the block that will cover it."""
        t = unwrap(produced, self._received_to) / self.rate
        self._events.append(Event(t, kind, json_form(details)))

    def log_warning(self, kind: WarningKind, text: str) -> None:
        """Flag the next block. Its cause lies in the past, so it is not kept for a later one."""
        self._flags |= {kind}
        self._events.append(_warning_event(self.position / self.rate, kind, text))

    def read(self, count: int, *, last: bool = False) -> Recording:
        """Wait for the next `count` sample numbers, and return the samples that came for them.

        Before the `last` are returned, whatever watches the loop has a last look.
        """
        patience = _QUIET_SECONDS + (SAMPLES_PER_FRAME + 2 * DECIMATOR_ORDER) / self.rate
        quiet_spells = 0
        self._timer.poll()
        while self._received_to < self.position + count:
            self._timer.poll()
            if self.superseded:
                raise DeviceError("this stream has ended: it was closed, or another was started")
            if self._link.wait_for(self._decode, patience):
                quiet_spells = 0
            elif not self.superseded:
                # Asking tells a reset or a dead link from a slow one.
                service = self._link.read(SERVICE)
                quiet_spells += 1
                ours = service["stream_enable"] and service["stream_epoch"] == self._epoch
                if not ours or quiet_spells > _MOST_QUIET_SPELLS:
                    raise DeviceError(
                        f"{self._link.name} still answers, but its stream has stopped"
                    )
        if last:
            self._timer.hasten()
            self._timer.poll()
        block = self._take(self.position + count)
        if self._on_samples:
            self._on_samples(block)
        return block

    def remainder(self, most: int) -> Recording:
        """What has already arrived, `most` sample numbers at most."""
        while self._received_to < self.position + most and self._decode():
            pass
        return self._take(min(max(self._received_to, self.position), self.position + most))

    def _decode(self) -> bool:
        """Take in packets until some hold new samples. Returns whether any did."""
        packets, before = self._packets, self._received_to
        while packets and self._received_to == before:
            samples, marks = list[bytes](), list[bytes]()
            lists: dict[int, list[bytes]] = {Kind.SAMPLES: samples, Kind.MARK: marks}
            for _ in range(min(len(packets), _MOST_FRAMES_AT_ONCE)):
                kind, _tag, payload = packets.popleft()
                if kind == Kind.EVENT:
                    self.raw_events.append(payload)
                elif len(payload) == _PAYLOAD_BYTES[kind]:
                    lists.get(kind, self.raw_reports).append(payload)
            self._decode_samples(unpack_words(samples))
            for payload in marks:
                if payload != self._last_mark:
                    self._last_mark = payload
                    self._decode_mark(STREAM_MARK.unpack(int.from_bytes(payload, "little")))
        return self._received_to > before

    def _decode_samples(self, words: NDArray[np.int64]) -> None:
        words = words[unpack_field(STREAM_TRAILER, "epoch", words[:, -1]) == self._epoch]
        if not len(words):
            return
        # After a stall of many hours, only the clock can tell how often the index has wrapped.
        now = self._link.inbox.now()
        expected = self._received_to + round((now - self._decoded_at) * self.rate)
        firsts = unwrap(unpack_field(STREAM_TRAILER, "index", words[:, -1]), expected)
        reached = np.maximum.accumulate(np.append(self._received_to, firsts + SAMPLES_PER_FRAME))
        fresh = firsts >= reached[:-1]
        self._firsts.append(firsts[fresh])
        self._words.append(words[fresh])
        self._received_to, self._decoded_at = int(reached[-1]), now

    def _decode_mark(self, fields: dict[str, Any]) -> None:
        if fields["epoch"] == self._epoch:
            # A sample stands for the middle of the time that it comes from.
            since = fields["phase"] / self._decimation.factor + self._decimation.span / 2
            t = (unwrap(fields["index"], self._received_to) - 1 + since) / self.rate
            t -= self.mark_delay
            self.raw_marks.append(fields | {"t": t})
            self._marks.append((t, fields["cycle"], fields["segment"]))

    def _take(self, stop: int) -> Recording:
        start, self.position = self.position, stop
        firsts, words = (
            np.concatenate(parts) if len(parts) > 1 else parts[0]
            for parts in (self._firsts, self._words)
        )
        finished, used = np.searchsorted(firsts, [stop - SAMPLES_PER_FRAME + 1, stop])
        self._firsts, self._words = [firsts[finished:]], [words[finished:]]
        firsts, words = firsts[:used], words[:used]

        index = (firsts[:, None] + np.arange(SAMPLES_PER_FRAME)).ravel()
        wanted = slice(*np.searchsorted(index, [start, stop]))
        samples = words[:, :-1].ravel()[wanted]
        layout = self._decimation.layout
        channels: dict[str, Any] = {
            name: unpack_field(layout, name, samples) * (number.step * self._scales[name])
            for name, number in layout.fields.items()
        }
        by_frame = unpack_field(STREAM_TRAILER, "faults", words[:, -1])
        faults = Fault(int(np.bitwise_or.reduce(by_frame)))
        if len(samples) < stop - start:
            faults |= Fault.SAMPLES_LOST
        if len(samples):
            self._warn_of_trips(by_frame, np.maximum(firsts, start))

        due = [mark for mark in self._marks if mark[0] * self.rate < stop]
        del self._marks[: len(due)]
        events = sorted((e for e in self._events if e.t * self.rate < stop), key=lambda e: e.t)
        self._events = [event for event in self._events if event.t * self.rate >= stop]
        flags, self._flags = self._flags, frozenset()
        return Recording(
            index=index[wanted],
            start=start,
            stop=stop,
            flags=faults.names() | flags,
            events=tuple(events),
            marks=np.array(due, MARK),
            **channels,
            **self._header,
        )

    def _warn_of_trips(self, by_frame: NDArray[np.int64], firsts: NDArray[np.int64]) -> None:
        before = np.append(self._last_faults, by_frame[:-1])
        self._last_faults = int(by_frame[-1])
        for fault, cause in _TRIPS.items():
            for first in firsts[by_frame & ~before & fault.value != 0].tolist():
                message = f"{cause}, so the output is at 0 V until it is enabled again"
                self._events.append(_warning_event(first / self.rate, "tripped", message))
                warn("tripped", message)
