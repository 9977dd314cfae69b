"""Brings a capture's memory over the link, asking again for whatever is lost on the way."""

from collections.abc import Callable
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ...contract.capture import (
    CAPTURE_BLOCKS,
    CAPTURE_STATUS,
    CAPTURE_WORD,
    CAPTURE_WORD_BYTES,
    SAMPLES_PER_BLOCK,
    CaptureAction,
)
from ...link.link import Link
from ...support.errors import DeviceError
from .stream import unpack_field, unpack_words

_POLL_SECONDS = 0.05
_BYTES_BETWEEN_POLLS = 25_000
_PATIENCE_SECONDS = 20.0
"""Beside a stream that fills the slowest link, a block gets its turn every 2 s."""


def poll_interval(link: Link, wanted: float) -> float:
    """`wanted`, or more if the answers would take the room that an open stream leaves."""
    rate = link.identity["link_rate"]
    if link.inbox.packets is None or not rate:
        return wanted
    return max(wanted, _BYTES_BETWEEN_POLLS / rate)


def download(
    link: Link, serial: int, first: int, count: int, report: Callable[[float], None]
) -> NDArray[np.int64]:
    """`count` words from the place `first` on. `report` is often given the fraction done."""
    start, skip = divmod(first, SAMPLES_PER_BLOCK)
    order = [
        (start + step) % CAPTURE_BLOCKS for step in range(-(-(skip + count) // SAMPLES_PER_BLOCK))
    ]
    blocks = _Blocks(link, serial, list(dict.fromkeys(order)), report)
    while runs := blocks.missing_runs():
        for run in runs:
            blocks.ask_for(run[0], run[-1])
    return np.concatenate([blocks.received[number] for number in order])[skip : skip + count]


class _Blocks:
    def __init__(
        self, link: Link, serial: int, wanted: list[int], report: Callable[[float], None]
    ) -> None:
        self._link, self._serial, self._wanted, self._report = link, serial, wanted, report
        self.received: dict[int, NDArray[np.int64]] = {}
        self._last_arrival = link.inbox.now()
        link.inbox.captured.clear()

    def missing_runs(self) -> list[list[int]]:
        groups = groupby(self._wanted, self.received.__contains__)
        return [list(run) for present, run in groups if not present]

    def ask_for(self, first: int, last: int) -> None:
        """Returns once the device has sent these blocks, whether or not they all arrived."""
        link = self._link
        run = {"capture_first_block": first, "capture_last_block": last}
        link.write(run | {"capture_action": CaptureAction.SEND})
        sending = True
        while sending:
            seconds = poll_interval(link, _POLL_SECONDS)
            arrived = link.wait_for(lambda: last in self._collect(), seconds)
            sending = not arrived and bool(link.read(CAPTURE_STATUS)["capture_sending"])
            self._report(min(len(self._collect()) / len(self._wanted), 1.0))
            if link.inbox.now() - self._last_arrival > _PATIENCE_SECONDS:
                raise DeviceError(
                    f"{link.name} still answers, but the capture's samples do not get through: "
                    "check its cable"
                )

    def _collect(self) -> dict[int, NDArray[np.int64]]:
        frames = self._link.inbox.captured
        while frames:
            _kind, number, payload = frames.popleft()
            if len(payload) == SAMPLES_PER_BLOCK * CAPTURE_WORD_BYTES:
                [words] = unpack_words([payload], SAMPLES_PER_BLOCK, CAPTURE_WORD_BYTES)
                if unpack_field(CAPTURE_WORD, "serial", words[:1]) == self._serial:
                    self.received[number] = words
                    self._last_arrival = self._link.inbox.now()
        return self.received
