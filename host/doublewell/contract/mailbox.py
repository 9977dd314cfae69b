"""How the protocol's bytes cross between a Zynq's processor and its logic.

There is a ring buffer for each direction. Each side advances its own byte counters, which wrap
at `counter_modulus`. Reading has no side effect, and every access is one aligned 32-bit word.
"""

from typing import NamedTuple

__all__ = ["LOCK_FILE", "MAILBOX"]

LOCK_FILE = "/run/lock/doublewell.lock"
"""On the board. Held by the bridge and by `flash`: an access during a load hangs the processor."""


class Mailbox(NamedTuple):
    """The layout. Positions are in words from `address`."""

    address: int = 0x4800_0000  # on GP0, away from the pages that the stock software uses
    words: int = 0x2000
    magic: int = 0x44574D31  # "DWM1"; the digit is this layout's version
    counter_modulus: int = 0x1_0000

    magic_at: int = 0
    to_host_written_at: int = 1
    to_host_taken_at: int = 2  # written by the processor
    to_device_written_at: int = 3  # written by the processor
    to_device_taken_at: int = 4

    to_device_at: int = 0x400  # one byte in each word
    to_device_bytes: int = 0x400
    to_host_at: int = 0x1000  # four bytes in each word, the first one lowest
    to_host_bytes: int = 0x4000


MAILBOX = Mailbox()
