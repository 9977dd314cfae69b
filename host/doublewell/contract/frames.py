"""The frames that cross the link, in both directions."""

import enum
import struct
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from .formats import BIT, OPERAND, WORD, Fixed, Layout

PROTOCOL_VERSION = 1
BAUD_RATES = (4_000_000, 2_000_000, 1_000_000, 3_000_000, 921_600, 115_200)
BAUD_ZEROS = 256
"""After so many zero bytes in a row, a board's UART takes up the rate that they came at."""

SYNC = b"\xd7\x5a"
HEADER = struct.Struct("<2sBBH")
"""Sync, kind, tag, and the payload's length in bytes."""
CHECK = struct.Struct("<I")
"""zlib's CRC-32 of all that follows the sync."""
CRC_POLYNOMIAL = 0xEDB88320
MAX_PAYLOAD = 1023
OVERHEAD = HEADER.size + CHECK.size
PADDING = bytes(MAX_PAYLOAD + OVERHEAD)
"""Ends any frame that the device is still collecting because a byte of it was lost."""

ENTRY = struct.Struct("<HI")
"""An address and a word. A command's payload is a list of these."""


class Kind(enum.IntEnum):
    HELLO = 0x01
    READ = 0x02
    WRITE = 0x05
    REPLY = 0x80
    WAS_RESET = 0x81
    UNKNOWN = 0x82
    SAMPLES = 0x90
    MARK = 0x91
    EVENT = 0x92
    CAPTURE = 0x94
    REPORT = 0x95


KIND_MEANINGS = {
    Kind.HELLO: "A READ that also ends the refusals that follow a reset.",
    Kind.READ: "One entry: the first address, and how many registers.",
    Kind.WRITE: "Entries to write. Registers in one frame take effect on one clock edge.",
    Kind.REPLY: "Done. It has the command's tag and, after a read, a word per register.",
    Kind.WAS_RESET: "Not done: the device has had no HELLO since its reset.",
    Kind.UNKNOWN: "Not done: no such kind of command.",
    Kind.SAMPLES: "Consecutive samples, then a trailer.",
    Kind.MARK: "The end of a marked segment of the sequence.",
    Kind.EVENT: "A switch, a reaction or a tick during a sequence.",
    Kind.CAPTURE: "A block of the capture's memory, whose number is the tag.",
    Kind.REPORT: "The environment's first states.",
}


class Fault(enum.IntFlag):
    """Their names, in lower case, are the flags of a recording."""

    INPUT_CLIPPED = 1
    OUTPUT_CLIPPED = 2
    SATURATED = 4
    SAMPLES_LOST = 8
    GUARD_TRIPPED = 16
    WATCHDOG_TRIPPED = 32

    def names(self) -> frozenset[str]:
        return frozenset(str(fault.name).lower() for fault in self)


FAULTS = Fixed(len(Fault))
EPOCH = Fixed(8)

STREAM_WORD_BYTES = 7
SAMPLES_PER_FRAME = 32
SAMPLE_FRAME_BYTES = OVERHEAD + STREAM_WORD_BYTES * (SAMPLES_PER_FRAME + 1)
BYTES_PER_CYCLE = 0.4
"""What the gateware is sure to send, however fast its link."""

DECIMATOR_ORDER = 3
MIN_DECIMATION = 16
MAX_DECIMATION = 1 << 15

STREAM_SAMPLE = Layout(
    x=Fixed(20, 18, signed=True),
    v=Fixed(18, 16, signed=True),
    output=Fixed(18, 17, signed=True),
)
STREAM_TRAILER = Layout(index=WORD, epoch=EPOCH, faults=FAULTS)
"""The index is that of the frame's first sample; the faults are those since the frame before."""

SEGMENT_NUMBER = Fixed(12)
WORK = Fixed(56, 30, signed=True)
FEEDBACK_WORK = Fixed(31, 23, signed=True)
STREAM_MARK = Layout(
    index=WORD,
    phase=Fixed(15),
    epoch=EPOCH,
    well=BIT,
    cycle=WORD,
    segment=SEGMENT_NUMBER,
    work=WORK,
    blend_work=WORK,
    x=OPERAND,
    v=OPERAND,
    met=BIT,
    feedback_work=FEEDBACK_WORK,
)
"""`phase` counts ADC samples since sample `index` − 1 left the decimator. The works accumulate."""
MARK_WORDS = -(-STREAM_MARK.width // (8 * STREAM_WORD_BYTES))


class Frame(NamedTuple):
    kind: int
    tag: int
    payload: bytes

    def __bytes__(self) -> bytes:
        body = HEADER.pack(SYNC, self.kind, self.tag, len(self.payload)) + self.payload
        return body + CHECK.pack(zlib.crc32(body[len(SYNC) :]))


def command(kind: Kind, tag: int, entries: Iterable[tuple[int, int]]) -> bytes:
    return bytes(Frame(kind, tag, b"".join(ENTRY.pack(*entry) for entry in entries)))


class FrameParser:
    """Finds the frames in a stream of bytes, and passes over whatever fails its check.

    A damaged length holds nothing up: it is given up on as soon as a good frame follows it.
    """

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._pending = b""

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes."""
        data = self._pending + data
        frames = []
        at = used = 0
        unfinished: int | None = None
        while (start := data.find(SYNC, at)) >= 0:
            at = start + 1
            body = start + HEADER.size
            kind, tag, length = (
                HEADER.unpack_from(data, start)[1:] if body <= len(data) else (0, 0, 0)
            )
            end = body + length
            if length > MAX_PAYLOAD:
                continue
            if end + CHECK.size > len(data):
                unfinished = start if unfinished is None else unfinished
            elif zlib.crc32(data[start + len(SYNC) : end]) == CHECK.unpack_from(data, end)[0]:
                frames.append(Frame(kind, tag, data[body:end]))
                at, unfinished = end + CHECK.size, None
                used += at - start
        if unfinished is None:
            unfinished = max(at, len(data) - data.endswith(SYNC[:1]))
        self._pending = data[unfinished:]
        self.skipped_bytes += unfinished - used
        return frames
