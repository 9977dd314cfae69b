"""The frames' check."""

from amaranth import Mux, Value

from doublewell.contract.frames import CRC_POLYNOMIAL

CRC_START = 0xFFFFFFFF
CRC_RESIDUE = 0xDEBB20E3
"""What the register holds after any message and its right check."""


def _column(bit: int) -> int:
    crc = 1 << bit
    for _ in range(8):
        crc = crc >> 1 ^ (CRC_POLYNOMIAL if crc & 1 else 0)
    return crc


def crc_after(crc: Value, byte: Value) -> Value:
    """The register after one more byte.

    This is written on whole words. `amaranth.lib.crc` gives the same gates bit by bit, which a
    compiled simulator has to evaluate one by one.
    """
    mixed = crc[:8] ^ byte
    result = crc.shift_right(8)
    for bit in range(8):
        result ^= Mux(mixed[bit], _column(bit), 0)
    return result
