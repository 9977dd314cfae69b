"""Trying out a link, by reads that change nothing on the device."""

import math

from ..contract.frames import ENTRY, MAX_PAYLOAD, OVERHEAD, PADDING, Kind, command
from .inbox import Inbox

TRIAL_TAG = 1
_WORDS = MAX_PAYLOAD // 4
_READ = command(Kind.READ, TRIAL_TAG, [(0, _WORDS)])
_LONG_READ = command(Kind.READ, TRIAL_TAG, [(0, _WORDS)] * (MAX_PAYLOAD // ENTRY.size))
_REPLY_BYTES = OVERHEAD + 4 * _WORDS

_ROUNDS = 6
_ANSWER_SECONDS = 0.1
_MEASURING_SECONDS = 0.25
_LONGEST_BATCH_SECONDS = 2.0
_MOST_IN_FLIGHT = 64
_SAFE_SHARE, _GREATEST_SHARE = 0.5, 0.9


def is_sound(inbox: Inbox, bytes_per_second: float) -> bool:
    """Whether the longest frames cross a serial line, both ways. One loss may be chance."""
    lost, data = 0, PADDING + _LONG_READ
    for _ in range(_ROUNDS):
        seconds = _ANSWER_SECONDS + (len(data) + _REPLY_BYTES) / bytes_per_second
        answered = _answered(inbox, data, 1, seconds)
        lost += not answered
        if lost > 1:
            return False
        data = _LONG_READ if answered else PADDING + _LONG_READ
    return True


def measured_rate(inbox: Inbox, assumed: int) -> int:
    """The bytes a second that a stream may count on, over a link that loses none.

    It is half of what came, for a network and a processor have other work too. But the rate that
    the device `assumed` is kept if that much came.
    """
    began, before, count = inbox.now(), inbox.bytes_received, 4
    while inbox.now() - began < _MEASURING_SECONDS:
        _answered(inbox, _READ * count, count, _LONGEST_BATCH_SECONDS)
        count = min(2 * count, _MOST_IN_FLIGHT)
    came = (inbox.bytes_received - before) / (inbox.now() - began)
    rate = min(max(_SAFE_SHARE * came, assumed), _GREATEST_SHARE * came)
    if rate < 1:
        return assumed
    step = 10 ** max(math.floor(math.log10(rate)) - 1, 0)
    return int(rate // step * step)


def _answered(inbox: Inbox, data: bytes, count: int, seconds: float) -> bool:
    inbox.replies.clear()
    inbox.send(data)
    return inbox.wait_for(lambda: len(inbox.replies) >= count, seconds)
